"""A case's column, as `simulate` sees it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.chemistry import Group, build_groups
from porex_fipy.case.clock import Clock, Volumes
from porex_fipy.case.layers import Strata
from porex_fipy.case.medium import Medium
from porex_fipy.case.placing import spatial_values
from porex_fipy.case.resistivity import matters
from porex_fipy.case.run import MOST_FRAME_VALUES
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.solid import porosity_on_cells
from porex_fipy.case.spatial import uniform
from porex_fipy.errors import InputError
from porex_fipy.machine.imports import import_fipy
from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS, Checkpointer
from porex_fipy.runtime.memory import require_installed
from porex_fipy.solvers.column.layout import faces_of
from porex_fipy.solvers.column.problem import Column
from porex_fipy.solvers.column.refinement import affords_a_doubling, solve_column
from porex_fipy.solvers.column.resistance import of_water, sampled
from porex_fipy.solvers.hydraulics.driver import Driver, Hydraulics
from porex_fipy.solvers.hydraulics.settling import Samples, settled
from porex_fipy.solvers.result import Geometry, Line
from porex_fipy.solvers.stepping.drip import Drip, end_of_run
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
        self._pores = self._porosity * self._areas * strata.thicknesses
        self._cell_porosity = porosity
        resistances, viscosity = bed.resistances(self._porosity), case.flow.known_viscosity
        conductance = 0.0 if resistances is None else float(1 / resistances.sum())
        self._driver = Driver(case, bed.cross_section, conductance, self._volumes)
        self._resistances = resistances * viscosity if resistances is not None and viscosity else None
        self._water = None if self._resistances is None else of_water(case, self._resistances, self._pores)
        self._set_flow(self._driver.through(self._water))
        values = frame_values(self.groups, case.run.cells or 0, case.run)
        if values > MOST_FRAME_VALUES:
            raise InputError(
                f"run.frames: the fields would hold {values:.3g} values, past the limit of "
                f"{MOST_FRAME_VALUES:g}. Lower run.frames or run.cells"
            )
        require_installed(8.0 * values, "run.frames", "Lower it, or run.cells")

    def _set_flow(self, hydraulics: Hydraulics) -> None:
        case, bed, strata = self._case, self._case.bed, self._strata
        self.hydraulics, self.flow = hydraulics, hydraulics.flow
        self.drip = self._drip_of(self.flow)
        unit_flux = 1 / (self._areas[strata.layer] if np.ptp(self._areas) else bed.cross_section)
        self.medium = Medium(
            bed,
            case.flow,
            self._cell_porosity,
            self.open_volumes,
            self.flow,
            lambda: unit_flux,
            strata.on_cells,
        )
        self.groups = build_groups(case.solutes, self.medium)

    def settle(self, resolve: Callable[[Group, Request], Group], request: Request) -> None:
        """Find the flow that the solutes bring about, in passes like that of the `request`."""
        case, checkpointer, resistances = self._case, self._checkpointer, self._resistances
        if not case.resistance_varies or self._water is None or resistances is None:
            return

        def sample(hydraulics: Hydraulics, times: NDArray, doublings: int) -> Samples:
            self._set_flow(hydraulics)
            own = replace(request, frame_times=times, doublings=doublings)
            solutions = [
                self.solve(resolve(group, own), own, False)[0]
                for group in self.groups
                if matters(group, case.bed)
            ]
            layers = resistances, self._pores, self._strata.firsts
            samples = sampled(case, hydraulics, times, solutions, *layers, doublings)
            is_cheap = all(affords_a_doubling(solution, passes=3) for solution in solutions)
            return samples._replace(can_refine=is_cheap and not case.run.cells)

        def end_of(flow: Schedule) -> float:
            return end_of_run(case.run, Clock(flow, self._volumes), self._drip_of(flow))

        self._checkpointer = NO_CHECKPOINTS  # a resumed run finds the same flow again
        self._set_flow(
            settled(self._driver, self._water, sample, end_of, self._volumes.pores, case.run.tolerance)
        )
        self._checkpointer = checkpointer

    def _drip_of(self, flow: Schedule) -> Drip:
        return Drip(flow, [self._volumes.pores if self._case.flow.start == "dry" else 0.0], [1.0])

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
    fipy = import_fipy()  # a column needs it for nothing else

    cells = len(faces) - 1
    widths = float(faces[-1]) / cells if is_uniform else np.diff(faces)
    return fipy.Grid1D(nx=cells, dx=widths, communicator=fipy.tools.serialComm)
