import csv
import os

import numpy as np
import pytest
from scipy.integrate import quad
from typer.testing import CliRunner

from porex_fipy import InputError, exact, load_case, sweep, write_sweep
from porex_fipy.cli import app
from porex_fipy.studies.sweep.axes import read_axis

POOL = "solutes.tea.pools.leaves"
CASE = """
bed = { length = "1 cm", area = "2 cm^2", porosity = 0.5 }
flow = { rate = "1 mL/s", start = "dry" }
run = { duration = "20 s", cells = 32, tolerance = 0.02 }
solutes.tea = { unit = "mg/L", pools.leaves = { rate = 0.05, mass = "70 mg" } }
"""


@pytest.fixture
def case_file(tmp_path):
    (tmp_path / "tea.toml").write_text(CASE)
    return tmp_path / "tea.toml"


@pytest.fixture
def case(case_file):
    return load_case(case_file)


def exact_yield(flow, porosity):
    def outlet(time):
        bed = {"darcy_flux": flow * 5e-3, "porosity": porosity}
        return exact.plug_flow(0.01, time, rate=0.05, initial=35 / (1 - porosity), **bed)

    return 100 * flow * quad(outlet, 2 * porosity / flow, 20)[0] / 70


def read_rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.filterwarnings("ignore:point . failed")
def test_the_command_tabulates_every_combination_and_outlives_bad_ones(case_file, tmp_path):
    keys = ["--vary", "flow.rate=0.5:2:3:log mL/s", "--vary", "bed.porosity=0.4,1.2"]
    result = CliRunner().invoke(app, ["sweep", str(case_file), *keys, "--jobs", "2", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    rows = read_rows(tmp_path / "sweep.csv")
    assert [row["flow.rate [mL/s]"] for row in rows] == ["0.5", "0.5", "1", "1", "2", "2"]
    assert [row["status"] for row in rows] == ["ok", "failed"] * 3
    assert "between 0 and 1" in rows[1]["message"]
    expected = [exact_yield(flow, 0.4) for flow in (0.5, 1, 2)]
    assert [float(row["tea yield [%]"]) for row in rows[::2]] == pytest.approx(expected, rel=2e-3)
    assert {row["point"] for row in read_rows(tmp_path / "outlets.csv")} == {"1", "3", "5"}
    assert (tmp_path / "sweep.png").stat().st_size > 10_000


def test_a_process_that_dies_loses_only_its_own_point(case):
    parent = os.getpid()

    def law(liquid, solid, fatal):
        if fatal and os.getpid() != parent:
            os._exit(1)
        return 0.05 * (solid - liquid)

    own = case.changed({f"{POOL}.rate": None, f"{POOL}.rate_law": law, f"{POOL}.parameters": {"fatal": 0}})
    table = sweep(own, {f"{POOL}.parameters.fatal": [1, 0]}, jobs=2).table
    assert table["status"] == ["failed", "ok"]
    assert table["tea yield [%]"][1] == pytest.approx(exact_yield(1, 0.5), rel=2e-3)


def test_words_can_be_swept_and_stay_text(case, tmp_path):
    write_sweep(sweep(case, {"flow.start": "dry, wet, =1+1"}, jobs=1), tmp_path / "out")
    rows = read_rows(tmp_path / "out" / "sweep.csv")
    assert [row["flow.start"] for row in rows] == ["dry", "wet", "'=1+1"]
    assert [row["volume [mL]"] for row in rows] == ["19", "20", ""]


@pytest.mark.parametrize(
    ("given", "shown", "unit"),
    [
        ("1,2,5 mm", [1, 2, 5], "mm"),
        ("1 cm, 20 mm", [1, 2], "cm"),
        ("0,5;1,5 cm", [0.5, 1.5], "cm"),
        ("1:2:3 mm", [1, 1.5, 2], "mm"),
        ("1 mm:10 cm:3:LOG", [0.1, 1, 10], "cm"),
        (np.array([0.01, 0.02]), [1, 2], "cm"),
    ],
)
def test_ways_to_write_values(case, given, shown, unit):
    axis = read_axis(case, "bed.length", given)
    assert (axis.shown, axis.unit) == (pytest.approx(shown), unit)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "nothing is to be swept"),
        ({"bed.lenght": "1"}, 'Did you mean "length"'),
        ({"bed.length": "1:2"}, "FIRST:LAST:COUNT"),
        ({"bed.length": "0:2:3:log"}, "above zero"),
        ({"bed.length": "1,2 s"}, "wrong dimension"),
        ({"bed.length": "1:2:200", "bed.area": "1:2:200"}, "past the limit"),
        ({"bed.porosity": "2,3"}, "every point of the sweep failed"),
    ],
)
def test_bad_requests_name_their_remedy(case, vary, message):
    with pytest.raises(InputError, match=message):
        sweep(case, vary, jobs=1)
