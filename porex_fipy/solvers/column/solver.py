"""A case's column, as `simulate` sees it."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.chemistry import Group, build_groups
from porex_fipy.case.clock import Volumes
from porex_fipy.case.layers import Strata
from porex_fipy.case.medium import Medium
from porex_fipy.case.placing import spatial_values
from porex_fipy.case.run import MOST_FRAME_VALUES
from porex_fipy.case.solid import porosity_on_cells
from porex_fipy.case.spatial import uniform
from porex_fipy.errors import InputError
from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
from porex_fipy.runtime.memory import require_installed
from porex_fipy.solvers.column.layout import faces_of
from porex_fipy.solvers.column.problem import Column
from porex_fipy.solvers.column.refinement import solve_column
from porex_fipy.solvers.result import Geometry, Line
from porex_fipy.solvers.stepping.drip import Drip
from porex_fipy.solvers.stepping.recorder import Request, frame_values
from porex_fipy.solvers.stepping.solution import Solution

if TYPE_CHECKING:
    from porex_fipy.terms.typing import Mesh


class ColumnSolver:
    def __init__(self, case: Case, checkpointer: Checkpointer) -> None:
        bed, self._case, self._checkpointer = case.bed, case, checkpointer
        self._strata = strata = Strata(bed.thicknesses, (value for _, value in spatial_values(case.solutes)))
        if case.run.cells and case.run.cells < 2 * len(strata.names):
            raise InputError(
                f"run.cells must be at least two for each of {len(strata.names)} layers. Raise it"
            )
        self._areas = bed.cross_sections
        self.open_volumes = self._areas[strata.layer] * strata.lengths
        porosity = (
            porosity_on_cells(bed, self.open_volumes, strata.on_cells)
            if bed.layers
            else uniform(bed.porosity)
        )
        self._porosity = np.broadcast_to(porosity, strata.layer.shape)[strata.firsts]
        self._volumes = Volumes.of(porosity, self.open_volumes)
        self.flow = case.flow.volume_rate(bed.cross_section, bed.conductance(self._porosity), self._volumes)
        self.drip = Drip(self.flow, [self._volumes.pores if case.flow.start == "dry" else 0.0], [1.0])
        unit_flux = 1 / (self._areas[strata.layer] if np.ptp(self._areas) else bed.cross_section)
        self.medium = medium = Medium(
            bed, case.flow, porosity, self.open_volumes, self.flow, lambda: unit_flux, strata.on_cells
        )
        self.groups = build_groups(case.solutes, medium)
        values = frame_values(self.groups, case.run.cells or 0, case.run)
        if values > MOST_FRAME_VALUES:
            raise InputError(
                f"run.frames: the fields would hold {values:.3g} values, past the limit of "
                f"{MOST_FRAME_VALUES:g}. Lower run.frames or run.cells"
            )
        require_installed(8.0 * values, "run.frames", "Lower it, or run.cells")

    def solve(self, group: Group, request: Request, estimate_error: bool) -> tuple[Solution, NDArray]:
        case = self._case
        dry, closed = case.flow.start == "dry", case.flow.front == "closed"
        depths = np.array(case.sections, dtype=float)
        column = Column(
            self._strata,
            self._areas,
            self._porosity,
            self.flow,
            dry,
            closed,
            group,
            request.duration,
            depths,
        )
        if closed and np.ptp(column.retardation, axis=0).any():
            raise InputError(f'flow.front = "closed" needs one retardation for {" and ".join(group.names)}')
        run = self.medium.clock.with_time_step(case.run)
        return solve_column(column, request, run, estimate_error, self._checkpointer)

    def geometry(self, counts: Sequence[int] = (1,)) -> Geometry:
        bed, cells = self._case.bed, np.broadcast_to(counts, self._areas.shape)
        faces = faces_of(self._strata.edges, cells)
        line = Line(
            faces, *(np.repeat(own, cells) for own in (self._porosity, self._areas, self._strata.firsts))
        )
        mesh = partial(_mesh, faces, is_uniform=len(cells) == 1)
        return Geometry(self._volumes.bed, self._volumes.pores, bed.length, mesh, line=line)


def _mesh(faces: NDArray, is_uniform: bool) -> "Mesh":
    import fipy  # a column needs it for nothing else

    cells = len(faces) - 1
    widths = float(faces[-1]) / cells if is_uniform else np.diff(faces)
    return fipy.Grid1D(nx=cells, dx=widths, communicator=fipy.tools.serialComm)
