"""The report that `porex fit` prints."""

from __future__ import annotations

import math
import textwrap

from porex_fipy.fitting.outcome import Estimate, Fit
from porex_fipy.report.display import number


def describe(fit: Fit) -> str:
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
    for note in fit.notes:
        lines += ["", textwrap.fill(note, 100, break_long_words=False, break_on_hyphens=False)]
    return "\n".join(lines)


def _uncertainty(estimate: Estimate) -> tuple[str, str]:
    if estimate.on_bound:
        return "-", f"on the {estimate.on_bound} bound"
    if math.isinf(estimate.stderr):
        return "-", "not determined"
    return number(float(f"{estimate.stderr:.2g}")), " to ".join(map(number, estimate.interval))


def aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
