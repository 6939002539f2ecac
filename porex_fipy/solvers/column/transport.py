"""Transport along a column for the implicit stepper: banded solves, fluxes and probes."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgbtrf, dgbtrs

from porex_fipy.physics.step import LiquidSolver
from porex_fipy.solvers.column.operators import ABOVE, BELOW, column_operators
from porex_fipy.solvers.column.problem import Column
from porex_fipy.typing import Values


def _outlet_overhang(carrying: Values, spreading: NDArray) -> NDArray:
    """How far the outlet's C lies beyond the last cell's, as a share of the last difference.

    The zero gradient holds only within a layer D/u thick: a sixth when cells resolve it, else a half.
    """
    return 1 / 2 - spreading / (3 * spreading + carrying + np.copysign(1e-300, carrying))


class ColumnTransport:
    """Unknowns are ordered cell by cell, so that competing solutes stay within the band.

    The probes are the outlet, then each section's flux-weighted C, then each section's resident C.
    With `wet_cells`, nothing disperses beyond that many.
    """

    def __init__(self, column: Column, cells: int, wet_cells: int | None = None) -> None:
        self._column, self._operators = column, column_operators(cells)
        if wet_cells is not None:
            self._operators = self._operators.sealed_beyond(wet_cells)
        self._width = column.length / cells
        self.volumes = column.area * self._width
        self._solutes = solutes = column.group.model.solutes
        self._below, self._above = BELOW * solutes, ABOVE * solutes
        self._inlet_conductance = self._operators.inlet_conductance * column.fixed_inlet
        self._flow = self._dt = np.nan
        self._reach = np.ones(solutes)  # the share of the outlet's overhang that the bounds leave
        self._factored: NDArray | None = None

        before, after = column.probe_faces(cells)
        weights = np.zeros((len(before), cells + 1))
        weights[np.arange(len(before)), before] = 1 - after
        weights[np.arange(len(before)), before + 1] = after
        self._carried_at, self._spread_at = (
            weights @ m for m in (self._operators.convection, self._operators.dispersion)
        )
        self._inlet_weight, self._outlet_weight = weights[:, :1], weights[:, -1:]

    def begin_step(self, liquid: NDArray) -> None:
        """Keep the outlet within bounds while a shock is in the last cell.

        What left outside them would have to come back out of the liquid, which only short steps can bear.
        """
        last, rise = liquid[:, -1], liquid[:, -1] - liquid[:, -2]
        room = np.where(rise < 0, last, self._column.upper_bounds[: self._solutes, 0] - last)
        room = np.maximum(room, 0) + 1e-9 * liquid.max(1) + 1e-300
        reach = 1 / np.maximum(np.abs(rise) / (2 * room), 1)
        if (reach != self._reach).any():
            self._reach, self._flow = reach, np.nan

    def _set_flow(self, flow: float) -> None:
        operators, solutes = self._operators, self._solutes
        speed, spreading = flow / self.volumes, self._column.dispersion(flow) / self._width**2
        bands = (
            speed * operators.convection_bands[..., None] + operators.dispersion_bands[..., None] * spreading
        )
        bands[ABOVE, 0] += spreading * self._inlet_conductance
        self._overhang = self._reach * _outlet_overhang(speed, spreading)
        bands[ABOVE, -1] += speed * self._overhang
        bands[ABOVE + 1, -2] -= speed * self._overhang
        self._bands = np.zeros((2 * self._below + self._above + 1, bands[0].size), order="F")
        self._bands[self._below :: solutes] = bands.reshape(len(bands), -1)
        self._supply = speed + spreading * self._inlet_conductance
        self._flow = flow

    def solver(self, dt: float, flow: float, inlet: NDArray) -> LiquidSolver:
        if flow != self._flow or dt != self._dt:
            self._factored, self._dt = None, dt
            if flow != self._flow:
                self._set_flow(flow)
        supplied = dt * self._supply * inlet

        def solve(capacity: NDArray, rhs: NDArray) -> NDArray:
            if capacity is not self._factored:
                self._factor(capacity)
            rhs[:, 0] += supplied
            solution, _ = dgbtrs(self._factors, self._below, self._above, rhs.T.ravel(), self._pivots)
            return solution.reshape(-1, self._solutes).T

        return solve

    def _factor(self, capacity: NDArray) -> None:
        matrix, diagonal, solutes = self._dt * self._bands, self._below + self._above, self._solutes
        if solutes == 1:
            matrix[diagonal] += capacity[0]
        else:
            for row, column in np.ndindex(solutes, solutes):
                matrix[diagonal + row - column, column::solutes] += capacity[row, column]
        self._factors, self._pivots, _ = dgbtrf(matrix, self._below, self._above, overwrite_ab=True)
        self._factored = capacity

    def settle(
        self, liquids: NDArray, durations: NDArray, flows: NDArray, inlets: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        operators, column = self._operators, self._column
        passed = durations * flows
        mixed = durations[:, None] * column.dispersion(flows) * (column.area / self._width)
        spread = np.einsum("ks,ksn->ns", mixed, liquids)
        crossing = operators.convection @ (liquids.T @ passed) + operators.dispersion @ spread
        entered = passed @ inlets + self._inlet_conductance * ((mixed * inlets).sum(0) - spread[0])
        crossing[0] = -entered
        overhangs = self._reach * _outlet_overhang(passed[:, None], mixed)
        crossing[-1] += passed @ (overhangs * (liquids[..., -1] - liquids[..., -2]))
        return (operators.divergence @ crossing).T / -self.volumes, entered, crossing[-1]

    def read(self, liquids: NDArray, flow: float, inlets: NDArray) -> NDArray:
        beyond = self._overhang * (liquids[:, None, :, -1] - liquids[:, None, :, -2])
        outlet = liquids[:, None, :, -1] + beyond
        if not len(self._inlet_weight):
            return outlet
        carried = (liquids @ self._carried_at.T).transpose(0, 2, 1) + self._outlet_weight * beyond
        resident = carried + self._inlet_weight * liquids[:, None, :, 0]
        if flow <= 0:
            return np.concatenate([outlet, resident, resident], axis=1)
        mixing = self._column.dispersion(flow) * self._column.area / (self._width * flow)
        entering = inlets + mixing * self._inlet_conductance * (inlets - liquids[..., 0])
        spread = mixing * (liquids @ self._spread_at.T).transpose(0, 2, 1)
        return np.concatenate(
            [outlet, carried + spread + self._inlet_weight * entering[:, None], resident], axis=1
        )
