"""One saved frame of either solver, remapped conservatively onto slabs or the cells of another mesh."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal
from xml.etree.ElementTree import ParseError

import numpy as np
from numpy.typing import ArrayLike, NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.results.fields import INDEX, list_frames
from porex_fipy.files.toml import suggest
from porex_fipy.studies.compare.curves import SAME
from porex_fipy.studies.compare.reading import RERUN, read_summary

if TYPE_CHECKING:
    import meshio

    from porex_fipy.meshes.bed_mesh import BedMesh
    from porex_fipy.terms.typing import Mesh


Weight = Literal["volume", "flux"]
_MOST_SAMPLES = 2_000_000
_SAMPLES_A_CELL = 1024  # of the target mesh


@dataclass(frozen=True)
class Average:
    """`values` and their `weights` in each slab or cell: `values @ weights` is the total that they hold.

    A cell without weight has the value 0. `outside` is the share of the weight that lies in no cell.
    """

    values: NDArray
    weights: NDArray
    outside: float


@dataclass(frozen=True, eq=False)
class Field:
    """One saved frame of a run. Each array of `data` is (cell,) or (cell, component), in the files' units.

    Liquid flows along `axis`, towards lower coordinates if `sign` is −1.
    """

    time: float
    data: dict[str, NDArray] = field(repr=False)
    cells: Cells = field(repr=False)
    axis: int = 0
    sign: int = 1

    @cached_property
    def span(self) -> tuple[float, float]:
        """Where the bed starts and ends along the flow."""
        return float(self.cells.low[:, self.axis].min()), float(self.cells.high[:, self.axis].max())

    def over_sections(self, name: str, edges: int | ArrayLike, weight: Weight = "volume") -> Average:
        """The average over each slab between `edges` along the flow, or over that many equal slabs."""
        bounds = np.asarray(edges)
        if bounds.ndim == 0 and bounds.dtype.kind in "iu":
            bounds = np.linspace(*self.span, max(int(bounds) + 1, 0))
        if bounds.ndim != 1 or len(bounds) < 2 or not (np.diff(bounds) > 0).all():
            raise InputError("edges must be a number of slabs, or at least two rising positions")
        amounts = self._amounts(name, weight)
        return _average(onto_slabs(self.cells, amounts, bounds, self.axis), amounts)

    def _from_inlet(self, name: str, depths: NDArray) -> NDArray:
        """The volume averages between `depths`, which are measured from the inlet as sections are."""
        inlet = self.span[self.sign < 0]
        return self.over_sections(name, (inlet + self.sign * depths)[:: self.sign]).values[:: self.sign]

    def onto(self, name: str, mesh: Mesh | BedMesh, weight: Weight = "volume") -> Average:
        """The average over each cell of a FiPy mesh, or of one from `read_mesh`, in that mesh's order."""
        amounts = self._amounts(name, weight)
        return _average(onto_mesh(self.cells, amounts, mesh, self.axis), amounts)

    def _column(self, name: str) -> NDArray:
        if name not in self.data:
            raise InputError(f'the result has no field "{name}". {suggest(name, list(self.data))}')
        return self.data[name].astype(float)

    def _amounts(self, name: str, weight: Weight) -> NDArray:
        """(cell, column): each cell's weight, and then its weighted value or components."""
        if weight not in ("volume", "flux"):
            raise InputError(f'weight must be "volume" or "flux", but is {weight!r}')
        values, share = self._column(name), self._column("porosity")
        if weight == "flux":
            share = self.sign * share * self._column("velocity")[:, self.axis]
        elif name in ("porosity", "solid_fraction") or name.endswith(".volume_fraction"):
            share = np.ones(len(share))
        elif f"{name}.volume_fraction" in self.data:
            share = self._column(f"{name}.volume_fraction")
        elif any(name.startswith(f"{other}.") for other in self.data):
            share = 1 - share  # a pool of the continuum
        weights = share * self.cells.volumes
        columns = np.column_stack([np.ones(len(weights)), values])
        columns[weights == 0] = 0  # a cell without liquid may hold NaN
        return columns * weights[:, None]


def _average(sums: NDArray, amounts: NDArray) -> Average:
    weights, total = sums[:, 0], amounts[:, 0].sum()
    # Flows in both directions can cancel, down to a rounding error.
    held = np.abs(weights) > 1e-13 * np.abs(amounts[:, 0]).sum()
    values = np.divide(sums[:, 1:], weights[:, None], out=np.zeros_like(sums[:, 1:]), where=held[:, None])
    outside = float(1 - weights.sum() / total) if total else 0.0
    return Average(values[:, 0] if values.shape[1] == 1 else values, weights * held, round(outside, 12))


def saved_frames(folder: Path) -> list[tuple[float, Path]]:
    try:
        frames = list_frames(folder)
    except (OSError, ParseError, KeyError, ValueError):
        frames = []
    if not frames:
        raise InputError(f"{folder / INDEX}: this list of fields is missing or damaged. {RERUN}")
    return frames


def read_field(folder: str | os.PathLike[str], time: float | None = None) -> Field:
    """The frame that a run saved at `time`, in seconds or lattice steps; by default its last."""
    from porex_fipy.files.mesh_formats.reading import read_file

    folder = Path(folder)
    summary, frames = read_summary(folder), saved_frames(folder)
    wanted = frames[-1][0] if time is None else time
    saved, path = min(frames, key=lambda frame: abs(frame[0] - wanted))
    if not abs(saved - wanted) <= SAME * frames[-1][0]:
        raise InputError(f"{folder}: no field was saved at the time {wanted:g}. The nearest is at {saved:g}")
    mesh, bed = read_file(path), summary.get("bed") or {}
    data = {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}
    cells = Cells.of(mesh, bed.get("volume_m3"), bool(bed.get("axisymmetric")))
    axis, sign = bed.get("flow_axis", "x"), bed.get("flow_sign", 1)
    if axis not in list("xyz"[: cells.low.shape[1]]) or sign not in (1, -1):
        raise InputError(f"{folder / 'summary.json'}: bed.flow_axis or bed.flow_sign is damaged. {RERUN}")
    return Field(saved, data, cells, "xyz".index(axis), int(sign))


