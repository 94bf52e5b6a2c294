"""Builds shared libraries from C, and keeps them in a cache that runs may share.

A library enters the cache whole, by a rename. So there is no lock, and a run that is killed leaves no trap.
"""

import ctypes
import functools
import hashlib
import os
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import ffcx.codegeneration
from dolfinx import jit

from .errors import InputError, warn

_LOADED: dict[str, ctypes.CDLL] = {}
_UNUSABLE_CACHES: set[Path] = set()


def libraries(sources: Mapping[str, Callable[[], str]]) -> list[ctypes.CDLL]:
    """The library of each signature. Those that are missing are built together, from their sources."""
    missing = []
    for signature in (each for each in sources if each not in _LOADED):
        try:
            _LOADED[signature] = ctypes.CDLL(str(_place_of(signature)))
        except OSError:
            missing.append(signature)
    if missing:
        source = "\n".join(sources[signature]() for signature in missing)
        _LOADED.update(zip(missing, _built(source, [*map(_place_of, missing)]), strict=True))
    return [_LOADED[signature] for signature in sources]


def _place_of(signature: str) -> Path:
    identity = repr([signature, _flags(), sysconfig.get_platform()])
    return _cache_folder() / f"{hashlib.sha1(identity.encode()).hexdigest()}.so"


def _cache_folder() -> Path:
    return jit.get_options()["cache_dir"].absolute() / "sfor_fem"


@functools.cache
def _flags() -> list[str]:
    """Users set them as they do for DOLFINx."""
    options = jit.get_options()
    linked = ["m", *(options["cffi_libraries"] or ())]
    return ["-std=c17", "-shared", "-fPIC", *options["cffi_extra_compile_args"], *(f"-l{n}" for n in linked)]


def _built(source: str, places: list[Path]) -> list[ctypes.CDLL]:
    cache = _cache_folder()
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            built = _compile(source, Path(folder, "built.so"))
            for place in places:
                _store(built, place)
        # Another run may have replaced any of them since, by a library that lacks the others.
        return [ctypes.CDLL(str(place)) for place in places]
    except OSError as error:
        cause = error.strerror or str(error)
    try:
        with tempfile.TemporaryDirectory() as folder:
            loaded = ctypes.CDLL(str(_compile(source, Path(folder, "built.so"))))
    except OSError as error:
        raise InputError(
            f"the forms cannot be compiled, in the cache {cache} or in a temporary folder: {error}"
        ) from None
    _warn_of_no_cache(cache, cause)
    return [loaded] * len(places)


def _compile(source: str, target: Path) -> Path:
    code = target.with_suffix(".c")
    code.write_text(source, encoding="utf-8")
    include = ffcx.codegeneration.get_include_path()
    command = [*_compiler(), str(code), "-o", str(target), f"-I{include}", *_flags()]
    # In a session of its own, it is spared a Ctrl-C that the run answers later, with a checkpoint.
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", start_new_session=True)
    if done.returncode:
        raise OSError(f"{command[0]} failed: {done.stderr.strip()[-300:]}")
    return target


def _store(built: Path, place: Path) -> None:
    copy = Path(shutil.copy(built, built.with_name(place.name)))
    with copy.open("rb") as file, suppress(OSError):
        # A library that a power cut has left half written would crash the loader.
        os.fsync(file.fileno())
    copy.replace(place)


def _compiler() -> list[str]:
    for choice in (os.environ.get("CC"), sysconfig.get_config_var("CC"), "cc"):
        command = shlex.split(choice or "")
        if command and shutil.which(command[0]):
            return command
    raise InputError("the forms need a C compiler, and none was found; install gcc, or name one in CC")


def _warn_of_no_cache(folder: Path, cause: str) -> None:
    if folder not in _UNUSABLE_CACHES:
        _UNUSABLE_CACHES.add(folder)
        warn(
            f"compiled forms cannot be kept in {folder} ({cause}), so every run compiles them again; "
            "set XDG_CACHE_HOME to a folder that has room and can be written"
        )
