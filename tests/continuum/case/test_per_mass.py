"""Values per mass of solid, and in moles or equivalents, against sums done by hand."""

import numpy as np
import pint
import pytest

from porex_fipy import Bed, Case, InputError, Solute, exact, load_case, simulate
from porex_fipy.case.identity import identify
from porex_fipy.report.summary import summarise
from porex_fipy.studies.fit.case_text import case_text

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning")

COLUMN = {"length": 1, "area": 1, "porosity": 0.4, "bulk_density": "1.5 g/mL"}
HALVES = {"mesh": {"size": [1], "cells": [4]}, "area": 1, "regions": {"lower": {"x": [0.5, 1]}}}
TCE = {"inlet": "200 ug/L", "molar_mass": "131.39 g/mol", "valence": 2}


def case_of(pool, solute=TCE, bed=COLUMN):
    solutes = {"a": {**solute, "pools": {"p": {"rate": "instant", **pool}}}}
    return Case(bed=bed, flow={"rate": 1}, solutes=solutes, run={"duration": 1e-6, "frames": 1})


def start(case):
    """A moment's run, which shows what the bed holds and could hold."""
    if case.bed.mesh is None:
        case = case.changed({"run.cells": 4, "run.tolerance": 0.9})
    result = simulate(case)
    return result.ledgers["a"].initial, result._outcomes["a"].capacity


def test_two_kinds_of_site_are_each_per_mass_of_all_the_soil():
    pools = {
        "fast": {"partition": "0.2 L/kg", "rate": "instant"},
        "slow": {"partition": "0.4 mL/g", "rate": 0.5, "volume_fraction": 0.1},
    }
    solute = {"inlet": "1 mg/L", "dispersivity": 0.05, "pools": pools}
    case = Case(bed=COLUMN, flow={"darcy_flux": 0.4}, solutes={"a": solute}, run={"duration": 8})
    result = simulate(case)
    column = {"length": 1, "darcy_flux": 0.4, "porosity": 0.4, "dispersion": 0.05}
    expected = exact.breakthrough(result.time, **column, pools=[(np.inf, 0.3), (0.5, 0.6)])
    assert result.outlet["a"] / 1e-3 == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        *(
            {"partition": f"3395 {unit}"}
            for unit in (
                "(ug/g)(L/ug)^0.416",
                "(ug/g)(L/ug)^(1/n)",
                "(µg/g)/(µg/L)^n",
                "(UG/G)(L/UG)^N",
                "ug^(1-n) L^n/g",
                "ug^0.584 L^0.416/g",
                "ug1-1/n L1/n g-1",
                "µg¹⁻ⁿ Lⁿ g⁻¹",
                "(ug/g)/(ug/L)^0.42",
                "ug/g",
            )
        ),
        {"partition": "3395 L/g", "reference": "1 ug/L"},
        {"partition": f"{3.395 * 1000**0.416} (mg/g)(L/mg)^(1/n)"},
        {"partition": f"{3.395 * 1000**0.416} mg/g", "reference": "1 mg/L"},
        {"partition": f"{3395 * 131.39 ** (0.416 - 1)} (umol/g)(L/umol)^n", "reference": "7 mM"},
    ],
    ids=lambda keys: keys["partition"],
)
def test_freundlichs_k_is_typed_as_it_is_printed(keys):
    case = case_of({"isotherm": "freundlich", "exponent": 0.416, **keys})
    assert start(case)[1] == pytest.approx(1500 * 3395e-6 * 200**0.416 + 0.4 * 200e-6)


@pytest.mark.parametrize("unit", ["(ug/g)(L/ug)^0.5", "ug^0.5 L^0.5/g"])
def test_a_tabulated_k_keeps_its_number_when_the_exponent_changes(unit):
    case = case_of({"isotherm": "freundlich", "exponent": 0.5, "partition": f"100 {unit}"})
    changed = case.changed({"solutes.a.pools.p.exponent": 0.7})
    assert start(changed)[1] == pytest.approx(1500 * 100e-6 * 200**0.7 + 0.4 * 200e-6)


