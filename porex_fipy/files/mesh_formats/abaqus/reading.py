"""The instances of a model, joined into one mesh with named sets."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.mesh_formats.abaqus.keywords import Keyword, read_keywords
from porex_fipy.files.mesh_formats.abaqus.model import Elements, Members, Model, Part, Set, SetKind
from porex_fipy.files.mesh_formats.abaqus.placement import welded
from porex_fipy.files.mesh_formats.cells import CORNERS, SIDES, add_faces, add_to_set, linear_kind


class AxisymmetricMesh(meshio.Mesh):
    """A mesh whose elements stand for rings around x = 0."""


class _Labels:
    """Finds the places of labels in a list of them."""

    def __init__(self, labels: NDArray) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]

    def repeats(self) -> tuple[NDArray, NDArray]:
        same = np.flatnonzero(np.diff(self._sorted) == 0)
        return self._order[same], self._order[same + 1]

    def places(self, labels: NDArray) -> NDArray:
        """−1 for those that are not in the list."""
        if len(self._sorted) == 0:
            return np.full(labels.shape, -1)
        at = np.searchsorted(self._sorted, labels).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[at] == labels, self._order[at], -1)

    def among(self, labels: NDArray | range) -> NDArray:
        """Like Abaqus, a set passes over labels that are not in use."""
        if isinstance(labels, range):
            inside = slice(*np.searchsorted(self._sorted, [labels.start, labels.stop]))
            return self._order[inside][(self._sorted[inside] - labels.start) % labels.step == 0]
        places = self.places(labels)
        return places[places >= 0]


class _Instance:
    """An instance, whose points and blocks of cells follow `first_point` and `first_block` others."""

    def __init__(self, part: Part, first_point: int, first_block: int, path: Path) -> None:
        self.part, self.first_point, self.first_block = part, first_point, first_block
        labels = _joined([labels for labels, _ in part.nodes])
        self.points = part.placement.apply(np.vstack([np.zeros((0, 3)), *(xyz for _, xyz in part.nodes)]))
        if not np.isfinite(self.points).all():
            raise InputError(f"{path}: a node's coordinates are not finite numbers. Export the mesh again")
        self._nodes = _Labels(labels)
        first, second = self._nodes.repeats()
        for label in labels[first][(self.points[first] != self.points[second]).any(1)][:1]:
            raise InputError(f"{path}: node {label} is defined in two places. Renumber one, or use two parts")
        self.cells = [self._corners(block) for block in part.elements]
        self._element_labels = _joined([block.labels for block in part.elements])
        self._elements = _Labels(self._element_labels)
        self._repeated = self._element_labels[self._elements.repeats()[0]]
        self._starts = np.cumsum([0, *map(len, self.cells)])

    def _corners(self, block: Elements) -> NDArray:
        kind = block.type.kind
        labels = block.nodes[:, : 3 if kind == "line3" else CORNERS[kind]]
        nodes = self._nodes.places(labels)
        for row, column in np.argwhere(nodes < 0)[:1]:
            raise block.line.fault(
                f"element {block.labels[row]} has the node {labels[row, column]}, which no *NODE defines. "
                "Add it, or export the mesh again"
            )
        if kind == "line3":  # writers disagree on the middle node's place, so the ends are the farthest pair
            pairs = nodes[:, [[0, 1], [0, 2], [1, 2]]]
            lengths = np.linalg.norm(self.points[pairs[..., 0]] - self.points[pairs[..., 1]], axis=-1)
            nodes = pairs[np.arange(len(pairs)), lengths.argmax(1)]
        return nodes + self.first_point

    def nodes(self, members: Members) -> NDArray:
        return self._nodes.among(members.labels) + self.first_point

    def elements(self, members: Members) -> Iterator[tuple[int, NDArray]]:
        """The mesh's blocks that have some of the members, each with their rows."""
        places = self._elements.among(members.labels)
        for label in np.intersect1d(self._element_labels[places], self._repeated)[:1]:
            raise members.line.fault(f"two elements have the number {label}. Renumber one, or use two parts")
        blocks = np.searchsorted(self._starts, places, "right") - 1
        for block in np.unique(blocks):
            yield self.first_block + int(block), places[blocks == block] - self._starts[block]


