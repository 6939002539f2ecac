"""Timing one `simulate`, with this porex or the release's, and what it says of its own error."""

import math
import time
import warnings
from typing import NamedTuple

from users_columns import draw

import porex_fipy as porex


class Timing(NamedTuple):
    """`stated` is the estimated error over the tolerance. `fault` says why a run gave no result."""

    seconds: float
    stated: float = math.nan
    warned: bool = False
    fault: str = ""

    @property
    def verdict(self):
        return self.fault or f"states {self.stated:.2g} of the tolerance" + " and WARNS" * self.warned

    def __str__(self):
        return f"{self.seconds:.3f} s, {self.verdict}"


class _OutOfTime(Exception):
    pass


def run(case, most_seconds=math.inf):
    """The Timing and the result, if any. A run that is stopped counts as `most_seconds`."""
    start = time.perf_counter()

    def progress(_):
        if time.perf_counter() - start > most_seconds:
            raise _OutOfTime

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = porex.simulate(case, progress)
    except _OutOfTime:
        return Timing(most_seconds, fault="stopped"), None
    except porex.InputError as error:
        return Timing(time.perf_counter() - start, fault=str(error)), None
    seconds = time.perf_counter() - start
    stated = float(max(numerics.error for numerics in result.numerics.values()) / case.run.tolerance)
    warned = stated > 1 or any("tolerance" in str(warning.message) for warning in caught)
    return Timing(seconds, stated, warned), result


def warm_up():
    """Rough runs of several kinds, so that no timed one pays for imports or compilation."""
    for seed in range(6):
        run(porex.Case(**draw(seed)).changed({"run.tolerance": 0.03, "run.cells": 16}))
