"""Reads an unstructured grid or a surface in VTK's legacy format. Integer cell data are the groups.

meshio fails on a whole file if one array, of any use or of none, has a type or a role that it does not know.
"""

import io
import re
from typing import Final
from urllib.parse import unquote

import numpy as np

from ...arrays import Indices
from ...errors import InputError
from ...text import decoded
from ..raw import FACET_KINDS, Block, RawMesh, groups_from_tags, rows_by_tag, tag_sets, usual_kind

# NumPy's codes, by VTK's names without "vtktype" and "unsigned_". VTK writes its ids with 32 bits.
_NUMBERS = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "long_long": "i8"}
_NUMBERS |= {"vtkidtype": "i4", "float": "f4", "double": "f8"}
# The attributes that cannot be tags, and the number of their components.
_COMPONENTS: Final = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_COMPONENTS.update(GLOBAL_IDS=1, PEDIGREE_IDS=1, EDGE_FLAGS=1)
# The lists of cells of a surface, in the order of its cell data, and the type of their cells.
_SURFACE_CELLS: Final = {"VERTICES": 2, "LINES": 4, "POLYGONS": 7, "TRIANGLE_STRIPS": 6}
# Types with any number of nodes, and the numbers at which they are plain cells.
_OF_ANY_SIZE: Final = {2: (1,), 4: (2,), 7: (3, 4)}
# Pixels and voxels list their corners axis by axis.
_BY_AXES = {8: ("quad", [0, 1, 3, 2]), 11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}


def is_unstructured_vtk(start: str) -> bool:
    pattern = r"# *vtk DataFile.*^\s*DATASET\s+(UNSTRUCTURED_GRID|POLYDATA)"
    return bool(re.match(pattern, start, re.IGNORECASE | re.DOTALL | re.MULTILINE))


