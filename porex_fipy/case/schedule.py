"""A value that changes with time: a list of steps, or a measured table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator, ValidationInfo

from porex_fipy.case.values import COUNTS, counted_in, or_bed_volumes, or_weight
from porex_fipy.errors import InputError
from porex_fipy.files.toml import nested
from porex_fipy.files.units import Quantity, to_si
from porex_fipy.typing import Values

_Reader = Callable[[object], Quantity]


@dataclass(frozen=True, eq=False)
class Schedule:
    """From `times[i]` the value is `values[i]`, held until the next time or, with `ramps`, joined to it.

    The first time is zero. Among ramps, a time that stands twice is a step.
    `units` are those in which the values were typed, and `typed` has those of each step's time and value.
    A time in pore or bed volumes stays that count, until a `Clock` makes seconds of it.
    """

    times: NDArray
    values: NDArray
    ramps: bool = False
    units: tuple[str, ...] = ()
    file: Path | None = None
    typed: tuple[tuple[str | None, str | None], ...] = ()

    @staticmethod
    def constant(value: float) -> Schedule:
        unit = getattr(value, "unit", None)
        return Schedule(np.zeros(1), np.array([float(value)]), units=() if unit is None else (unit,))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Schedule)
            and self.ramps == other.ramps
            and np.array_equal(self.times, other.times)
            and np.array_equal(self.values, other.values)
            and self.counts == other.counts
        )

    @property
    def counts(self) -> tuple[str | None, ...]:
        """For each time "PV", "BV" or None. Empty if all are seconds."""
        counts = tuple(counted_in(unit) for unit, _ in self.typed)
        return counts if any(counts) else ()

    def steps(self) -> list[list[Quantity]]:
        """Each time and value, with the unit that it was typed in."""
        typed = self.typed or [(None, next(iter(self.units), None))] * len(self.times)
        rows = zip(self.times, self.values, typed, strict=True)
        return [[Quantity(time, units[0]), Quantity(value, units[1])] for time, value, units in rows]

    def scaled(self, factor: Values) -> Schedule:
        typed = tuple((unit, None) for unit, _ in self.typed)
        return replace(self, values=self.values * factor, units=(), typed=typed)

    def starting_at(self, time: float) -> Schedule:
        """Zero before that time, which may be infinite."""
        if time == 0 or time == np.inf:
            return Schedule.constant(0) if time else self
        later, knots = self.times > time, [0.0, time, time] if self.ramps else [0.0, time]
        values = [0.0] * (len(knots) - 1) + [self.at(time)]
        return Schedule(
            np.append(knots, self.times[later]), np.append(values, self.values[later]), self.ramps
        )

    def converted(self, factor_of: Callable[[str | None], float], unit: str) -> Schedule:
        """In `unit`, with each value times the factor for the unit that it was typed in."""
        units = [own for _, own in self.typed] or [next(iter(self.units), None)]
        return replace(self.scaled(np.array([factor_of(own) for own in units])), units=(unit,))

    @cached_property
    def slopes(self) -> NDArray:
        lengths = np.diff(self.times)
        return np.append(np.diff(self.values) / np.where(lengths > 0, lengths, np.inf) * self.ramps, 0.0)

    @cached_property
    def _integrals(self) -> NDArray:
        lengths = np.diff(self.times)
        return np.append(0.0, np.cumsum((self.values[:-1] + self.slopes[:-1] * lengths / 2) * lengths))

    @property
    def onset(self) -> float:
        """Until when it is zero."""
        piece = np.searchsorted(self._integrals, 0.0, side="right") - 1
        return float(self.times[piece]) if self.values[piece:].any() else np.inf

    def _piece(self, time: Values) -> NDArray:
        return np.searchsorted(self.times, time, side="right") - 1

    def at(self, time: Values, within: float | None = None) -> Any:
        """The value at `time`. At a step, `within` is a time on the side that is meant."""
        piece = self._piece(time if within is None else within)
        return np.maximum(self.values[piece] + self.slopes[piece] * (time - self.times[piece]), 0.0)

    def line_from(self, times: NDArray) -> NDArray:
        """The value and the slope just after each of `times`, as (2, time)."""
        return np.array([self.at(times), self.slopes[self._piece(times)]])

    def highest(self, until: float) -> float:
        """The highest value before `until`. Of an inlet, this is the C0 of every C/C0 and breakthrough."""
        return float(self.levels(until).max())

    def levels(self, until: float) -> NDArray:
        """The values at the start and at each corner before `until`, and the one that is then reached."""
        count = max(int(np.searchsorted(self.times, until)), 1)
        if not self.ramps or count == len(self.times):
            return self.values[:count]
        return np.append(self.values[:count], self.at(until, within=self.times[count - 1]))

    def integral(self, time: Values) -> Any:
        piece = self._piece(time)
        elapsed = time - self.times[piece]
        return self._integrals[piece] + (self.values[piece] + self.slopes[piece] * elapsed / 2) * elapsed

    def time_of(self, integral: Values) -> Any:
        """When the integral first reaches a value; infinity if it never does."""
        piece = np.maximum(np.searchsorted(self._integrals, integral) - 1, 0)
        rest, value = integral - self._integrals[piece], self.values[piece]
        mean = (value + np.sqrt(np.maximum(value**2 + 2 * self.slopes[piece] * rest, 0))) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.times[piece] + np.where(rest > 0, rest / mean, 0.0)

    def jumps(self, shorter_than: float) -> NDArray:
        """The times of steps, and of steep ramps that last less than `shorter_than`."""
        change = np.abs(np.diff(self.values))
        if not self.ramps:
            return self.times[1:][change > 0]
        steep = (np.diff(self.times) < shorter_than) & (change > 0.2 * self.values.max())
        steep |= (np.diff(self.times) == 0) & (change > 0)
        return np.union1d(self.times[:-1][steep], self.times[1:][steep])


def carried_amount(flow: Schedule, concentration: Schedule, times: NDArray) -> NDArray:
    """∫ flow × concentration dt between successive `times`."""
    knots = np.union1d(flow.times, concentration.times)
    points = np.union1d(times, knots[(knots > times[0]) & (knots < times[-1])])
    middle, length = (points[1:] + points[:-1]) / 2, np.diff(points)
    # Two Gauss points are exact for a product of ramps.
    nodes = middle + np.array([[-0.5], [0.5]]) * length / np.sqrt(3)
    pieces = (flow.at(nodes) * concentration.at(nodes)).mean(0) * length
    return np.bincount(np.searchsorted(times, points[:-1], side="right") - 1, pieces, len(times) - 1)


def schedule(role: str, like: str | None, *, counts: bool = False) -> PlainValidator:
    """A validator for one value, a list of [time, value] steps, or a table `{file = ...}`.

    With `counts`, pore and bed volumes may stand for a time, and for the volume in a flow rate.
    A flow rate may be by weight, and then stays in kg/s.
    """

    def read_time(time: object) -> Quantity:
        return or_bed_volumes(time, "s") if counts else to_si(time, "s")

    def read_value(value: object) -> Quantity:
        return or_weight(value, like, counts=counts) if like == "m^3/s" else to_si(value, like)

    def validate(given: object, info: ValidationInfo) -> Schedule:
        if isinstance(given, Schedule):
            return given
        if isinstance(given, Mapping):
            made = _from_table(given, role, like, info, counts and role == "inlet")
        elif isinstance(given, list | tuple | np.ndarray):
            made = _from_steps(given, read_time, read_value)
        else:
            made = Schedule.constant(read_value(given))
        if (made.values < 0).any():
            time = made.steps()[made.values.argmin()][0]
            when = f" at {time:g} {counted_in(time.unit) or 's'}" if len(made.times) > 1 else ""
            raise InputError(f"must be zero or more, but is negative{when}")
        return made

    return PlainValidator(validate)


def _from_steps(steps: Sequence[Any] | NDArray, read_time: _Reader, read_value: _Reader) -> Schedule:
    if len(steps) == 0 or any(np.ndim(np.array(step, dtype=object)) != 1 or len(step) != 2 for step in steps):
        raise InputError('a schedule is a list of [time, value] pairs: [["0 s", ...], ["10 s", ...]]')
    times = [read_time(time) for time, _ in steps]
    values = [read_value(value) for _, value in steps]
    clocks = [[time for time in times if not time or counted_in(time.unit) == own] for own in (None, *COUNTS)]
    if min(times) < 0 or any((np.diff(own) <= 0).any() for own in clocks):
        raise InputError("the times of a schedule must start at zero or later, and rise. Sort the steps")
    if times[0] > 0:
        times, values = [Quantity(0.0), *times], [Quantity(0.0), *values]
    units = tuple(dict.fromkeys(value.unit for value in values if value.unit is not None))
    typed = tuple((time.unit, value.unit) for time, value in zip(times, values, strict=True))
    return Schedule(np.array(times, dtype=float), np.array(values, dtype=float), units=units, typed=typed)


def _from_table(
    keys: Mapping[str, object], role: str, like: str | None, info: ValidationInfo, counts: bool
) -> Schedule:
    from porex_fipy.files.tables.curves import read_counted_curve, read_curve
    from porex_fipy.files.tables.source import TableSource, keys_only

    source = nested(TableSource, keys, info)
    with keys_only():
        times, values, unit, count = (
            read_counted_curve(source, role, like) if counts else (*read_curve(source, role, like), None)
        )
    later = times > 0
    first = values[max(int(np.sum(~later)) - 1, 0)]
    times, values = np.append(0.0, times[later]), np.append(first, values[later])
    return Schedule(times, values, True, (unit,), source.file, ((count, unit),) * len(times) if count else ())
