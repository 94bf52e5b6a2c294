"""Saves a simulation, and restores it on any number of ranks."""

from functools import cached_property
from pathlib import Path
from typing import Any

from ..control.march import State
from ..control.simulation import Simulation
from ..errors import InputError
from ..parallel import on_root
from . import migration
from .archive import FORMAT, ArchiveReader, write_archive
from .features import DataFeatures
from .fingerprint import differences, fingerprint
from .layout import Layout, MeshMismatch


class Checkpoints:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._comm = simulation, simulation.space.comm
        self._fingerprinted: tuple[object, dict[str, Any]] = (None, {})

    @cached_property
    def layout(self) -> Layout:
        return Layout(self._simulation.space.V)

    def _fingerprint(self) -> dict[str, Any]:
        simulation, space = self._simulation, self._simulation.space
        if self._fingerprinted[0] is not space:
            features = DataFeatures.of(simulation.survey)
            self._fingerprinted = space, fingerprint(simulation, space, self.layout, features)
        return self._fingerprinted[1]

    def _differences(self, stored: dict[str, Any], version: int) -> list[str]:
        simulation = self._simulation
        if version < FORMAT:
            return migration.earlier_differences(simulation, self.layout, stored, version)
        features = DataFeatures(**stored["features"])
        names = differences(stored, fingerprint(simulation, simulation.space, self.layout, features))
        if not names and not features.covers(DataFeatures.of(simulation.survey)):
            return ["a short feature of the data"]
        return names

    def exists(self, path: Path) -> bool:
        return on_root(self._comm, path.exists)

    def save(self, path: Path, attachment: Any = None) -> None:
        """`attachment` is any JSON value, which `load` returns."""
        facts, vectors = self._simulation.state()
        header = {"fingerprint": self._fingerprint(), "state": facts, "attachment": attachment}
        write_archive(self._comm, path, self.layout, header, vectors)

    def load(self, path: Path) -> Any:
        with ArchiveReader(self._comm, path) as archive:
            stored, version = archive.header["fingerprint"], archive.header["format"]
            different = self._differences(stored, version)
            try:
                self.layout.adopt(archive.array("nodes"))
            except MeshMismatch:
                different = ["mesh or degree"]
            if different:
                raise InputError(
                    f"checkpoint: {path} is from another problem; it differs in: {', '.join(different)}"
                )
            vectors = archive.vectors(self.layout, self._simulation.space.size)
            state, attachment = State(archive.header["state"], vectors), archive.header["attachment"]
            if version < FORMAT:
                state, attachment = migration.migrated(state, attachment, self._simulation, stored)
            self._simulation.restore(state)
            return attachment