class _Stream:
    """The lines of keywords after the file's head, and the arrays between them."""

    def __init__(self, data: bytes) -> None:
        self._is_text = not re.search(rb"(?im)^\s*BINARY\s*$", data[:1000])
        self._file = io.BytesIO(decoded(data).lstrip().encode() if self._is_text else data)
        self.has_offsets = float(re.findall(rb"\d+\.?\d*", self._file.readline())[0]) >= 5
        while (words := self.words()) and words[0].upper() != "DATASET":
            pass

    def words(self) -> list[str]:
        """Those of the next line that has some. None are left at the end of the file."""
        for line in self._file:
            if line.strip().upper() == b"METADATA":
                while self._file.readline().strip():
                    pass
            elif line.strip():
                return line.decode(errors="replace").split()
        return []

    def colours(self, count: int) -> None:
        self.array(count, "float" if self._is_text else "unsigned_char")

    def array(self, count: int, name: str) -> np.ndarray:
        """Strings and variants are passed over, and give no entries."""
        name = name.lower()
        if name in ("string", "utf8_string", "variant"):
            for _ in range(count):
                self._skip_string(is_line=self._is_text or name == "variant")
            return np.empty(0)
        if name == "bit" and not self._is_text:
            return np.unpackbits(self.array((count + 7) // 8, "unsigned_char"))[:count]
        dtype = _number_type("char" if name == "bit" else name)
        if not self._is_text:
            size = count * dtype.itemsize
            return np.frombuffer(self._file.read(size), dtype.newbyteorder(">"), count).astype(dtype)
        words: list[bytes] = []
        while len(words) < count:
            words += next(self._file).split()
        # Single precision would lose digits that the text has.
        return np.array(words, dtype=float).astype(float if dtype.kind == "f" else np.int64).reshape(count)

    def _skip_string(self, *, is_line: bool) -> None:
        if is_line:
            next(self._file)
            return
        # The first two bits say how many bytes hold the length.
        (first,) = self._file.read(1)
        rest = self._file.read({3: 0, 2: 1, 1: 3, 0: 7}[first >> 6])
        self._file.seek(int.from_bytes(bytes([first & 63]) + rest), io.SEEK_CUR)


def _number_type(name: str) -> np.dtype:
    if name.startswith("vtktype"):
        return np.dtype(name.removeprefix("vtktype"))
    code = _NUMBERS[name.removeprefix("unsigned_")]
    return np.dtype(code.replace("i", "u") if name.startswith("unsigned_") else code)


def read_vtk(data: bytes) -> RawMesh:
    stream = _Stream(data)
    points, types = np.empty((0, 3)), None
    lists: dict[str, tuple[Indices, Indices]] = {}
    arrays: dict[str, dict[str, np.ndarray]] = {"DATASET": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    section, count = "DATASET", 0
    while words := stream.words():
        keyword = words[0].upper()
        if keyword == "POINTS":
            points = stream.array(3 * int(words[1]), words[2]).reshape(-1, 3).astype(float)
        elif keyword == "CELLS" or keyword in _SURFACE_CELLS:
            lists[keyword] = _cells(stream, int(words[1]), int(words[2]))
        elif keyword == "CELL_TYPES":
            types = stream.array(int(words[1]), "int")
        elif keyword in arrays:
            section, count = keyword, int(words[1])
        else:
            arrays[section] |= _attribute(stream, words, count)
    if "CELLS" in lists:
        if types is None:
            raise InputError("the file is cut off: it has no CELL_TYPES")
        sizes, nodes = lists["CELLS"]
    elif present := [keyword for keyword in _SURFACE_CELLS if keyword in lists]:
        types = np.concatenate([np.full(len(lists[each][0]), _SURFACE_CELLS[each]) for each in present])
        sizes, nodes = (np.concatenate([lists[each][part] for each in present]) for part in (0, 1))
    else:
        return RawMesh(points, [])
    tags = tag_sets({name: own for name, own in arrays["CELL_DATA"].items() if len(own) == len(types)})
    return RawMesh(points, _blocks(types, sizes, nodes, tags))


def _cells(stream: _Stream, count: int, size: int) -> tuple[Indices, Indices]:
    """The number of nodes of each cell, and all their nodes in a row."""
    if stream.has_offsets:
        offsets = stream.array(count, stream.words()[1])
        return np.diff(offsets), stream.array(size, stream.words()[1])
    listed, heads, place = stream.array(size, "int"), [], 0
    for _ in range(count):
        heads.append(place)
        place += 1 + int(listed[place])
    return listed[heads], np.delete(listed, heads)


def _attribute(stream: _Stream, words: list[str], count: int) -> dict[str, np.ndarray]:
    """Read one past its end, and return those of its arrays that may be tags."""
    keyword = words[0].upper()
    if keyword == "SCALARS":
        stream.words()  # The name of its table of colours.
        components = int(words[3]) if len(words) > 3 else 1
        return {unquote(words[1]): stream.array(count * components, words[2])}
    if keyword == "FIELD":
        arrays = {}
        for _ in range(int(words[2])):
            if (head := stream.words()) != ["NULL_ARRAY"]:
                arrays[unquote(head[0])] = stream.array(int(head[1]) * int(head[2]), head[3])
        # VTK marks ghost cells and the origins of cells in arrays of its own.
        return {name: values for name, values in arrays.items() if not name.startswith("vtk")}
    if keyword in _COMPONENTS:
        stream.array(count * _COMPONENTS[keyword], words[2])
    elif keyword == "TEXTURE_COORDINATES":
        stream.array(count * int(words[2]), words[3])
    elif keyword == "COLOR_SCALARS":
        stream.colours(count * int(words[2]))
    elif keyword == "LOOKUP_TABLE":
        stream.colours(4 * int(words[2]))
    else:
        raise InputError(f"the file is damaged: {words[0][:40]!r} is no keyword of VTK")
    return {}


def _blocks(types: Indices, sizes: Indices, nodes: Indices, tags: dict[str, Indices]) -> list[Block]:
    """From the type and the number of nodes of each cell, and all their nodes in a row."""
    from meshio._vtk_common import vtk_to_meshio_type

    starts = np.cumsum(sizes) - sizes
    blocks = []
    for code, of_type in rows_by_tag(types).items():
        for size, of_size in rows_by_tag(sizes[of_type]).items():
            rows = of_type[of_size]
            cells = nodes[starts[rows, None] + np.arange(size)].astype(np.int64)
            if code in _BY_AXES:
                kind, cells = _BY_AXES[code][0], cells[:, _BY_AXES[code][1]]
            elif size in _OF_ANY_SIZE.get(code, ()):
                kind = FACET_KINDS[size]
            else:
                kind = usual_kind(vtk_to_meshio_type.get(code, f"VTK {code}"), size)
            blocks.append(Block(kind, cells, groups_from_tags(tags, rows)))
    return blocks
