"""Profiles over depth, against the exact resident concentration behind a flux inlet."""

import json

import numpy as np
import pytest
from scipy.special import erfc, erfcx

import porex_fipy as porex
from porex_fipy.report.reading import read_observations

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.AccuracyWarning")
POROSITY, DENSITY, KD = 0.4, 1.5, 0.4  # in kg/L and L/kg
RETARDATION, DEPTHS = 1 + DENSITY * KD / POROSITY, np.arange(0, 61, 2.5)
SLICES = np.array([[0, 5], [5, 10], [10, 20], [20, 23], [23, 40]])
DISPERSIVITY, PARTITION = "solutes.dye.dispersivity", "solutes.dye.pools.soil.partition"


def resident(x, t, dispersivity=1.5):
    """C in mg/L at x cm and t days, for 25 cm/d and 10 mg/L (Lindstrom et al. 1967)."""
    reach = 25 * t / RETARDATION
    width = 2 * np.sqrt(dispersivity * reach)
    behind = (1 + (x + reach) / dispersivity) * erfcx((x + reach) / width) / 2
    bell = np.exp(-(((x - reach) / width) ** 2))
    return 10 * (erfc((x - reach) / width) / 2 + bell * (np.sqrt(reach / np.pi / dispersivity) - behind))


def sliced(t):
    return np.array([resident(a + (b - a) * (np.arange(400) + 0.5) / 400, t).mean() for a, b in SLICES])


def soil(**bed):
    pool = {"rate": "instant", "partition": f"{KD} L/kg"}
    return porex.Case(
        bed={"porosity": POROSITY, "bulk_density": f"{DENSITY} kg/L"} | (bed or {"length": 1, "area": 0.01}),
        flow={"darcy_flux": "10 cm/d"},
        solutes={"dye": {"inlet": "10 mg/L", "dispersivity": "1.5 cm", "pools": {"soil": pool}}},
        run={"duration": "3 d", "frames": 2},
    )


@pytest.fixture
def saved(tmp_path):
    def save(heading, *columns, name="core.csv"):
        rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
        (tmp_path / name).write_text("\n".join([heading, *rows]), encoding="utf-8")
        return tmp_path / name

    return save


def misses(case, **table):
    """For each series, the largest difference over the highest value."""
    case = case.changed({"measurements": table})
    result = porex.simulate(case)
    assert len(result.frame_times) == len(result.fields["dye"]) == 3
    pairs = [(own.predicted(result), own.measured(case, result).value) for own in read_observations(case)]
    return [np.abs(model - measured).max() / measured.max() for model, measured in pairs]


@pytest.mark.parametrize(
    ("time", "days"), [(None, 3), ("1.3 d", 1.3), ("0.5 PV", 2), ("0.2 BV", 2), ("0.7 L", 0.7)]
)
def test_a_profile_is_taken_at_its_own_time(saved, time, days):
    file = saved("depth [cm],dye [mg/L]", DEPTHS, resident(DEPTHS, days))
    assert misses(soil(), file=file, time=time) == [pytest.approx(0, abs=1e-3)]


@pytest.mark.parametrize(
    ("heading", "content", "factor"),
    [
        ("C/C0", None, 0.1),
        ("total [mg/L]", None, POROSITY * RETARDATION),
        ("total dye (mg/kg)", None, POROSITY * RETARDATION / DENSITY),
        ("dye [µg/g]", "Total", POROSITY * RETARDATION / DENSITY),
        ("sorbed [mg/kg]", None, KD),
        ("dye.soil [mg/L]", None, KD * DENSITY / (1 - POROSITY)),
        ("q [mg/L bed]", "soil", KD * DENSITY),
        ("dye [µmol/kg]", "soil", KD * 1000 / 250),
        ("dye [µmol/L]", None, 1000 / 250),
    ],
)
def test_slices_hold_the_content_that_is_named(saved, heading, content, factor):
    file = saved(f"from [cm],to [cm],{heading}", *SLICES.T, factor * sliced(2))
    case = soil().changed({"solutes.dye.molar_mass": "250 g/mol"})
    assert misses(case, file=file, time="2 d", content=content) == [pytest.approx(0, abs=1e-3)]


def test_a_sharp_profile_is_as_accurate_as_the_curves(saved):
    depths = np.linspace(15, 19, 41)
    file = saved("x [cm],dye [mg/L]", depths, resident(depths, 1.7123, 0.01))
    case = soil().changed({DISPERSIVITY: "0.1 mm"})
    assert misses(case, file=file, time="1.7123 d") == [pytest.approx(0, abs=1e-3)]


def triangles():
    import fipy

    return fipy.Tri2D(nx=100, ny=1, dx=0.008, dy=0.008)


@pytest.mark.parametrize(
    ("mesh", "flow"),
    [
        (lambda: {"size": [0.8], "cells": [200]}, {}),
        (lambda: {"size": [0.05, 0.8], "cells": [3, 200]}, {"inlet": "ymax", "outlet": "ymin"}),
        (triangles, {"inlet": "xmin", "outlet": "xmax"}),
    ],
    ids=["line", "upwards", "triangles"],
)
def test_a_mesh_is_averaged_over_its_cross_section(saved, mesh, flow):
    values = resident(DEPTHS, 2) * POROSITY * RETARDATION / DENSITY
    size = {"thickness": 0.1} if flow else {"area": 0.01}
    case = soil(mesh=mesh(), **size).changed(
        {"run.tolerance": 3e-4} | {f"flow.{k}": v for k, v in flow.items()}
    )
    file = saved("depth_cm,total_mg_kg", DEPTHS, values)
    assert misses(case, file=file, time="2 d") == [pytest.approx(0, abs=4e-3)]