@pytest.mark.parametrize(
    ("loading", "kilograms"),
    [
        ("50 mg/g", 75),
        ("5 %", 75),
        ("2 mmol/g", 3000 * 0.13139),
        ("10 cmol/kg", 150 * 0.13139),
        ("10 meq/100g", 75 * 0.13139),
        ("10 cmolc/kg", 75 * 0.13139),
        ("10 cmol(+)/kg", 75 * 0.13139),
        ("2 g/L", 1.2),
        ("2 g/L bed", 2),
        ("2 eq/L of bed", 1000 * 0.13139),
        (pint.Quantity(50, "mg/g"), 75),
    ],
)
def test_a_loading_is_per_mass_or_volume_and_in_any_amount(loading, kilograms):
    assert start(case_of({"initial": loading, "rate": 0}))[0] == pytest.approx(kilograms)


def test_mass_moles_and_equivalents_mix_within_a_solute():
    pool = {"isotherm": "langmuir", "capacity": "1 mmol/g", "affinity": "1 L/meq", "mass": "2 mol"}
    solute = {"unit": "mg/L", "molar_mass": "40 g/mol", "valence": 2, "initial": "1 meq/L"}
    solute["inlet"] = [[0, "1.5 mM"], [1e-7, "50 mg/L"]]
    assert start(case_of(pool, solute)) == pytest.approx((0.08 + 0.4 * 0.02, 60 * 3 / 4 + 0.4 * 0.06))


def test_a_solute_in_shares_keeps_its_meaning_without_a_density():
    pool, solute = {"initial": "50 mg/kg", "rate": 0}, {"inlet": "5 ppm"}
    plain = case_of(pool, solute, {**COLUMN, "bulk_density": None})
    assert start(plain)[0] == pytest.approx(0.6 * 50e-6)
    # 75 g of solute, which is 75 mL of water.
    assert start(plain.changed({"bed.bulk_density": 1500}))[0] == pytest.approx(75e-6)
    with pytest.warns(UserWarning, match='initial.*"ppm" is read in the solute\'s own unit'):
        case_of({"initial": "50 ppm"}, solute)
    assert case_of(pool, {}).solutes["a"].unit == "mg/L"
    assert case_of(pool, {}).changed({"bed.bulk_density": None}).solutes["a"].unit == "mg/kg"


@pytest.mark.parametrize(
    ("bed", "initial", "kilograms"),
    [
        ({"porosity": 0.4, "solid_mass": {"default": 500, "lower": 800}}, {"lower": "1 g/kg"}, 0.8),
        ({"porosity": 0.4, "bulk_density": 1000}, {"default": "1 g/L", "lower": "1 g/kg"}, 0.3 + 0.5),
        ({"porosity": {"default": 0.8, "lower": 0.4}, "solid_mass": 800}, {"lower": "1 g/kg"}, 0.6),
        ({"porosity": 0.5, "grain_density": 2000}, ["1 g/kg", "2 g/kg", "3 g/kg", "4000 mg/kg"], 2.5),
        ({"solid_mass": 800, "grain_density": 2000}, pint.Quantity(np.arange(4.0), "g/kg"), 1.2),
        ({"solid_mass": 800, "grain_density": 2000}, "1 g/L", 0.4),
        (
            {"porosity": 0.5, "bulk_density": 900},
            {"mean": "1 g/kg", "log_std": 0, "correlation_length": 1},
            0.9,
        ),
    ],
)
def test_values_per_mass_vary_in_space(bed, initial, kilograms):
    case = case_of({"initial": initial, "rate": 0}, bed=HALVES | bed)
    assert start(case)[0] == pytest.approx(kilograms)


def test_a_file_holds_freundlichs_k(tmp_path):
    np.savetxt(tmp_path / "k.txt", [1, 2, 3, 4])
    k = {"file": tmp_path / "k.txt", "unit": "(ug/g)(L/ug)^0.5"}
    bed = HALVES | {"porosity": 0.4, "bulk_density": 1000}
    case = case_of({"isotherm": "freundlich", "exponent": 0.5, "partition": k}, bed=bed)
    assert start(case)[1] == pytest.approx(2.5e-3 * 200**0.5 + 0.4 * 200e-6)


def test_the_porosity_follows_from_the_densities():
    keys = {"length": "1.8 m", "diameter": "3.66 m", "solid_mass": "8500 kg", "grain_density": "0.803 g/mL"}
    assert Bed(**keys).porosity == pytest.approx(0.441, abs=5e-4)  # as in EPA's PSDM
    assert Bed(**keys, porosity=0.44).porosity == 0.44
    heavier = case_of({}, bed=keys).changed({"bed.solid_mass": "10 t"})
    assert heavier.bed.porosity == pytest.approx(1 - 0.559 * 10 / 8.5, abs=5e-4)
    with pytest.raises(InputError, match=r"porosity is 0\.3, but grain_density.*0\.441"):
        Bed(**keys, porosity=0.3)
    with pytest.raises(InputError, match=r"grain_density.*denser than the bed"):
        Bed(**keys | {"solid_mass": "20 t"})
    with pytest.raises(InputError, match="porosity is missing"):
        Bed(**keys | {"grain_density": None})


