"""A concentration against depth, known within the cells as well as on average."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.schedule import Schedule
from porex_fipy.solvers.stepping.curve import Curve, ends_from_means


def over_depth(edges: NDArray, means: NDArray, sizes: NDArray, borders: NDArray) -> Curve:
    """A curve whose time is the depth. Each slab's mean is over its size, and `borders` start new layers."""
    widths = np.diff(edges)
    layers = [ends_from_means(widths[a:b], means[a:b]) for a, b in pairwise([0, *borders, len(means)])]
    first, last = (np.concatenate(ends) for ends in zip(*layers, strict=True))
    density = Schedule(edges[:-1], sizes / widths)
    return Curve(edges, first, means, last, density, (0.0, np.inf), max(float(first[0]), 0.0))