def read_abaqus(path: Path) -> meshio.Mesh:
    keywords = read_keywords(path)
    instances: dict[str, _Instance] = {}
    point_count = block_count = 0
    for key, part in Model(keywords).instances.items():
        instances[key] = _Instance(part, point_count, block_count, path)
        point_count, block_count = point_count + len(instances[key].points), block_count + len(part.elements)
    blocks = [block for instance in instances.values() for block in instance.part.elements]
    if not blocks:
        raise InputError(
            f"{path}: it has no *ELEMENT block with cells. Mesh the parts, and write the file again"
        )
    points = np.concatenate([instance.points for instance in instances.values()])
    if sum(bool(instance.cells) for instance in instances.values()) > 1:
        sizes = [len(instance.points) for instance in instances.values()]
        points = welded(points, np.repeat(np.arange(len(sizes)), sizes))
    corners = [cells for instance in instances.values() for cells in instance.cells]
    cells = [(linear_kind(block.type.kind), rows) for block, rows in zip(blocks, corners, strict=True)]
    mesh = (AxisymmetricMesh if _axisymmetric(blocks, keywords) else meshio.Mesh)(points, cells)
    for kind, name, owner, found in _named_sets(instances):
        _add_set(mesh, kind, name, found, instances | {"": instances[owner]})
    return mesh


def _axisymmetric(blocks: list[Elements], keywords: list[Keyword]) -> bool:
    headings = [line.text for keyword in keywords if keyword.name == "HEADING" for line in keyword.data()]
    if any(text.lower().startswith("written by meshio") for text in headings):
        return False  # it calls every quadrilateral CAX4P
    rings = [block for block in blocks if block.type.axisymmetric]
    if rings and any(block.type.axisymmetric is False for block in blocks):
        raise rings[0].line.fault("these elements are axisymmetric, and others are plane. Use one kind")
    return bool(rings)


def _named_sets(instances: dict[str, _Instance]) -> Iterator[tuple[SetKind, str, str, Set]]:
    """An instance's set goes by its own name, unless the assembly has taken that. Where the name is in use
    more than once, INSTANCE.NAME tells them apart."""
    uses = Counter(key for instance in instances.values() for key in instance.part.sets)
    spelling: dict[str, str] = {}
    for owner, instance in instances.items():
        for (kind, key), found in instance.part.sets.items():
            name = spelling.setdefault(key, found.name)
            if not owner or (kind, key) not in instances[""].part.sets:
                yield kind, name, owner, found
            if owner and uses[kind, key] > 1:
                yield kind, f"{instance.part.name}.{name}", owner, found


def _add_set(
    mesh: meshio.Mesh, kind: SetKind, name: str, found: Set, instances: dict[str, _Instance]
) -> None:
    if kind == "node set":
        nodes = [instances[members.instance].nodes(members) for members in found.members]
        for members in found.of_elements:
            chosen = instances[members.instance].elements(members)
            nodes += [mesh.cells[block].data[rows].ravel() for block, rows in chosen]
        mesh.point_sets[name] = np.append(mesh.point_sets.get(name, _joined([])), _joined(nodes))
        return
    for members in found.members:
        for block, rows in instances[members.instance].elements(members):
            if kind == "element set":
                add_to_set(mesh, name, block, rows)
            else:
                for side in _sides(mesh, mesh.cells[block], members):
                    add_faces(mesh, name, mesh.cells[block].data[rows][:, side])


def _sides(mesh: meshio.Mesh, block: meshio.CellBlock, members: Members) -> list[tuple[int, ...]]:
    """Abaqus numbers faces as SIDES lists them. Without a number it means all that are on the outside."""
    if block.dim < max(other.dim for other in mesh.cells):  # a skin is a face itself
        return [] if members.face.startswith("E") else [tuple(range(block.data.shape[1]))]
    sides = SIDES.get(block.type, [])
    if members.face in ("SPOS", "SNEG") or not sides:  # the broad side of a 2D bed
        return []
    if members.face in ("", "EDGE"):
        return sides
    if (number := re.fullmatch(r"[SE]([1-6])", members.face)) and int(number[1]) <= len(sides):
        return [sides[int(number[1]) - 1]]
    raise members.line.fault(f'a {block.type} has no face "{members.face}". Use S1 to S{len(sides)}')


def _joined(arrays: list[NDArray]) -> NDArray:
    return np.concatenate([np.zeros(0, np.int64), *arrays])
