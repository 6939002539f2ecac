"""One saved frame of either solver, and its averages over slabs or over the cells of another mesh."""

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
from porex_fipy.studies.compare.pairing import SAME
from porex_fipy.studies.compare.reading import RERUN, read_summary
from porex_fipy.studies.compare.remapping import Cells, onto_mesh, onto_slabs

if TYPE_CHECKING:
    from porex_fipy.meshes.bed_mesh import BedMesh
    from porex_fipy.terms.typing import Mesh

Weight = Literal["volume", "flux"]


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
