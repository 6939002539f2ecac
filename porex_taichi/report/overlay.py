"""The continuum outlet curves that the live view draws behind the pore-scale ones."""

from pathlib import Path

from porex_fipy.studies.compare.curves import Curve, Curves, curves_of
from porex_fipy.studies.compare.pairing import common_solutes
from porex_fipy.studies.compare.reading import read_curves
from porex_taichi.case.case import Case

Overlay = dict[str, Curve]


def load_overlay(case: Case, source: Path) -> Overlay:
    """The outlets of a result folder, or of a continuum case that is run first, by the solutes of `case`."""
    if source.suffix.lower() == ".toml" and not source.is_dir():
        from porex_fipy import load_case, simulate

        other = curves_of(simulate(load_case(source)), str(source))
    else:
        other = read_curves(source)
    own = Curves("the pore-scale case", [], {name: case.solute_unit(name) for name in case.solutes})
    return {name: other.outlet(theirs) for name, theirs in common_solutes(own, other).items()}
