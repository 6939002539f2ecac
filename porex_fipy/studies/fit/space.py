"""The coordinates in which a fit moves: about one for a factor of e, whatever the key."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from porex_fipy.files.units import Quantity
from porex_fipy.studies.keys import Key, KeyPath

REACH = np.log(1e6)
"""How far a parameter may move from its start, towards a side that has no bound."""


@dataclass(frozen=True)
class Transform:
    """From a value to its coordinate: log if it is positive, logit for a share of `size`, or else asinh.

    The value counts from `zero`.
    """

    kind: Literal["positive", "share", "signed"]
    size: float = 1.0
    zero: float = 0.0

    def coordinate(self, value: float) -> float:
        ratio = (value - self.zero) / self.size
        with np.errstate(divide="ignore"):
            if self.kind == "share":
                return float(logit(np.clip(ratio, 0, 1)))
            return float(np.log(max(ratio, 0)) if self.kind == "positive" else np.arcsinh(ratio))

    def value(self, coordinate: float) -> float:
        with np.errstate(over="ignore"):
            return self.zero + self.size * float(
                {"positive": np.exp, "share": expit, "signed": np.sinh}[self.kind](coordinate)
            )


@dataclass(frozen=True)
class Parameter:
    """One number, in SI, which is `keys[i]` of the i-th experiment."""

    name: str
    keys: dict[int, Key]
    start: float
    lower: float
    upper: float
    transform: Transform

    @property
    def key(self) -> Key:
        return next(iter(self.keys.values()))


@dataclass(frozen=True)
class Total:
    """Parameters, by their index, that add up to `value`."""

    members: list[int]
    value: float


class Space:
    """A coordinate for each parameter, except for the last of each total.

    A member of a total takes a share of the range that the members before it and all bounds leave.
    """

    def __init__(self, parameters: list[Parameter], totals: list[Total]) -> None:
        self.parameters, self.totals = parameters, totals
        tied = {index for total in totals for index in total.members}
        self.single = [index for index in range(len(parameters)) if index not in tied]
        singles = [parameters[index] for index in self.single]
        start = [p.transform.coordinate(p.start) for p in singles]
        limits = [(p.transform.coordinate(p.lower), p.transform.coordinate(p.upper)) for p in singles]
        for total in totals:
            rest = total.value
            for place, index in enumerate(total.members[:-1]):
                low, high = self._range(total, place, rest)
                share = (parameters[index].start - low) / (high - low)
                share = share if 1e-6 < share < 1 - 1e-6 else np.clip(share, 0.05, 0.95)
                rest -= low + share * (high - low)
                start.append(float(logit(share)))
                limits.append((-np.inf, np.inf))
        self.start = np.array(start)
        lower, upper = np.array(limits).T
        self.lower = np.where(np.isfinite(lower), lower, self.start - REACH)
        self.upper = np.where(np.isfinite(upper), upper, self.start + REACH)

    def _range(self, total: Total, place: int, rest: float) -> tuple[float, float]:
        own, *later = (self.parameters[index] for index in total.members[place:])
        low = max(own.lower, rest - sum(p.upper for p in later))
        return low, min(own.upper, rest - sum(p.lower for p in later))

    def values(self, point: NDArray) -> NDArray:
        """The parameters in SI."""
        values, coordinates = np.empty(len(self.parameters)), iter(point)
        for index in self.single:
            parameter, coordinate = self.parameters[index], next(coordinates)
            # Round-off must not carry a value on a bound across it.
            bounds = {parameter.transform.coordinate(b): b for b in (parameter.lower, parameter.upper)}
            values[index] = bounds.get(coordinate, parameter.transform.value(coordinate))
        for total in self.totals:
            rest = total.value
            for place, index in enumerate(total.members[:-1]):
                low, high = self._range(total, place, rest)
                values[index] = low + expit(next(coordinates)) * (high - low)
                rest -= values[index]
            values[total.members[-1]] = rest
        return values

    def changes(self, index: int, point: NDArray) -> dict[KeyPath, object]:
        """To the `index`-th experiment."""
        return {
            parameter.keys[index].path: Quantity(value, parameter.keys[index].unit or None)
            for parameter, value in zip(self.parameters, self.values(point), strict=True)
            if index in parameter.keys
        }

    def derivatives(self, point: NDArray) -> NDArray:
        """(parameter, coordinate): how the values change with the coordinates."""
        steps = 1e-5 * np.eye(len(point))
        return np.array([self.values(point + step) - self.values(point - step) for step in steps]).T / 2e-5

    def inside(self, point: NDArray) -> NDArray:
        return np.clip(point, self.lower, self.upper)