def test_a_core_through_layers_jumps_where_they_meet(saved):
    # With a decay in the liquid alone and no dispersion, C settles to exp(-decay ∫ porosity dx / flux).
    depths = np.array([0, 10, 29.9, 30.1, 40, 70, 99])
    is_top = depths < 30
    liquid = 10 * np.exp(-0.5 * (0.4 * np.minimum(depths, 30) + 0.3 * np.maximum(depths - 30, 0)) / 10)
    total = liquid * np.where(is_top, 0.4 / 1.2 + KD, 0.3 / 1.8)
    bed = {
        "layers": {"loam": "30 cm", "sand": "70 cm"},
        "area": 0.01,
        "porosity": {"loam": 0.4, "sand": 0.3},
        "bulk_density": {"loam": "1.2 kg/L", "sand": "1.8 kg/L"},
    }
    pool = "solutes.dye.pools.soil"
    keys = {
        "solutes.dye.decay": "0.5 1/d",
        f"{pool}.decay": 0,
        f"{pool}.regions": "loam",
        "run.duration": "30 d",
    }
    case = soil(**bed).changed(keys | {DISPERSIVITY: 0})
    file = saved("depth [cm],total [mg/kg]", depths, total)
    assert misses(case, file=file) == [pytest.approx(0, abs=1e-3)]
    fit = porex.fit(case, file, vary="bed.bulk_density.sand", start={"bed.bulk_density.sand": "1 kg/L"})
    assert fit.parameters["bed.bulk_density.sand"].value == pytest.approx(1.8, rel=5e-3)


def test_a_fit_to_profiles_at_two_times_recovers_the_parameters(saved):
    depths, days = np.tile(DEPTHS, 2), np.repeat([1.0, 4.0], len(DEPTHS))
    file = saved("time [d],depth [cm],dye [mg/L]", days, depths, resident(depths, days))
    fit = porex.fit(
        soil(), file, vary=[DISPERSIVITY, PARTITION], start={DISPERSIVITY: "4 cm", PARTITION: "1 mL/g"}
    )
    assert [own.value for own in fit.parameters.values()] == pytest.approx([1.5, KD], rel=5e-3)
    assert [own.label for own in fit.comparisons] == ["core.csv at 1 d", "core.csv at 4 d"]


def test_a_core_at_the_end_is_fitted_beside_a_later_curve(saved, tmp_path):
    cells = [f"{a}–{b}" for a, b in SLICES]
    core = saved(
        "Depth (cm),Total (mg/kg),SD", cells, sliced(3) * POROSITY * RETARDATION / DENSITY, [0.1] * 5
    )
    days = np.arange(1.0, 6)
    curve = saved("t [d],dye [mg/L],SD", days, resident(30, days), [0.1] * 5, name="probe.csv")
    tables = [core, {"file": curve, "position": "30 cm", "resident": True}]
    fit = porex.fit(
        soil().changed({"measurements": tables, PARTITION: "0.1 L/kg"}), vary=[PARTITION, DISPERSIVITY]
    )
    assert [own.value for own in fit.parameters.values()] == pytest.approx([KD, 1.5], rel=5e-3)
    porex.write_fit(fit, tmp_path / "fit")
    porex.write_results(porex.simulate(porex.load_case(tmp_path / "fit/fitted.toml")), tmp_path / "run")
    profile, _ = json.loads((tmp_path / "run/summary.json").read_text())["measurements"]
    assert (profile["points"], profile["unit"]) == (5, "mg/kg") and profile["chi_squared"] < 0.02
    assert (tmp_path / "run/measured-profiles.png").is_file()


@pytest.mark.parametrize(
    ("heading", "depth", "options", "words"),
    [
        ("depth [cm],dye [mg/kg]", 5, {}, "--content total"),
        ("depth [cm],dye [mg/L]", 500, {}, "500 cm lies beyond the bed's length of 100 cm"),
        ("depth [cm],dye [mg/L]", -5, {}, "cannot be negative"),
        ("depth,dye [mg/L]", 5, {}, "--unit depth=m"),
        ("depth [cm],dye [mg/L]", 5, {"content": "soyl"}, 'Did you mean "soil"'),
        ("depth [cm],dye [mg/L]", 5, {"time": "5 cm"}, "must be a time or a volume"),
        ("t [d],dye [mg/L]", 5, {"time": "5 d"}, "no column gives the depth"),
        ("depth [cm],dye [mg/L]", 5, {"time": "5 d", "position": 0.1}, "contradict"),
        ("depth [cm],total [mg/kg]", 5, {}, "needs bed.bulk_density"),
    ],
)
def test_a_doubtful_profile_is_refused_with_the_remedy(saved, heading, depth, options, words):
    table = {"file": saved(heading, [1, depth], [2, 3]), **options}
    with pytest.raises(porex.InputError, match=words):
        read_observations(soil().changed({"measurements": table, PARTITION: 1, "bed.bulk_density": None}))
