"""Measured concentrations, one series per solute, in SI."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal

from numpy.typing import NDArray

from porex_fipy.tables.source import TableSource, Text
from porex_fipy.units import quantity


class Measurements(TableSource):
    """A table of concentrations against time, volume or pore volumes."""

    label: Text | None = None
    """Legend text."""
    position: Annotated[float, quantity("m", zero=True)] | None = None
    """The depth of the measurement, if it is not the outlet."""
    density: Annotated[float, quantity("kg/m^3")] | None = None
    """Of the liquid: turns collected mass into volume, and mg/g into mg/L or back."""
    baseline: Text | None = None
    """The reading for clean liquid, which is subtracted: "first" (row) or a quantity."""


@dataclass(frozen=True)
class Series:
    """One solute's measurements in SI. `start` equals `end` for point samples, and differs for vials."""

    solute: str
    axis: Literal["time", "volume", "pore_volumes"]
    start: NDArray
    end: NDArray
    value: NDArray
    error: NDArray | None
    relative: bool
    """Whether `value` and `error` are C/C0, to be multiplied by the inlet concentration."""
    axis_unit: str
