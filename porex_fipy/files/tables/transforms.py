"""The functions of a concentration, or of C/C0, that a column may hold in its place."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Form:
    """A column holds y = x, y = `constant` − x, y = 1 / x or y = ln(x) / `constant`."""

    kind: Literal["plain", "complement", "reciprocal", "logarithm"] = "plain"
    constant: float = 1.0

    @property
    def falls(self) -> bool:
        """Whether y falls as x rises, so that ">" marks a result below the detection limit."""
        return self.kind in ("complement", "reciprocal") or self.constant < 0

    @property
    def spans_decades(self) -> bool:
        """Whether the scatter of x is a factor, rather than an amount."""
        return self.kind in ("reciprocal", "logarithm")

    def inverse(self, written: float) -> float:
        """x from y. It is infinite where no concentration gives y."""
        if self.kind == "complement":
            return self.constant - written
        if self.kind == "reciprocal":
            return math.inf if written <= 0 else 1 / written
        if self.kind == "logarithm":
            return math.inf if abs(self.constant * written) > 100 else math.exp(self.constant * written)
        return written

    def propagate(self, errors: NDArray | float, values: NDArray) -> NDArray:
        """The errors of x = `values`, from those of y."""
        if self.kind == "logarithm":
            return errors * abs(self.constant) * values
        return errors * (values**2 if self.kind == "reciprocal" else np.ones_like(values))

    def share(self, shares: NDArray | float, values: NDArray) -> NDArray:
        """The errors of x from relative ones. A share of a logarithm means nothing, so it is one of x."""
        return shares * np.abs(self.constant - values if self.kind == "complement" else values)

    def text(self, of: str) -> str:
        if self.kind == "logarithm":
            name = {1.0: "ln", math.log(2): "log2"}.get(abs(self.constant), "log10")
            return f"{'-' * self.falls}{name}({of})"
        return {"plain": of, "complement": f"1-{of}", "reciprocal": "C0/C"}[self.kind]


PLAIN = Form()


def log_scale(values: NDArray, measured: NDArray) -> NDArray:
    """log10, which goes on as a line below a hundredth of the lowest sample, so that zero has a distance."""
    floor = measured.min() / 100
    return (np.log(np.maximum(values, floor)) + np.minimum(values / floor - 1, 0)) / np.log(10)


def error_bars(values: NDArray, errors: NDArray | None, logarithmic: bool) -> NDArray | None:
    """The lengths below and above each value. The error of a logarithm is a factor either way."""
    if errors is None or not logarithmic:
        return errors
    return values * np.abs(np.expm1(np.outer([-1, 1], np.minimum(errors / values, 30))))