@pytest.mark.parametrize(
    ("keys", "moles"),
    [
        ({"unit": "mM"}, 1),
        ({"unit": "mg/L"}, None),
        ({"unit": "mg/L", "molar_mass": "40 g/mol"}, 25),
        ({"unit": "meq/L", "valence": -2}, 0.5),
        ({"unit": "ppm", "molar_mass": "40 g/mol"}, 25000),
        ({"unit": "CFU/mL", "molar_mass": "40 g/mol"}, None),
    ],
)
def test_moles_in_an_si_unit(keys, moles):
    assert Solute(**keys).moles == pytest.approx(moles)


FREUNDLICH = {"isotherm": "freundlich", "exponent": 0.5}


@pytest.mark.parametrize(
    ("pool", "solute", "message"),
    [
        (
            {"partition": "2 L/kg"},
            {},
            r"solutes\.a\.pools\.p\.partition.*bed\.bulk_density or bed\.solid_mass",
        ),
        ({"initial": "2 mg/g"}, {}, r"p\.initial.*bed\.bulk_density"),
        ({**FREUNDLICH, "partition": "2 mg/g"}, {}, r"p\.partition.*bed\.bulk_density"),
        ({"initial": "2 mmol/g"}, {}, r"p\.initial.*molar_mass"),
        ({"initial": "2 meq/g"}, {}, r"p\.initial.*molar_mass and valence"),
        ({"initial": "2 meq/g"}, {"molar_mass": 0.04}, r"p\.initial.*solute's valence"),
        ({"initial": "2 L/kg"}, {}, r"p\.initial.*wrong dimension"),
        ({"initial": "2 (mg/g)(L/mg)^n"}, {}, r"p\.initial.*Freundlich's K"),
        ({"partition": "2 (mg/g)(L/mg)^n"}, {}, r'p\.partition.*isotherm = "freundlich"'),
        ({"partition": "2 m"}, {}, r"p\.partition.*L/kg"),
        ({"partition": 0}, {}, "partition must be more than zero"),
        ({**FREUNDLICH, "partition": "2 (mg/g)(L/mg)^0.7"}, {}, r"partition.*do not fit exponent = 0\.5"),
        ({**FREUNDLICH, "partition": "2 (mg/g)(L/mmol)^n"}, {}, r"p\.partition.*molar_mass"),
        ({}, {"production": "1 mg/L"}, r"production.*\(mg/L\) / time"),
        ({}, {"production": "1 mM/h"}, "production.*molar_mass"),
        ({"pore_diffusivity": 1e-9, "radius": 1e-3}, {}, "pore_diffusivity needs grain_porosity"),
        ({"pore_diffusivity": 1e-9, "grain_porosity": 0.5}, {}, "pore_diffusivity needs the size"),
        ({"grain_porosity": 0.5, "rate": None, "rate_law": np.minimum}, {}, "rate_law.*grain_porosity"),
        ({"grain_porosity": 0.5}, {"solubility": "1 g/L"}, "solubility.*grain_porosity"),
    ],
)
def test_what_is_missing_or_does_not_fit_is_named(pool, solute, message):
    with pytest.raises(InputError, match=message):
        case_of(pool, {"inlet": "1 mg/L", **solute}, {**COLUMN, "bulk_density": None})


def test_a_checkpoint_tells_what_a_value_is_per():
    loadings = ("1 kg/kg", "1 kg/m^3", "1 kg/m^3 bed", "1 mol/kg", "1 eq/kg", "1 mol/m^3")
    identities = [str(identify(case_of({"initial": loading}))) for loading in loadings]
    assert len(set(identities)) == len(loadings)
    assert str(identify(case_of({"initial": "1000 mg/g"}))) == identities[0]


