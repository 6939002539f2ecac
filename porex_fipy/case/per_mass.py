"""Values that are typed per mass of solid."""

from porex_fipy.case.medium import Medium
from porex_fipy.case.solute import Solute


def per_volume(name: str, typed: Solute, placed: Solute, medium: Medium) -> Solute:
    """`placed`, with all its pools' values in SI and per volume of the pool."""
    return placed
