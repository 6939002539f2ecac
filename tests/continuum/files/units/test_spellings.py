import itertools
import re
import string

import pint
import pytest
from continuum.files.units import definitions as d

from porex_fipy import InputError, Solute
from porex_fipy.files.units import (
    checked_unit,
    is_concentration,
    same_dimension,
    scale_of,
    si_unit,
    to_si,
    vocabulary,
)
from porex_fipy.files.units.definitions import registry
from porex_fipy.files.units.reading import AmbiguousUnit
from porex_fipy.report.display import amount_unit

KINDS = {
    "m": d.LENGTHS,
    "s": d.TIMES,
    "kg": d.MASSES,
    "m^3": d.VOLUMES,
    "m^3/s": d.FLOWS,
    "m/s": d.SPEEDS,
    "Pa": d.PRESSURES,
    "Pa*s": d.VISCOSITIES,
    "m^2": d.PERMEABILITIES,
}
CONCENTRATIONS = {
    "kg/m^3": d.MASS_CONCENTRATIONS,
    "mol/m^3": d.MOLAR_CONCENTRATIONS,
    "eq/m^3": d.EQUIVALENTS,
    "": d.SHARES,
    "CFU/m^3": {1e6: "CFU/mL|cfu/ml|CFU/ML", 1e4: "MPN/100 mL|CFU/100mL", 1e12: "10^6 CFU/mL"},
    "PFU/m^3": {1e6: "PFU/mL|pfu/ml"},
    "copies/m^3": {1e6: "copies/mL|gc/mL"},
    "1/m^3": {1e6: "cells/mL|#/mL|1/mL|/mL|per mL", 1e3: "oocysts/L"},
    "NTU": {1: "NTU|ntu|FNU"},
    "Bq/m^3": {1e3: "Bq/L|BQ/L", 37: "pCi/L|PCI/L"},
    "S/m": {1e-4: "uS/cm|µS/cm|US/CM", 0.1: "mS/cm|dS/m"},
}


def exactly(value):
    return pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize("like", KINDS | CONCENTRATIONS)
def test_units_have_their_defined_sizes(like):
    for text, scale in d.spellings((KINDS | CONCENTRATIONS)[like]):
        value = to_si(f"2.5 {text}", like)
        assert value == exactly(2.5 * scale), text
        # Results and fitted cases are written in the remembered unit, and read without the key.
        assert scale_of(value.unit) == exactly(scale) and same_dimension(value.unit, like), text
        assert checked_unit(value.unit, like) == value.unit


@pytest.mark.parametrize("like", CONCENTRATIONS)
def test_a_concentration_needs_no_hint_of_its_kind(like):
    for text, scale in d.spellings(CONCENTRATIONS[like]):
        solute = Solute(inlet=f"3 {text}")
        assert solute.inlet.values[0] == exactly(3 * scale), text
        assert is_concentration(solute.unit) and same_dimension(solute.unit, like), text
        assert scale_of(si_unit(solute.unit)) == exactly(1), text
        assert same_dimension(amount_unit(solute.unit).unit, f"({like or 1})*m^3"), text


def test_the_installed_pint_defines_every_listed_word():
    for sense in vocabulary._listed():
        assert registry().Quantity(1, sense.name).to_base_units().magnitude > 0


def test_unlike_concentrations_never_convert():
    assert not any(same_dimension(*pair) for pair in itertools.combinations(CONCENTRATIONS, 2))


@pytest.mark.parametrize(("unit", "scale"), [("gr/gal", d.GRAIN), ("Mg/m^3", 1e3), ("gr/L", 1e-3)])
def test_amounts_are_shown_in_the_mass_that_the_concentration_meant(unit, scale):
    assert amount_unit(Solute(unit=unit).unit).scale == exactly(scale)


@pytest.mark.parametrize(
    ("unit", "like", "either"),
    [
        ("ML", "m^3", (1e-6, 1e3)),
        ("Ml", "m^3", (1e-6, 1e3)),
        ("ML/h", "m^3/s", (1e-6 / d.HOUR, 1e3 / d.HOUR)),
        ("ML/D", "m^3/s", (1e-6 / d.DAY, 1e3 / d.DAY)),
        ("Ml/Day", "m^3/s", (1e-6 / d.DAY, 1e3 / d.DAY)),
        ("kg/ML", None, (1e6, 1e-3)),
        ("Mg", None, (1e-6, 1e3)),
        ("Mg/M3", None, (1e-6, 1e3)),
        ("ton", "kg", (1e3, 2000 * d.POUND)),
        ("mil", None, (1e-6, 1e-3, d.INCH / 1000)),
        ("MT", None, (1e3, 1)),
    ],
)
def test_two_meanings_are_refused_with_a_spelling_for_each(unit, like, either):
    with pytest.raises(AmbiguousUnit) as refusal:
        to_si(f"1 {unit}", like)
    offered = re.findall('"(.*?)"', str(refusal.value))[1:]
    assert [to_si(f"1 {text}", like) for text in offered] == exactly(either)


