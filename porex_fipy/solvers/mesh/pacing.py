"""When the Darcy flow is solved again, and how far the front has got meanwhile."""

import numpy as np
from numpy.typing import NDArray

from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.solvers.darcy.bed import MeshBed
from porex_fipy.solvers.darcy.pattern import pattern_of, resistance_weights
from porex_fipy.solvers.mesh.filling import Filling
from porex_fipy.solvers.mesh.history import Epoch, History
from porex_fipy.solvers.mesh.meshed import MeshedNetwork

# Multiples of √tolerance, since a pattern that is solved for the middle of its span is second order.
_TURN = 0.5  # the share of the flows by which one pattern differs from the next
_DRIFT = 4.0  # the uneven part of the change of the resistivity in a span
_WETTED, _SHORTEST = 1.0, 0.1  # shares of the pore volume: the most that a span wets, and the least it lasts
_RISE = 4.0  # the share by which the front may raise the resistance in a span
_MOST_CUTS = 20
_MOST_STEP = 3.0  # of the exponent, so that a brief jump does not rule the mean
_SAVED = [
    "filled",
    "volume",
    "end",
    "weights",
    "_since",
    "_turn",
    "_planned",
    "_exponents",
    "_was_full",
    "_solved_for",
]


class Pacer:
    """Adds patterns to a `history`. Each is judged anew after a span, which ends at the volume `end`.

    Arrays are over the mesh's cells. `weights` turn their resistivity into the bed's resistance.
    """

    def __init__(self, bed: MeshBed, history: History, exponents: NDArray, tolerance: float) -> None:
        self._bed, self._history, self._tolerance = bed, history, tolerance
        self._resistivity, self._unit = history.resistivity.of, np.sqrt(tolerance)
        self._pores = bed.porosity * bed.mesh.volumes
        self.filled = np.isfinite(history.arrivals) * 1.0
        self.volume = self._since = self.end = self._turn = 0.0
        self._exponents, self._was_full = exponents, self.filled == 1
        self._initial = exponents.sum(0)
        self._solved_for = np.ones(len(self.filled))
        pattern = pattern_of(bed, self._solved_for)
        self.weights = resistance_weights(bed, pattern, self._solved_for)
        self._enter(history.add(Epoch(0.0, self._solved_for, self.filled), pattern))
        # A channel may drip when little of the bed is wet, and then sets the pace at first.
        pores = float(self._pores.sum())
        self._first_drip = next((age for age, share in self._filling.drip(pores) if share), 0.0) or pores
        self._renew(exponents, _WETTED * self._unit * self._first_drip, exponents)

    def _enter(self, meshed: MeshedNetwork) -> None:
        epoch, self.meshed = self._history.epochs[-1], meshed
        self._filling = Filling(meshed.network, epoch.filled[meshed.cells], epoch.start, closed=True)
        self._is_open = meshed.network.throughflow[meshed.places] > 0

    @property
    def is_wetting(self) -> bool:
        return bool((self._is_open & (self.filled < 1)).any())

    @property
    def held(self) -> float:
        return float(self._pores @ self.filled)

    def filled_at(self, volume: float) -> NDArray:
        if not self.is_wetting:
            return self.filled
        return self._filling.poured(volume).filled[self.meshed.places]

    def resistance(self, exponents: NDArray, filled: NDArray) -> float:
        return float(self.weights @ self._resistivity(exponents, filled))

    def drift(self, old: NDArray, new: NDArray) -> float:
        """How unevenly the resistivity changes between two exponents, over what a span allows."""
        before, after = (self._resistivity(exponents, self.filled) for exponents in (old, new))
        return self._unevenness(before, after) / (_DRIFT * self._unit)

    def _unevenness(self, old: NDArray, new: NDArray) -> float:
        """The root mean square of the relative change, where it counts and less a common factor.

        A path that opens counts by the flow that it would take, however little it had.
        """
        old, new = old / (self.weights @ old), new / (self.weights @ new)
        return float(np.sqrt(self.weights @ ((new - old) ** 2 / new)))

    def steepness(self, exponents: NDArray) -> float:
        """The mean square of the exponent's step from cell to cell along the flow, where the bed resists.

        Only steps within one material count, between cells that started alike.
        """
        network, cells = self.meshed.network, self.meshed.cells
        up, down = cells[network.upwind], cells[network.downwind]
        now = exponents.sum(0)
        counted = np.minimum(self.filled[up], self.filled[down]) == 1
        counted &= self._history.resistivity.alike(up, down)
        counted &= np.isclose(self._initial[up], self._initial[down], 0.1, 0)
        parts = self.weights * self._resistivity(exponents, self.filled)
        shares = parts[up] / parts.sum() * network.flows / (network.throughflow[network.upwind] + 1e-300)
        return float(shares @ (np.minimum((now[up] - now[down]) ** 2, _MOST_STEP**2) * counted))

    def arrivals_by(self, volume: float) -> NDArray:
        """As the history's, once that much has been injected."""
        arrivals = self._history.arrivals
        if self.is_wetting:
            poured, places, arrivals = self._filling.poured(volume), self.meshed.places, arrivals.copy()
            level, rise = poured.level[places], poured.rise[places]
            wetted = (level >= 0.5) & np.isinf(arrivals)
            ages = volume - (level[wetted] - 0.5) / np.maximum(rise[wetted], 1e-300)
            arrivals[wetted] = np.maximum(ages, self.volume)
        return arrivals

    def move_to(self, volume: float) -> None:
        self._history.arrivals, self.filled = self.arrivals_by(volume), self.filled_at(volume)
        self.volume = volume

    def review(self, exponents: NDArray) -> None:
        """Start a new span if this one is over, or if the bed has changed faster than expected."""
        drift, length = self.drift(self._exponents, exponents), self.volume - self._since
        if self.volume < self.end - 1e-6 * self._planned and drift < 1.5:
            return
        pores = self._unit * min(self._pores.sum(), max(self._first_drip, self.volume))
        span = min(2 * self._planned, self._planned / (self._turn + 1e-9), length / (drift + 1e-9))
        span = max(span, self._planned / 3, _SHORTEST * pores)
        if kept := self._pores @ (self.filled_at(self.volume + span) - self.filled):
            span *= min(_WETTED * pores / kept, 1.0)
        span = self._with_little_rise(exponents, span)
        ahead = min(span / 2 / length, 1.0) if length > 0 else 0.0
        self._renew(exponents, span, exponents + (exponents - self._exponents) * (ahead * self._was_full))
        self.end = self.volume + self._with_little_rise(exponents, span)

    def _with_little_rise(self, exponents: NDArray, span: float) -> float:
        """Shortened, where the front runs into cells that pass air far more readily than liquid."""
        if self.is_wetting:
            most = self.resistance(exponents, self.filled) * (1 + _RISE * self._unit)
            for _ in range(_MOST_CUTS):
                if self.resistance(exponents, self.filled_at(self.volume + span)) <= most:
                    break
                span *= 0.7
        return span

    def _renew(self, exponents: NDArray, span: float, halfway: NDArray) -> None:
        self._since, self.end, self._planned = self.volume, self.volume + span, span
        self._exponents, self._was_full, self._turn = exponents, self.filled == 1, 0.0
        filled = self.filled_at(self.volume + span / 2)
        resistivity = self._resistivity(halfway, filled)
        if self._unevenness(self._solved_for, resistivity) < self._tolerance:
            return
        pattern, self._solved_for = pattern_of(self._bed, resistivity), resistivity
        # What the old weights miss is four times what they did at the end of their span.
        missed = 0.0 if self.is_wetting else abs(self.weights @ resistivity / pattern.resistance - 1) / 4
        self.weights = resistance_weights(self._bed, pattern, resistivity)
        turn = self._difference(pattern.unit_flows, filled)
        self._turn = max(turn / _TURN, np.sqrt(missed)) / self._unit
        if turn > self._tolerance / 4:
            self._history.drips += self._filling.drip(self.volume)
            self._enter(self._history.add(Epoch(self.volume, resistivity, self.filled), pattern))

    def _difference(self, flows: NDArray, filled: NDArray) -> float:
        """From the present pattern, on the faces that liquid crosses."""
        faces = self._bed.mesh.faces
        is_wet = self._bed.inlet | (filled[np.where(flows > 0, faces.first, faces.second)] == 1)
        return float(np.abs(flows - self.meshed.unit_flows) @ is_wet / (np.abs(flows) @ is_wet))

    def finish(self) -> None:
        """The last pattern holds for good."""
        self._history.drips += self._filling.drip(self.volume + 1e3 * self._pores.sum())

    def snapshot(self) -> State:
        return {name: getattr(self, name) for name in _SAVED}

    def restore(self, saved: SavedState) -> None:
        """After the history."""
        vars(self).update(saved.load())
        self._enter(self._history.meshed(len(self._history.epochs) - 1))
