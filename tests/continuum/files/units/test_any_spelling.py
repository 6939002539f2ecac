"""One case, typed in units, letter cases and encodings drawn at random, against the same in bare SI."""

import random
from functools import cache

import numpy as np
import pytest
from continuum.files.units import definitions as d

from porex_fipy import InputError, load_case, simulate
from porex_fipy.report.reading import read_observations

ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "gb18030")
RATES = {
    1 / scale: "|".join(f"1/{text}|{text}^-1" for text in texts.split("|"))
    for scale, texts in d.TIMES.items()
}
DIFFUSIVITIES = {1: "m2/s|M^2/S", 1e-4 / 60: "cm²/min|cm2 min-1", d.FOOT**2 / d.DAY: "ft2/d|sq ft/day"}
INLETS = d.MASS_CONCENTRATIONS | {d.GRAIN / d.GALLON: "gpg"}  # gr/gal would make "gr" ambiguous
FLOW_KEYS = {"rate": (2e-7, d.FLOWS), "darcy_flux": (4e-4, d.SPEEDS), "pressure_drop": (3e4, d.PRESSURES)}


def tables(flow_key):
    """Each value in SI, and the units in which it can be given."""
    return {
        "bed": {
            "length": (0.02, d.LENGTHS),
            "diameter": (0.025, d.LENGTHS),
            "porosity": (0.4, d.SHARES),
            "permeability": (3e-13, d.PERMEABILITIES),
        },
        "flow": {flow_key: FLOW_KEYS[flow_key], "viscosity": (9e-4, d.VISCOSITIES)},
        "solutes.dye": {
            "inlet": (0.05, INLETS),
            "dispersion": (2e-6, DIFFUSIVITIES),
            "decay": (0.01, RATES),
        },
        "solutes.dye.pools.grains": {"rate": (0.05, RATES), "mass": (1e-6, d.MASSES)},
        "run": {"duration": (41, d.TIMES), "output_every": (4, d.TIMES), "stop_volume": (5.1e-6, d.VOLUMES)},
    }


def outcome(path, contents):
    path.write_bytes(contents)
    result = simulate(load_case(path).changed({"run.cells": 8, "run.time_step": 1.0, "run.tolerance": 0.5}))
    return np.array([result.time, result.volume, result.outlet["dye"]])


@pytest.fixture(scope="module")
def in_si(tmp_path_factory):
    def text(flow_key):
        return "".join(
            f"[{name}]\n" + "".join(f"{key} = {value}\n" for key, (value, _) in keys.items())
            for name, keys in tables(flow_key).items()
        )

    path = tmp_path_factory.mktemp("si") / "case.toml"
    return {key: outcome(path, text(key).encode()) for key in FLOW_KEYS}


@pytest.mark.parametrize("seed", range(42))
def test_a_case_gives_the_same_result_in_any_units_and_spelling(in_si, tmp_path, seed):
    draw = random.Random(seed)
    encoding, flow_key = ENCODINGS[seed % 7], list(FLOW_KEYS)[seed % 3]

    @cache  # to TOML, [Solutes.dye] and [solutes.dye.pools.grains] are two tables
    def spelled(key):
        return key if key == "dye" else draw.choice([key, key.upper(), key.title(), key.replace("_", "-")])

    lines = []
    for name, keys in tables(flow_key).items():
        lines.append(f"[{'.'.join(map(spelled, name.split('.')))}]")
        for key, (value, units) in keys.items():
            choices = [
                pair
                for pair in d.spellings(units)
                if pair[0].encode(encoding, "ignore").decode(encoding) == pair[0]
            ]
            unit, scale = draw.choice(choices)
            number = f"{value / scale:.15e}"
            number = draw.choice(
                [number, number.upper(), number.replace(".", ","), number.replace("e", " x 10^")]
            )
            lines.append(f'{spelled(key)} = "{number}{draw.choice([" ", "  "])}{unit}"')
    text = draw.choice(["\n", "\r\n"]).join(lines)
    assert outcome(tmp_path / "case.toml", text.encode(encoding)) == pytest.approx(
        in_si[flow_key], rel=1e-8, abs=0
    ), text


def test_a_case_in_megalitres_a_day_may_count_in_megalitres(tmp_path):
    text = """
        bed = { length = "2 m", area = "20 m2", porosity = 0.4 }
        flow = { rate = "5 ML/d" }
        solutes.dye = { inlet = "2 kg/ML" }
        run = { stop_volume = "300 ML" }
    """
    (tmp_path / "works.toml").write_text(text, encoding="utf-8")
    case = load_case(tmp_path / "works.toml").changed({"bed.porosity": 0.3})
    assert (case.run.stop_volume, case.solutes["dye"].inlet.values[0]) == pytest.approx((3e5, 2e-3))

    (tmp_path / "bench.toml").write_text(text.replace("ML/d", "ML/min").replace("m2", "cm2"), "utf-8")
    with pytest.raises(InputError, match='stop_volume: "ML" is ambiguous'):
        load_case(tmp_path / "bench.toml")


@pytest.mark.parametrize("size", ['area = "20 m2"', 'Diameter = "300 cm"'])
def test_a_bed_of_a_waterworks_counts_in_megalitres(tmp_path, size):
    (tmp_path / "works.toml").write_text(f"""
        bed = {{ length = "2 m", {size}, porosity = 0.4 }}
        flow = {{ rate = "0.18 ML/h" }}
        solutes.dye = {{ inlet = "2 mg/L" }}
        run = {{ stop_volume = "300 Ml" }}
        measurements = "works.csv"
    """)
    (tmp_path / "works.csv").write_text("volume [ML],dye [mg/L]\n2,1\n")
    case = load_case(tmp_path / "works.toml").changed({"bed.porosity": 0.3})
    assert (case.flow.rate.values[0], case.run.stop_volume) == pytest.approx((0.05, 3e5))
    assert read_observations(case)[0].series.end == pytest.approx([2e3])


def test_gr_is_a_gram_but_for_beside_grains_per_gallon(tmp_path):
    text = """
        bed = { length = 1, area = 1, porosity = 0.4 }
        flow = { rate = 1 }
        solutes.hardness = { inlet = "10 gr/L", pools.resin = { rate = 1, mass = "7000 gr" } }
        run = { duration = 1 }
    """
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    assert load_case(tmp_path / "case.toml").solutes["hardness"].pools["resin"].mass == pytest.approx(7)
    (tmp_path / "case.toml").write_text(text.replace("gr/L", "gr/gal"), encoding="utf-8")
    with pytest.raises(InputError, match='Write "g" or "grain"'):
        load_case(tmp_path / "case.toml")