@dataclass(frozen=True)
class Cells:
    """The bounds of each cell, (cell, axis), and its volume. `boxes` fill their bounds, as voxels do."""

    low: NDArray
    high: NDArray
    centres: NDArray
    volumes: NDArray
    boxes: bool

    @staticmethod
    def of(mesh: meshio.Mesh, volume: float | None, axisymmetric: bool) -> Cells:
        """The bed's `volume` gives a 1D or 2D mesh its area or thickness."""
        dim = mesh.cells[0].dim
        points, parts, boxes = mesh.points[:, :dim].astype(float), [], True
        for block in mesh.cells:
            corners = block.data.T
            low, high = points[corners[0]], points[corners[0]]
            for corner in corners[1:]:
                low, high = np.minimum(low, points[corner]), np.maximum(high, points[corner])
            on_bounds = (((points[corner] == low) | (points[corner] == high)).all() for corner in corners)
            boxes = boxes and len(corners) == 2**dim and all(on_bounds)
            parts.append((low, high))
        low, high = (np.concatenate(bounds) for bounds in zip(*parts, strict=True))
        centres, volumes = (low + high) / 2, np.prod(high - low, axis=1)
        if not boxes:
            from porex_fipy.meshes.assembly import assemble, right_way_round

            blocks = right_way_round(points, [(block.type, block.data) for block in mesh.cells])
            built = assemble(points, blocks, False)
            centres, volumes = np.asarray(built.cellCenters).T, np.asarray(built.cellVolumes)
        if axisymmetric and dim < 3:
            volumes = 2 * np.pi * centres[:, 0] * volumes
        return Cells(low, high, centres, volumes * (volume / volumes.sum() if volume else 1), boxes)


def onto_slabs(cells: Cells, amounts: NDArray, edges: NDArray, axis: int) -> NDArray:
    """A cell that an edge cuts is shared in proportion to its length on either side."""
    low, high = cells.low[:, axis], cells.high[:, axis]
    slab = np.clip(np.searchsorted(edges, low, side="right") - 1, 0, len(edges) - 2)
    sums, left = np.zeros((len(edges) - 1, amounts.shape[1])), np.arange(len(low))
    while len(left):
        overlap = np.minimum(high[left], edges[slab + 1]) - np.maximum(low[left], edges[slab])
        share = np.maximum(overlap, 0) / (high - low)[left]
        sums += _gathered(slab, amounts[left] * share[:, None], len(sums))
        goes_on = (high[left] > edges[slab + 1]) & (slab + 2 < len(edges))
        left, slab = left[goes_on], slab[goes_on] + 1
    return sums


def onto_mesh(cells: Cells, amounts: NDArray, mesh: Mesh | BedMesh, axis: int) -> NDArray:
    """A voxel is shared equally among points within it, and any other cell goes where its centre lies."""
    from porex_fipy.meshes.bed_mesh import BedMesh
    from porex_fipy.meshes.from_fipy import adopt

    bed = mesh if isinstance(mesh, BedMesh) else adopt(mesh)
    count, dim = len(bed.volumes), len(bed.centres)
    if dim == 1 and not bed.axisymmetric:
        edges = np.unique(bed.points[:, 0])
        return onto_slabs(cells, amounts, edges, axis)[np.searchsorted(edges, bed.centres[0]) - 1]
    own = cells.centres.shape[1]
    around = bed.axisymmetric and own == 3
    if dim > own:
        raise InputError(
            f"a {own}D field does not fill a {dim}D mesh. Use a mesh of at most {own} dimensions"
        )
    middle = (cells.low.min(axis=0) + cells.high.max(axis=0)) / 2
    offsets, sums = _offsets(cells, bed), np.zeros((count, amounts.shape[1]))
    # Each voxel shifts the points in its own way, or else their errors would add up along a flat face.
    shifts = np.random.default_rng(0).random(cells.centres.shape) if len(offsets) > 1 else 0.5
    for offset in offsets:
        points = cells.centres + ((offset + shifts) % 1 - 0.5) * (cells.high - cells.low)
        if around:
            radius = np.linalg.norm(np.delete(points - middle, axis, axis=1), axis=1)
            points = np.column_stack([radius, points[:, axis]])
        found = bed.find(points[:, :dim])
        sums += _gathered(found[found >= 0], amounts[found >= 0], count)
    return sums / len(offsets)


def _offsets(cells: Cells, bed: BedMesh) -> NDArray:
    """Sobol points in a cell of unit size. A regular grid of them would lie on diagonal faces."""
    from scipy.stats.qmc import Sobol

    own, dim = cells.centres.shape[1], len(bed.centres)
    target = np.prod(np.ptp(bed.points, axis=0)[:dim]) / len(bed.volumes)
    wanted = _SAMPLES_A_CELL * np.median(cells.high - cells.low) ** dim / target
    count = min(wanted, _MOST_SAMPLES / len(cells.volumes), _SAMPLES_A_CELL)
    if count < 2 or not cells.boxes:
        return np.zeros((1, own))
    return Sobol(own, seed=0).random_base2(int(np.log2(count)))


def _gathered(targets: NDArray, amounts: NDArray, count: int) -> NDArray:
    return np.column_stack([np.bincount(targets, column, count) for column in amounts.T])