def test_the_usage_rate_and_loadings_of_a_sharp_front():
    pool = {"isotherm": "langmuir", "capacity": "20 mg/g", "affinity": "1 L/mg"}
    case = case_of(pool, {"inlet": "1 mg/L", "limit": "0.5 mg/L", "dispersivity": 1e-3})
    summary = summarise(simulate(case.changed({"run.duration": "20000 BV"})), [])
    figures, treated = summary["solutes"]["a"], 1500 * 0.01 / 1e-3
    assert summary["bed"]["solid_mass_kg"] == pytest.approx(1500)
    assert (summary["empty_bed_contact_time_s"], summary["pore_volumes"]) == pytest.approx((1, 50000))
    life = [figures["service_life"][key] for key in ("bed_volumes", "usage_rate_kg_m3", "loading")]
    assert life == pytest.approx([treated, 1500 / treated, 0.01], rel=5e-3)
    assert figures["loading"] == pytest.approx(0.01)


@pytest.mark.parametrize("sand", [{}, {"sand": 900}])
def test_a_layer_of_sand_is_no_sorbent(sand):
    bed = {"layers": {"sand": 0.5, "carbon": 1}, "area": 1, "porosity": 0.4}
    case = case_of(
        {"initial": "2 mg/g", "regions": "carbon"}, bed=bed | {"solid_mass": {"carbon": 450, **sand}}
    )
    figures = summarise(simulate(case.changed({"solutes.a.pools.p.rate": 0, "flow.rate": 0})), [])["solutes"][
        "a"
    ]
    assert (figures["ledger"]["grains"], figures["loading"]) == pytest.approx((0.9, 2e-3))
    if not sand:
        with pytest.raises(InputError, match=r"p\.initial is per mass.*bed\.solid_mass has no value"):
            simulate(case.changed({"solutes.a.pools.p.regions": None}))


@pytest.mark.parametrize(
    ("isotherm", "solute", "message"),
    [
        ("competitive_freundlich", {"inlet": "1 mg/L"}, "molar_mass is missing"),
        ("competitive_freundlich", {"inlet": "1 meq/L"}, "valence is missing"),
        ("competitive_freundlich", {"inlet": "1 CFU/L"}, "unit: .*moles"),
        ("ion_exchange", {"inlet": "1 mM"}, "valence is missing"),
        ("ion_exchange", {"inlet": "1 mg/L", "valence": 2}, "molar_mass is missing"),
    ],
)
def test_competition_by_moles_names_what_it_lacks(isotherm, solute, message):
    keys = {"capacity": "1 eq/L"} if isotherm == "ion_exchange" else {"partition": 1, "exponent": 0.5}
    with pytest.raises(InputError, match=rf"solutes\.a: {message}"):
        case_of({"isotherm": isotherm, **keys}, solute)


@pytest.mark.parametrize(
    ("capacity", "equivalents"),
    [("10 cmol/kg", 150), ("10 meq/100 g", 150), ("2 eq/L bed", 2000), ("2 eq/L", 1200)],
)
def test_an_exchanger_holds_its_capacity_in_any_unit_of_the_ion(capacity, equivalents):
    pool = {"isotherm": "ion_exchange", "capacity": capacity, "initial": "equilibrium"}
    sodium = {"inlet": "1 meq/L", "valence": 1, "pools": {"p": {**pool, "rate": "instant"}}}
    calcium = {"initial": "40 mg/L", "molar_mass": "40 g/mol", "valence": 2}
    case = case_of(pool, calcium).changed({"solutes.b": sodium, "flow.rate": 0})
    assert start(case)[0] == pytest.approx(equivalents * 0.02 + 0.4 * 0.04)


def test_a_fitted_exponent_is_written_with_a_unit_that_fits_it(tmp_path):
    (tmp_path / "a.toml").write_text("""
        bed = { length = 1, area = 1, porosity = 0.4, bulk_density = 1500 }
        flow.rate = 1
        run = { duration = 1e-6, frames = 1 }
        solutes.a.inlet = "200 ug/L"
        [solutes.a.pools.p]
        isotherm = "freundlich"
        exponent = 0.4
        partition = "9 (ug/g)(L/ug)^0.4"
        rate = 1
    """)
    fitted = load_case(tmp_path / "a.toml").changed({"solutes.a.pools.p.exponent": 0.7})
    (tmp_path / "b.toml").write_text(case_text(fitted, tmp_path))
    assert start(load_case(tmp_path / "b.toml"))[1] == pytest.approx(1500 * 9e-6 * 200**0.7 + 0.4 * 200e-6)
