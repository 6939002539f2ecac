"""The liquid film around the grains."""

from typing import NamedTuple

from porex_fipy.case.medium import Medium
from porex_fipy.case.pool import Pool
from porex_fipy.case.solute import Solute
from porex_fipy.typing import Values


class Film(NamedTuple):
    """k_c is `coefficient` at the reference flow. Its `share` follows the flow, to the power `exponent`."""

    coefficient: Values
    share: Values = 0.0
    exponent: float = 0.0


def film_of(key: str, pool: Pool, solute: Solute, radius: float | None, medium: Medium) -> Film:
    """Of a placed pool that has a `transfer_coefficient`, for its grains of that radius."""
    given: Values = getattr(pool, "transfer_coefficient")  # noqa: B009
    return Film(given)
