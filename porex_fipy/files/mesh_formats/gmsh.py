"""Gmsh's files, with all their physical groups."""

import re
import struct
import tempfile
from pathlib import Path

import meshio
import numpy as np

from porex_fipy.errors import InputError
from porex_fipy.files.mesh_formats.cells import add_to_set
from porex_fipy.files.text.decoding import read_text

Groups = dict[tuple[int, int], list[int]]  # the physical tags of each (dimension, entity)


class _Numbers:
    """Takes numbers from the front of a section, be it text or binary."""

    def __init__(self, section: bytes, binary: bool, size_bytes: int) -> None:
        self._section, self._at = section, 0
        self._words = None if binary else section.split()
        self._size = "Q" if size_bytes == 8 else "I"

    def take(self, code: str, count: int) -> list[int]:
        """`code` is struct's. Real numbers are only passed over."""
        if self._words is None:
            values = struct.unpack_from(f"={count}{code}", self._section, self._at)
            self._at += count * struct.calcsize(code)
        else:
            values = tuple(self._words[self._at : self._at + count])
            self._at += count
        return [] if code == "d" else [int(value) for value in values]

    def sizes(self, count: int) -> list[int]:
        return self.take(self._size, count)

    def tags(self) -> list[int]:
        """A list that starts with its length."""
        return self.take("i", *self.sizes(1))


def read_gmsh(path: Path) -> meshio.Mesh:
    with path.open("rb") as file:
        binary = bool(re.search(rb"\$MeshFormat\s+\S+ 1 ", file.read(1000)))
    if binary:
        content = path.read_bytes()
    else:
        content = "".join(
            f"{line}\n" for line in map(str.strip, read_text(path).split("\n")) if line
        ).encode()
    version, size_bytes = _header(content, path)
    names = re.search(rb"(?s)\$PhysicalNames\s(.*?)\$EndPhysicalNames", content)
    # One name may serve in two dimensions.
    titles = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', names[1].decode(errors="replace")) if names else []
    # meshio keeps one physical group of each entity, fails where some have none, and knows no partitions.
    groups: Groups = {}
    partitioned = b"$PartitionedEntities" in content
    for name in ("Entities", "PartitionedEntities") if version == "4.1" else ():
        if section := re.search(rf"(?s)\${name}\n(.*?)\$End{name}\n".encode(), content):
            groups = _entities(_Numbers(section[1], binary, size_bytes), name != "Entities")
            content = content.replace(section[0], b"", 1)
    with tempfile.TemporaryDirectory() as folder:
        try:
            (plain := Path(folder, "mesh.msh")).write_bytes(content)
            mesh = meshio.gmsh.read(plain)
        except Exception as error:
            if version != "4.1" and not version.startswith("2"):
                raise _unsupported(path, f"version {version} of Gmsh's format is") from None
            if b"$ParametricNodes" in content or "parametric" in str(error):
                remedy = "Save it with Mesh.SaveParametric = 0"
                raise _unsupported(path, "nodes with parametric coordinates are", remedy) from None
            raise
    if partitioned and not groups:
        raise _unsupported(path, f"partitions in version {version} of Gmsh's format are")
    if partitioned:
        _require_all_partitions(mesh, groups, path)
    _add_physical_groups(mesh, groups, {(int(dim), int(tag)): name for dim, tag, name in titles})
    return mesh


def _unsupported(path: Path, what: str, remedy: str = "Save it in version 4.1 or 2.2") -> InputError:
    return InputError(f"{path}: {what} not supported. {remedy}")


def _header(content: bytes, path: Path) -> tuple[str, int]:
    if content.startswith(b"$NOD"):
        raise _unsupported(path, "version 1 of Gmsh's format is")
    header = re.search(rb"\$MeshFormat\s+([\d.]+)\s+[01]\s+(\d+)", content)
    if header is None:
        raise ValueError("it has no $MeshFormat")
    if b"$EndElements" not in content:
        if b"$Elements" in content or not re.search(rb"\$End\w+\s*$", content[-100:]):
            raise EOFError("its list of elements has no end")
        raise InputError(f"{path}: it has no elements. Mesh the model before you save it")
    return header[1].decode(), int(header[2])


def _entities(numbers: _Numbers, partitioned: bool) -> Groups:
    groups = {}
    if partitioned:
        numbers.take("i", 2 * numbers.sizes(2)[1])  # the ghost entities
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            (tag,), parent_dim = numbers.take("i", 1), dim
            if partitioned:
                parent_dim, _ = numbers.take("i", 2)
                numbers.tags()  # its partitions
            numbers.take("d", 6 if dim else 3)
            physical = numbers.tags()
            if dim:
                numbers.tags()  # its boundary
            if parent_dim == dim:  # and not a cut between partitions, which may have its parent's tags
                groups[dim, tag] = physical
    return groups


def _require_all_partitions(mesh: meshio.Mesh, parts: Groups, path: Path) -> None:
    """Each file of a split mesh lists the entities of all. Gmsh saves those in groups, if there are any."""
    top = max(block.dim for block in mesh.cells)
    blocks = zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True)
    present = {int(tags[0]) for block, tags in blocks if block.dim == top and len(tags)}
    if any(
        dim == top and tag not in present and (parts[dim, tag] or not any(parts.values()))
        for dim, tag in parts
    ):
        what = "it holds only some of its partitions, and a mesh in several files is"
        raise _unsupported(path, what, "Save it with Mesh.PartitionSplitMeshFiles = 0")


def _add_physical_groups(mesh: meshio.Mesh, groups: Groups, names: dict[tuple[int, int], str]) -> None:
    mesh.cell_sets = {}
    tags = mesh.cell_data.pop("gmsh:physical", [])
    for index, values in enumerate(mesh.cell_data["gmsh:geometrical"] if groups else tags):
        dim = mesh.cells[index].dim
        for value in np.unique(values):
            for tag in groups.get((dim, value), []) if groups else [value]:
                if tag != 0:
                    name = names.get((dim, abs(tag)), str(abs(tag)))
                    add_to_set(mesh, name, index, np.flatnonzero(values == value))
