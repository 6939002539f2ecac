"""What `fit` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.tables.forms import log_scale


@dataclass(frozen=True)
class Estimate:
    """A fitted key, in `unit`. `stderr` is NaN on a bound, and infinite where the data cannot fix the key."""

    value: float
    stderr: float
    unit: str
    interval: tuple[float, float]
    """The 95 % confidence interval."""
    start: float
    on_bound: str | None


@dataclass(frozen=True)
class Comparison:
    """One solute of one table beside the fitted model, in the table's units. Points have `start == end`."""

    experiment: str
    solute: str
    label: str
    axis: str
    axis_unit: str
    unit: str
    start: NDArray
    end: NDArray
    measured: NDArray
    error: NDArray | None
    fitted: NDArray
    curve_axis: NDArray
    curve: NDArray
    band: NDArray
    """The half-width of the 95 % confidence band around `curve`."""
    logarithmic: bool = False
    """Whether the table gave logarithms. The values here have them undone, and were matched as log10."""
    conventions: tuple[str, ...] = ()
    """How the table was read, where another reading is common too."""

    @property
    def residuals(self) -> NDArray:
        """Measured less fitted; for a logarithmic table, their logarithms."""
        if self.logarithmic:
            return log_scale(self.measured, self.measured) - log_scale(self.fitted, self.measured)
        return self.measured - self.fitted


@dataclass(frozen=True, repr=False)
class Fit:
    """The best values with their uncertainties. `print(fit)` gives the report of `porex fit`."""

    parameters: dict[str, Estimate]
    correlations: dict[str, dict[str, float]]
    ssr: float
    """The sum of squared residuals: over their errors if there are any, and else in the tables' units."""
    chi_squared: float | None
    degrees_of_freedom: int
    aic: float
    converged: bool
    notes: list[str]
    cases: dict[str, Case]
    """Each experiment with the fitted values."""
    comparisons: list[Comparison]
    numerics: dict[str, dict[str, Any]]

    @property
    def case(self) -> Case:
        """The first, or only, experiment with the fitted values."""
        return next(iter(self.cases.values()))

    @property
    def points(self) -> int:
        return sum(len(comparison.measured) for comparison in self.comparisons)

    def __repr__(self) -> str:
        from porex_fipy.fitting.text import describe

        return describe(self)
