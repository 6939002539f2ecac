"""Reads a mesh file through meshio, and makes up for what meshio drops or trips over.

Whatever the format, named groups come back as `cell_sets` and `point_sets`.
"""

import contextlib
import io
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from porex_fipy.casefile.text import read_text
from porex_fipy.errors import InputError
from porex_fipy.meshes.companions import ABAQUS_INCLUDE, DEEPEST_INCLUDE, companion_files

_KNOWN = "Gmsh (.msh), VTK (.vtu, .vtk), XDMF (.xdmf), Exodus (.exo), MED (.med) or Abaqus (.inp)"


def read_file(path: Path) -> meshio.Mesh:
    for needed in (path, *companion_files(path)):
        if not needed.is_file():
            cause = "this is a folder" if needed.is_dir() else "no such file"
            raise InputError(f"{needed}: {cause}. Check the name and the folder")
    suffix = path.suffix.lower()
    formats = ["gmsh", "ansys"] if suffix == ".msh" else meshio.extension_to_filetypes.get(suffix, [])
    if suffix == ".g":
        formats = ["exodus"]
    if not formats:
        raise InputError(f'{path}: "{suffix}" is not the ending of a known mesh format. Save it as {_KNOWN}')
    _teach_cell_types()
    faults = []
    for name in formats:
        try:
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
                return _read_as(name, path)
        except InputError:
            raise
        except (Exception, SystemExit) as error:  # meshio's parsers fail in every way, and even exit
            faults.append(str(error).strip()[:200])
    detail = f" ({faults[0]})" if faults[0] else ""
    raise InputError(
        f"{path}: cannot be read as a {formats[0]} mesh{detail}. It may be damaged, cut short or in "
        f"another format. Export it again, as {_KNOWN}"
    )


def _read_as(name: str, path: Path) -> meshio.Mesh:
    if name == "gmsh":
        return _read_gmsh(path)
    if name == "abaqus":
        with _copy(_abaqus_text(path).encode("ascii", "backslashreplace"), ".inp") as plain:
            mesh = meshio.abaqus.read(plain)
        for sets in (mesh.cell_sets, mesh.point_sets):
            for key in list(sets):
                sets[key.encode().decode("unicode_escape").strip('"')] = sets.pop(key)
        return mesh
    # meshio.read would print the error and exit.
    mesh = meshio._helpers.reader_map[name](str(path))
    if name == "exodus":
        from porex_fipy.meshes.exodus import add_groups

        add_groups(mesh, path)
    elif name == "med":
        _add_families(mesh)
    return mesh


def _teach_cell_types() -> None:
    """meshio's readers produce these types, but its Mesh does not know them."""
    meshio._mesh.topological_dimension.update(
        dict.fromkeys(["wedge15", "pyramid13", "tetra4", "tetra8", "tetra14", "hexahedron9"], 3)
    )
    meshio.exodus._exodus.exodus_to_meshio_type.update(
        TET="tetra",
        TET10="tetra10",
        WEDGE6="wedge",
        WEDGE15="wedge15",
        PYRAMID5="pyramid",
        PYRAMID13="pyramid13",
    )


@contextlib.contextmanager
def _copy(content: bytes, suffix: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"mesh{suffix}"
        path.write_bytes(content)
        yield str(path)


def _abaqus_text(path: Path, depth: int = 0) -> str:
    def included(match: re.Match[str]) -> str:
        if depth > DEEPEST_INCLUDE:
            raise InputError(f"{path}: its *INCLUDE lines run in a circle. Remove one")
        return _abaqus_text(path.parent / match[1], depth + 1)

    text = re.sub(ABAQUS_INCLUDE, included, read_text(path))
    return "".join(f"{line}\n" for line in map(str.strip, text.split("\n")) if line and line[:2] != "**")


def _read_gmsh(path: Path) -> meshio.Mesh:
    content = path.read_bytes()
    if not re.search(rb"\$MeshFormat\s+\S+ 1 ", content[:1000]):
        lines = map(str.strip, read_text(path).split("\n"))
        content = "".join(f"{line}\n" for line in lines if line).encode()
    if not re.search(rb"\$EndElements", content):
        raise ValueError("its list of elements has no end")
    # meshio keeps one physical group of each entity, and fails where some entities have none.
    header = re.search(rb"\$MeshFormat\s+4(?:\.1)? ([01]) (\d+)", content[:1000])
    entities = re.search(rb"(?s)\$Entities\n(.*?\$EndEntities\n)", content) if header else None
    groups = None
    if header and entities:
        with _copy(entities[1], ".msh") as part, Path(part).open("rb") as stream:
            groups = meshio.gmsh._gmsh41._read_entities(stream, header[1] == b"0", int(header[2]))[0]
        content = content.replace(entities[0], b"", 1)
    names = re.search(rb"(?s)\$PhysicalNames\s(.*?)\$EndPhysicalNames", content)
    # One name may serve in two dimensions.
    titles = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', names[1].decode(errors="replace")) if names else []
    with _copy(content, ".msh") as plain:
        mesh = meshio.gmsh.read(plain)
    _add_physical_groups(mesh, groups, {(int(dim), int(tag)): name for dim, tag, name in titles})
    return mesh


def _add_physical_groups(mesh: meshio.Mesh, groups: Any, names: dict[tuple[int, int], str]) -> None:
    mesh.cell_sets = {}
    tags = mesh.cell_data.pop("gmsh:physical", [])
    for index, values in enumerate(tags if groups is None else mesh.cell_data["gmsh:geometrical"]):
        dim = mesh.cells[index].dim
        for value in np.unique(values):
            for tag in [value] if groups is None else groups[dim].get(value, []):
                if tag != 0:
                    add_to_set(mesh, names.get((dim, abs(tag)), str(abs(tag))), index, values == value)


def _add_families(mesh: meshio.Mesh) -> None:
    """MED gives each cell and point a family, and each family a list of groups."""
    for index, families in enumerate(mesh.cell_data.pop("cell_tags", [])):
        for family, names in mesh.cell_tags.items():
            for name in names:
                add_to_set(mesh, name, index, families == family)
    for family, names in mesh.point_tags.items():
        members = np.flatnonzero(mesh.point_data.get("point_tags", np.zeros(0)) == family)
        for name in names:
            mesh.point_sets[name] = np.union1d(mesh.point_sets.get(name, members), members)


def add_to_set(mesh: meshio.Mesh, name: str, block: int, members: Any) -> None:
    parts = mesh.cell_sets.setdefault(name, [])
    parts += [np.zeros(0, dtype=int)] * (block + 1 - len(parts))
    parts[block] = np.append(parts[block], np.flatnonzero(members))
