"""Values that are given region by region."""

from collections.abc import Iterable

import numpy as np
from dolfinx import fem

from ..errors import InputError
from ..meshes.domains import GroupedMesh
from ..parallel import on_any_rank


class Regions:
    """Named regions that cover the mesh once. Every rank must make them.

    Attributes:
        cells: This rank's cells in each.
    """

    def __init__(self, domain: GroupedMesh, names: Iterable[str]) -> None:
        self._space, comm = fem.functionspace(domain.mesh, ("DG", 0)), domain.mesh.comm
        groups = {name: domain.region(name.strip()) for name in names}
        self.cells = [group.locate() for group in groups.values()]
        is_covered = np.zeros(len(self._space.dofmap.list), dtype=bool)
        for name, cells in zip(groups, self.cells, strict=True):
            if on_any_rank(comm, is_covered[cells].any()):
                raise InputError(f"the region {name!r} overlaps an earlier one")
            is_covered[cells] = True
        if on_any_rank(comm, not is_covered.all()):
            named = {group.label for group in groups.values()}
            missing = ", ".join(group.label for group in domain.regions if group.label not in named)
            raise InputError(
                "some cells have no value" + (f"; regions left out: {missing}" if missing else "")
            )

    def function(self, numbers: Iterable[float]) -> fem.Function:
        """The one that has a number in each region."""
        function = fem.Function(self._space)
        for cells, number in zip(self.cells, numbers, strict=True):
            function.x.array[self._space.dofmap.list[cells, 0]] = number
        return function
