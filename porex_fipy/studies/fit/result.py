"""What `fit` returns."""

import math
import textwrap
from dataclasses import dataclass

from numpy.typing import NDArray

from porex_fipy.case.case import Case
from porex_fipy.files.results.display import aligned, number
from porex_fipy.files.tables.transforms import log_scale
from porex_fipy.typing import Json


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
class FittedSeries:
    """A solute or a gauge of one table beside the fitted model, in its units. Points have `start == end`."""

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
    quantity: str = ""
    """The solute; for a profile such as "total dye" or "dye.carbon"; without a solute, "cup weight"."""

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
    comparisons: list[FittedSeries]
    numerics: dict[str, Json]

    @property
    def case(self) -> Case:
        """The first, or only, experiment with the fitted values."""
        return next(iter(self.cases.values()))

    @property
    def points(self) -> int:
        return sum(len(comparison.measured) for comparison in self.comparisons)

    def __repr__(self) -> str:
        return _describe(self)


def _describe(fit: Fit) -> str:
    rows = [["key", "value", "stderr", "95 % interval", "unit"]]
    rows += [[name, number(e.value), *_uncertainty(e), e.unit] for name, e in fit.parameters.items()]
    measure = "sum of squares" if fit.chi_squared is None else "chi-squared"
    lines = [
        aligned(rows),
        "",
        f"{fit.points} samples, {fit.degrees_of_freedom} degrees of freedom: "
        f"{measure} {number(fit.ssr)}, AIC {fit.aic:.1f}",
    ]
    said = (f"{c.label}: {'; '.join(c.conventions)}" for c in fit.comparisons if c.conventions)
    lines += dict.fromkeys(said)
    if not all(c.solute for c in fit.comparisons):  # a sum over several units says little
        rows = [["series", "table", "samples", "RMS difference", "unit"]]
        for c in fit.comparisons:
            table = f"{c.experiment}: " * (len(fit.cases) > 1) + c.label
            rms = number(float(f"{math.sqrt(c.residuals @ c.residuals / len(c.end)):.3g}"))
            rows.append([c.quantity, table, str(len(c.end)), rms, "log10" if c.logarithmic else c.unit])
        lines += ["", aligned(rows)]
    for note in fit.notes:
        lines += ["", textwrap.fill(note, 100, break_long_words=False, break_on_hyphens=False)]
    return "\n".join(lines)


def _uncertainty(estimate: Estimate) -> tuple[str, str]:
    if estimate.on_bound:
        return "-", f"on the {estimate.on_bound} bound"
    if math.isinf(estimate.stderr):
        return "-", "not determined"
    return number(float(f"{estimate.stderr:.2g}")), " to ".join(map(number, estimate.interval))
