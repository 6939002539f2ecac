"""A case's uniform column, as `simulate` sees it."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.chemistry import Group, build_groups
from porex_fipy.case.clock import Volumes
from porex_fipy.case.medium import Medium
from porex_fipy.case.run import MOST_FRAME_VALUES
from porex_fipy.case.spatial import uniform
from porex_fipy.errors import InputError
from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
from porex_fipy.runtime.memory import require_installed
from porex_fipy.solvers.column.problem import Column
from porex_fipy.solvers.column.refinement import solve_column
from porex_fipy.solvers.result import Geometry
from porex_fipy.solvers.stepping.drip import Drip
from porex_fipy.solvers.stepping.recorder import Request, frame_values
from porex_fipy.solvers.stepping.solution import Solution

if TYPE_CHECKING:
    from porex_fipy.terms.typing import Mesh


class ColumnSolver:
    def __init__(self, case: Case, checkpointer: Checkpointer) -> None:
        bed, self._case, self._checkpointer = case.bed, case, checkpointer
        self._porosity = uniform(bed.porosity)
        conductance = uniform(bed.permeability or 0) * bed.cross_section / bed.length
        self.flow = case.flow.volume_rate(
            bed.cross_section, conductance, Volumes(self._porosity * bed.volume, bed.volume)
        )
        self.drip = Drip(self.flow, [self._porosity * bed.volume if case.flow.start == "dry" else 0.0], [1.0])
        self.open_volumes = np.array([bed.volume])
        self.medium = medium = Medium(
            bed, case.flow, self._porosity, self.open_volumes, self.flow, lambda: 1 / bed.cross_section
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
        case, bed = self._case, self._case.bed
        dry, closed = case.flow.start == "dry", case.flow.front == "closed"
        depths = np.array(case.sections, dtype=float)
        column = Column(
            bed.length,
            bed.cross_section,
            self._porosity,
            self.flow,
            dry,
            closed,
            group,
            request.duration,
            depths,
        )
        if closed and np.ptp(column.retardation) > 0:
            raise InputError(f'flow.front = "closed" needs one retardation for {" and ".join(group.names)}')
        run = self.medium.clock.with_time_step(case.run)
        return solve_column(column, request, run, estimate_error, self._checkpointer)

    def geometry(self, cells: int) -> Geometry:
        bed = self._case.bed
        mesh = partial(_line, cells, float(bed.length))
        return Geometry(bed.volume, self._porosity * bed.volume, bed.length, mesh)


def _line(cells: int, length: float) -> "Mesh":
    import fipy  # a column needs it for nothing else

    return fipy.Grid1D(nx=cells, dx=length / cells, communicator=fipy.tools.serialComm)
