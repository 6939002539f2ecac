"""Quantities as people type them, converted to SI at the edge."""

# ruff: noqa: F401
from porex_fipy.files.units.quantities import Quantity, parse_number, quantity, to_si, unit_of
from porex_fipy.files.units.reading import checked_unit, is_concentration, same_dimension, scale_of, si_unit
