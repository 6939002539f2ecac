"""One solute's dispersion along the links of a network."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


class DispersionPart(NamedTuple):
    """By one coefficient, which scales with that `power` of the flow.

    `links` and `inlet` are two-point conductances, and `cross` gives the rest of each link's flux.
    """

    links: NDArray
    inlet: NDArray
    cross: sparse.csr_array | None
    power: int


class Dispersion(NamedTuple):
    parts: list[DispersionPart]
    links: int

    def conductances(self, flow: float, links: Any = slice(None)) -> NDArray:
        terms = [part.links[links] * flow if part.power else part.links[links] for part in self.parts]
        return sum(terms[1:], terms[0]) if terms else np.broadcast_to(0.0, self.links)[links]
