"""One solute's dispersion along the links of a network."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.terms.typing import Sparse

Selection = slice | NDArray
"""Some of a network's links."""


class DispersionPart(NamedTuple):
    """The dispersion by one coefficient, which scales with that `power` of the flow.

    `links` and `inlet` are two-point conductances, and `cross` gives the rest of each link's flux.
    """

    links: NDArray
    inlet: NDArray
    cross: Sparse | None
    power: int


class Dispersion(NamedTuple):
    """The sum of `parts`, on a network with that many `links`."""

    parts: list[DispersionPart]
    links: int

    def conductances(self, flow: float, links: Selection = slice(None)) -> NDArray:
        terms = [part.links[links] * flow if part.power else part.links[links] for part in self.parts]
        return sum(terms[1:], terms[0]) if terms else np.broadcast_to(0.0, self.links)[links]