def test_capitals_say_nothing_in_a_heading_of_capitals():
    assert checked_unit("ML", "m^3", caseless=True) == "mL"
    with pytest.raises(AmbiguousUnit):
        checked_unit("ML/d", "m^3/s", caseless=True)


@pytest.mark.parametrize(
    ("unit", "like", "message"),
    [
        *((unit, "s", "not a known unit") for unit in ("hs", "hh", "dd", "ys")),
        ("pc", "m", "not a known unit"),
        ("md", "s", "a time is needed"),
        ("u", "kg", "a mass is needed"),
        ("oz", "m^3", "a volume is needed"),
        ("mm", "mol/L", "wrong dimension"),
        ("psia", "Pa", "absolute"),
        ("mg/L as CaCO3", None, 'Leave out "as CaCO3"'),
        ("°C", None, "offset"),
        ("C/C0", None, "not a known unit"),
        ("m/0 s", "m/s", "zero"),
        ("1/2 1/s", "1/s", "not a known unit"),
    ],
)
def test_what_is_refused_names_the_cause(unit, like, message):
    with pytest.raises(InputError, match=message):
        to_si(f"1 {unit}", like)


def test_no_two_letters_are_an_absurd_length_mass_or_time():
    sane = {"m": (1e-15, 2e3), "kg": (1.66e-27, 1e3), "s": (1e-12, 1e6 * d.YEAR), "m^3": (1e-18, 1e6)}
    found = 0
    for letters in itertools.product(string.ascii_letters, ["", *string.ascii_letters]):
        try:
            value = to_si("1 " + "".join(letters))
        except InputError:
            continue
        if (kind := si_unit(value.unit)) in sane:
            found += 1
            assert sane[kind][0] * 0.99 < value < sane[kind][1] * 1.01, letters
    assert found > 100


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("1.5 x 10^-9 m2/s", 1.5e-9),
        ("1,5×10⁻⁹ m²/s", 1.5e-9),
        ("2*10**(3) mm", 2),
        ("10^-9 m2/s", 1e-9),
        ("10⁶ CFU/mL", 1e12),
        ("10 m", 10),
        ("–3 cm", -0.03),
        ("1 g/mg·min", 1e3 / 60),  # a pseudo-second-order constant, as papers print it
        ("1 g/mg*min", 1e3 * 60),
        ("1 mL/min·cm⁻²", 1e-2 / 60),
        ("1 L/mg min-1", 1e3 / 60),
        ("1 mg/g (L/mg)^0.5", 1e-3 * 1e3**0.5),
        ("1 slug", d.POUND * 9.80665 / 0.3048),
        ("1 gill", d.GALLON / 32),
        ("1 cwt", 100 * d.POUND),
        ("1 nmi", 1852),
        ("1 λ", 1e-9),
        ("1 cs", 0.01),
        ("1 1/M", 1e-3),
        ("1 1/D", 1 / d.DAY),
        ("1 M/s", 1e3),
        ("1 kJ/mol", 1e3),
        ("1 (mg/g)(L/mg)^(1/2)", 1e-3 * 1e3**0.5),
        ("1 (mg/g)*(L/ug)^0.45", 1e-3 * 1e6**0.45),
    ],
)
def test_numbers_and_compound_units(typed, value):
    assert to_si(typed) == exactly(value)


@pytest.mark.parametrize("typed", ["100^2 m", "5² m", "1 000 m", "1 1 m", "2 3 m", "1 m22", "1 m/", "1 (m"])
def test_arithmetic_is_not_half_read(typed):
    with pytest.raises(InputError):
        to_si(typed)


@pytest.mark.parametrize(
    ("name", "like", "scale"),
    [
        ("grain", "kg", d.GRAIN),
        ("megaliter/minute", "m^3/s", 1e3 / 60),
        ("Mm", "m", 1e6),
        ("cup", "m^3", d.GALLON / 16),
    ],
)
def test_a_pint_quantity_keeps_pints_meaning(name, like, scale):
    assert to_si(pint.Quantity(2, name), like) == exactly(2 * scale)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"unit": "mg/L", "inlet": "5 ppb"}, 'inlet.*density.*"µg/L" for ppb'),
        ({"unit": "ppm", "limit": "1 mg/L"}, 'limit.*"mg/L" for ppm'),
        ({"unit": "mM", "inlet": "5 meq/L"}, "as many equivalents as its valence"),
        ({"unit": "mg/L", "inlet": "5 mM"}, "molar mass"),
        ({"unit": "furlongs per"}, "unit: .*not a known unit"),
    ],
)
def test_a_solute_keeps_to_one_kind_of_concentration(keys, message):
    with pytest.raises(InputError, match=message):
        Solute(**keys)


@pytest.mark.filterwarnings("error")
def test_ppt_warns_only_where_a_salinity_would_come_out_wrong():
    assert Solute(inlet="70 ppt", limit="4 ppt").limit == exactly(4e-12)
    assert Solute(unit="ppb", inlet="70 ppt").inlet.values[0] == exactly(7e-11)
    with pytest.warns(UserWarning, match="parts per trillion"):
        Solute(unit="%", inlet="35 ppt")
