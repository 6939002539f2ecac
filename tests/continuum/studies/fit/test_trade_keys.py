"""Tables, fits and sweeps in the quantities of filters and soils, against exact solutions."""

import numpy as np
import pytest

import porex_fipy as porex

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.AccuracyWarning")
POOL = "solutes.dye.pools.soil"
BATCH = """
[bed]
length = "10 cm"
area = "100 cm^2"
porosity = 0.5
bulk_density = "1.2 g/mL"
[flow]
rate = 0
[solutes.dye]
initial = "8 mg/L"
[solutes.dye.pools.soil]
rate = "0.3 1/h"
partition = "2 L/kg"
[run]
duration = "10 h"
"""
HOURS = np.linspace(0.25, 10, 14)


@pytest.fixture
def fitted(tmp_path):
    """Fits, and gives the estimates and the text of the fitted case."""

    def fit(text, heading, axis, values, **options):
        from porex_fipy.studies.fit.case_text import case_text

        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        np.savetxt(tmp_path / "data.csv", np.c_[axis, values], delimiter=",", header=heading, comments="")
        found = porex.fit(
            porex.load_case(tmp_path / "case.toml"), tmp_path / "data.csv", restarts=0, **options
        )
        return [(own.value, own.unit) for own in found.parameters.values()], case_text(found.case, tmp_path)

    return fit


def near(value, unit):
    return pytest.approx(value, rel=5e-3), unit


def batch(hours, held=1.2 * 2, rate=0.3):
    """C/C0, where the solid holds `held` times C per bed volume."""
    final = 0.5 / (0.5 + held)
    return final + (1 - final) * np.exp(-rate * (1 / 0.5 + 1 / held) * hours)


def test_a_batch_test_refers_to_the_initial_concentration(fitted):
    keys = [f"{POOL}.partition", f"{POOL}.rate"]
    found, text = fitted(BATCH, "t [h],C/C0", HOURS, batch(HOURS, 1.2 * 0.7, 0.1), vary=keys)
    assert found == [near(0.7, "L/kg"), near(0.1, "1/h")] and ' L/kg"' in text


def test_the_density_and_the_initial_concentration_keep_their_units(fitted):
    keys = ["bed.bulk_density", "solutes.dye.initial"]
    found, _ = fitted(BATCH, "t [h],dye [mg/L]", HOURS, 5 * batch(HOURS, 1.6 * 2), vary=keys)
    assert found == [near(1.6, "g/mL"), near(5, "mg/L")]


def test_a_loading_that_was_zero_starts_on_the_scale_of_its_unit(fitted):
    text = BATCH.replace('initial = "8 mg/L"', 'unit = "mg/L"').replace("[run]", 'initial = "0 mg/kg"\n[run]')
    released = 1.2 * 30 / (0.5 + 2.4) * -np.expm1(-0.3 * (1 / 0.5 + 1 / 2.4) * HOURS)
    assert fitted(text, "t [h],dye [mg/L]", HOURS, released, vary=f"{POOL}.initial")[0] == [near(30, "mg/kg")]


def test_freundlichs_k_keeps_its_tabulated_unit_while_the_exponent_moves(fitted):
    from scipy.integrate import odeint

    def change(liquid, _):
        return -0.3 / 0.5 * (liquid - ((8 - liquid) * 0.5 / 1.2 / 1.5) ** (1 / 0.6))

    keys = 'isotherm = "freundlich"\nexponent = 0.8\npartition = "3 (mg/kg)(L/mg)^n"'
    text, values = BATCH.replace('partition = "2 L/kg"', keys), odeint(change, 8, np.append(0, HOURS))[1:]
    vary, start = [f"{POOL}.partition", f"{POOL}.exponent"], {f"{POOL}.partition": "0.008 (mg/kg)(L/µg)^n"}
    found, text = fitted(text, "t [h],dye [mg/L]", HOURS, values, vary=vary, start=start)
    assert found == [(pytest.approx(1.5, rel=0.01), "(mg/kg)(L/mg)^n"), (pytest.approx(0.6, rel=0.02), "")]
    assert '(mg/kg)(L/mg)^n"' in text


FLUSH = """
[bed]
length = "10 cm"
area = "100 cm^2"
porosity = 0.5
permeability = "1e-11 m^2"
[flow]
pressure_drop = "10 kPa"
temperature = "104 °F"
[solutes.dye]
initial = "8 mg/L"
dispersion = "1 m^2/s"
[run]
duration = "1 PV"
"""


def test_the_temperature_is_fitted_on_its_own_scale(fitted):
    seconds = np.linspace(5, 200, 12)
    mixed = np.exp(-1e-11 * 1e4 / 1.306e-3 / 0.1 / 0.05 * seconds)  # a stirred tank, of water at 50 °F
    found, text = fitted(FLUSH, "t [s],C/C0", seconds, mixed, vary="flow.temperature")
    assert found == [(pytest.approx(50, abs=0.3), "°F")]
    assert ' °F"' in text and 'duration = "3.07 PV"' in text


@pytest.mark.parametrize(
    ("heading", "size"), [("BV", 1), ("Bed volumes (×1000)", 1000), ("volume [kBV]", 1000)]
)
def test_bed_volumes_are_an_axis(fitted, heading, size):
    counts = np.linspace(100, 3000, 8)
    text = FLUSH.replace("[run]", "retardation = 900\n[run]")
    washed = np.exp(-counts / 0.5 / 2000)
    found, _ = fitted(
        text, f"{heading.replace('×', 'x')},C/C0", counts / size, washed, vary="solutes.dye.retardation"
    )
    assert found == [near(2000, "")]


def test_a_sweep_shows_temperatures_and_partitions_as_they_were_typed(tmp_path):
    (tmp_path / "case.toml").write_text(BATCH, encoding="utf-8")
    vary = {"flow.temperature": "10:30:2 °C", f"{POOL}.partition": "1,4 mL/g"}
    swept = porex.sweep(porex.load_case(tmp_path / "case.toml"), vary, jobs=1)
    assert swept.table["flow.temperature [°C]"] == [10, 10, 30, 30]
    assert swept.table[f"{POOL}.partition [mL/g]"] == [1, 4, 1, 4]
    assert swept.points[1].outlet["dye"][-1] == pytest.approx(8e-3 * batch(10, 1.2 * 4), rel=2e-3)


@pytest.mark.parametrize("rate", [-0.5, 0.7])
def test_production_finds_its_sign(fitted, rate):
    text = BATCH[: BATCH.index("[solutes.dye.pools")] + '[run]\nduration = "10 h"'
    found, _ = fitted(text, "t [h],dye [mg/L]", HOURS, 8 + rate * HOURS, vary="solutes.dye.production")
    assert found == [near(rate, "mg/L/h")]


def test_an_exchangers_capacity_moves_for_all_its_ions():
    resin = {"isotherm": "ion_exchange", "capacity": "1 meq/L", "rate": "1 1/s"}
    case = porex.Case(
        bed={"length": 0.1, "area": 0.01, "porosity": 0.5},
        flow={"rate": 0},
        solutes={
            "K": {"valence": 1, "initial": "1 mmol/L", "pools": {"resin": resin}},
            "Na": {"valence": 1, "unit": "mmol/L", "pools": {"resin": resin | {"initial": "3 mmol/L"}}},
        },
        run={"duration": 100},
    )
    (point,) = porex.sweep(case, {"solutes.K.pools.resin.capacity": ["3 meq/L"]}, jobs=1).points
    assert point.outlet["K"][-1] == pytest.approx(1 / 4, rel=2e-3)  # shared as the sites and the liquid are
