"""Finding a flow that answers to the bed: the solutes, the front and the Darcy flow march together.

They go in windows. Each takes the flow that the driver gives for the expected resistance, and is taken again,
shorter, if the solutes then bring about another.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.case.chemistry import Group
from porex_fipy.case.medium import Medium
from porex_fipy.case.run import MOST_STEPS
from porex_fipy.case.schedule import Schedule
from porex_fipy.errors import warn
from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.solvers.darcy.bed import MeshBed
from porex_fipy.solvers.hydraulics.resistance import Resistance
from porex_fipy.solvers.mesh.carrier import Carrier
from porex_fipy.solvers.mesh.history import History, time_since
from porex_fipy.solvers.mesh.pacing import Pacer
from porex_fipy.solvers.mesh.planning import Planner
from porex_fipy.solvers.mesh.resistivity import Resistivity
from porex_fipy.solvers.stepping.recorder import Request
from porex_fipy.solvers.stepping.stall import Stalled

_PARTS = 4  # of a span, at whose ends the resistance of the wetted part is noted
_BRIEF = 0.03  # of the pore volume, or of the time so far: a window that is shorter may miss by more
_STEEPEST = 0.5  # of the exponent from cell to cell, on average. The error is about a quarter of its square
_SAVED = ["_time", "_dt", "_slope", "_exponents", "_clean", "_marks", "_steepness"]


class _Window(NamedTuple):
    """Its `flow` until its `end`, by when `volume` has entered.

    `wetting` has volumes and the clean resistance at them, up to the end of the pattern's span.
    """

    flow: Schedule
    end: float
    volume: float
    wetting: NDArray


class Coupling:
    """`groups` are those on which the flow depends, built on the `medium`.

    The run lasts about as long as the `request`. As in `Resistance`, the resistance is a clean one, which
    only the front changes, times exp(an exponent).
    """

    def __init__(
        self,
        case: Case,
        bed: MeshBed,
        planner: Planner,
        groups: Sequence[Group],
        medium: Medium,
        request: Request,
    ) -> None:
        self._case, self._driver, self._request = case, bed.driver, request
        self._volumes, self._viscosity = medium.clock.volumes, case.flow.known_viscosity or 1.0
        self._carriers = [Carrier(planner, group, medium, request) for group in groups]
        resistivity = Resistivity(case, groups, all(carrier.is_closed for carrier in self._carriers))
        self.history = History(bed, resistivity, case.flow.start == "dry")
        self._exponents = self.history.resistivity.exponents(self._fields(), np.zeros(len(bed.porosity)))
        self._pacer = Pacer(bed, self.history, self._exponents, case.run.tolerance)
        self._use_pattern()
        self._time_scale = planner.time_scale(request.duration)
        self._steepness = np.zeros(2)  # its integral over the volume that enters, and that volume
        self._time, self._dt, self._slope = 0.0, 1e-3 * self._time_scale, 0.0
        # The first liquid would enter infinitely fast. Holding it back costs a fraction of the tolerance.
        self._least = self._pacer.end / _PARTS
        first = self._pacer.resistance(self._exponents, self._filled_at(0.0))
        self._clean = np.array([[0.0, self._viscosity * first]])
        self._marks = np.zeros((1, 3))  # the time, and the exponent: as it was expected, and as it was found

    def run(self, checkpointer: Checkpointer, name: str) -> Resistance:
        """Complete the `history`, and return the resistance throughout the run."""
        checkpointer.follow(name, self)
        while not self._is_over() and (window := self._plan()):
            self._try(window)
            checkpointer.offer()
        self._carriers.clear()
        outcome = self.snapshot()
        checkpointer.keep(name, lambda: outcome)
        self._pacer.finish()
        clean = np.vstack([self._clean, self._wetting(self._pacer.end)])
        return _resistance(clean, self._marks[:, 0], self._marks[:, 2])

    def warn_if_steep(self) -> None:
        if self._steepness[0] > _STEEPEST**2 * self._steepness[1]:
            factor = np.exp(np.sqrt(self._steepness[0] / self._steepness[1]))
            what = "pressure" if self._driver.pressure is None else "flow"
            warn(
                f"where the bed resists most, μ / k changes about {factor:.2g}-fold from one cell to the "
                f"next, so the {what} may be off by over 5 %. Give bed.mesh more cells along the flow there"
            )

    def snapshot(self) -> State:
        return {
            "own": {name: getattr(self, name) for name in _SAVED},
            "history": self.history.snapshot(),
            "pacer": self._pacer.snapshot(),
            "groups": {str(index): carrier.snapshot() for index, carrier in enumerate(self._carriers)},
        }

    def restore(self, saved: SavedState) -> None:
        vars(self).update(saved.part("own").load())
        self.history.restore(saved.part("history"))
        self._pacer.restore(saved.part("pacer"))
        self._use_pattern()
        groups = saved.part("groups")
        for index in groups.values:
            self._carriers[int(index)].restore(groups.part(index))

    def _fields(self) -> dict[str, NDArray]:
        return {key: field for carrier in self._carriers for key, field in carrier.fields().items()}

    def _filled_at(self, volume: float) -> NDArray:
        return self._pacer.filled_at(max(volume, self._least))

    def _is_over(self) -> bool:
        (time, volume), pacer, stop = self._driver.limits(), self._pacer, self._case.run.stop_volume
        shares = [self._time / time, pacer.volume / volume]
        if stop is not None:
            held = pacer.held * (self._case.flow.start == "dry")
            shares.append((pacer.volume - held) / self._volumes.volume(stop))
        if self._request.progress:
            self._request.progress(min(max(shares), 1.0))
        return max(shares) >= 1 - 1e-9

    def _wetting(self, until: float) -> NDArray:
        pacer = self._pacer
        if not (self._case.flow.wets_gradually and pacer.is_wetting and until > pacer.volume):
            return np.zeros((0, 2))
        volumes = np.linspace(pacer.volume, until, _PARTS + 1)
        rising = np.array([pacer.resistance(self._exponents, self._filled_at(own)) for own in volumes])
        return np.column_stack([volumes, self._clean[-1, 1] * rising / rising[0]])[1:]

    def _plan(self) -> _Window | None:
        """None if nothing will flow any more."""
        time, pacer, (latest, most) = self._time, self._pacer, self._driver.limits()
        if self._case.bed.permeability_law is not None:  # which may change at any time, without a sign
            self._dt = min(self._dt, 0.02 * (latest if latest < np.inf else time + self._time_scale))
        wetting = self._wetting(pacer.end)
        times = np.append(self._marks[:, 0], time + self._dt)
        expected = np.append(self._marks[:, 1], self._marks[-1, 2] + self._slope * self._dt)
        flow = self._driver.through(_resistance(np.vstack([self._clean, wetting]), times, expected)).flow
        offset = flow.integral(time) - pacer.volume  # since the driver finds the past anew
        full = float(flow.time_of(min(pacer.end, most) + offset))
        if latest == np.inf and time >= flow.times[-1] and not flow.values[-1]:
            return None
        jumps = flow.jumps(0.0)
        end = min(time + self._dt, latest, full, *jumps[jumps > time * (1 + 1e-9)][:1])
        end = max(end, time * (1 + 1e-11))
        return _Window(flow, end, max(float(flow.integral(end) - offset), pacer.volume), wetting)

    def _try(self, window: _Window) -> None:
        pacer, dt, tolerance = self._pacer, window.end - self._time, self._case.run.tolerance
        if len(self._marks) > min(self._request.most_steps, MOST_STEPS):
            raise Stalled(f"the search for the flow has stalled at {self._time:.4g} s. Raise run.tolerance")
        for carrier in self._carriers:
            carrier.advance(window.flow, window.end, float(window.flow.integral(self._time)) - pacer.volume)
        filled = self._filled_at(window.volume)
        exponents = self.history.resistivity.exponents(self._fields(), self._wet_time(window))
        found = pacer.resistance(exponents, filled)
        change = np.log(found / pacer.resistance(self._exponents, filled))

        passed, error = window.volume - pacer.volume, 0.0
        if passed > 0:
            miss = abs(change - self._slope * dt) / (tolerance * (4 if self._driver.is_known else 1))
            share = max(passed / self._volumes.pores, dt / (self._time + self._time_scale))
            error = max(miss, pacer.drift(self._exponents, exponents) ** 2) * min(share / _BRIEF, 1.0)
        growth = min(max(0.9 / np.sqrt(error + 1e-9), 0.1), 3.0)
        if error > 3 and dt > 1e-9 * (self._time + self._time_scale):
            self._dt = dt * growth
            for carrier in self._carriers:
                carrier.go_back()
            return

        self._note(window, found)
        self._time, self._exponents, self._slope = window.end, exponents, change / dt
        self._dt = dt * growth if growth < 3 else max(dt * growth, min(self._dt, 100 * dt))
        pacer.move_to(window.volume)
        if passed > 0 and self._carriers:
            self._steepness = self._steepness + passed * np.array([pacer.steepness(exponents), 1.0])
        pacer.review(exponents)
        self._use_pattern()

    def _wet_time(self, window: _Window) -> NDArray:
        """At its end. Only a user's law needs it."""
        if self._case.bed.permeability_law is None:
            return np.zeros(len(self._pacer.filled))
        return time_since(self._pacer.arrivals_by(window.volume), window.flow, window.end)

    def _use_pattern(self) -> None:
        for carrier in self._carriers:
            carrier.use(self._pacer.meshed, self.history.epochs[-1])

    def _note(self, window: _Window, found: float) -> None:
        if len(window.wetting) and window.volume > self._clean[-1, 0]:
            planned = np.vstack([self._clean, window.wetting])
            last = [window.volume, np.interp(window.volume, *planned.T)]
            self._clean = np.vstack([planned[planned[:, 0] < window.volume], last])
        share = (window.end - self._time) / self._dt
        _, before, known = self._marks[-1]
        expected = before + share * (known + self._slope * self._dt - before)
        exponent = np.log(self._viscosity * found / self._clean[-1, 1])
        self._marks = np.vstack([self._marks, [window.end, expected, exponent]])


def _resistance(clean: NDArray, times: NDArray, exponents: NDArray) -> Resistance:
    volumes, resistances = clean.T.copy()
    return Resistance(volumes, resistances, times.copy(), exponents.copy(), by_time=1.0)
