"""Published files read without editing."""

import pytest
from pytest import approx

from porex_fipy.files.tables.measurements import Measurements, read_measurements

pytestmark = pytest.mark.shared_data


def test_boron(shared_data):
    (boron,) = read_measurements(Measurements(file=shared_data / "columns/boron.csv"), {"boron": "mg/L"})
    assert (boron.axis, boron.relative, len(boron.value)) == ("pore_volumes", True, 30)


def test_pfos(shared_data):
    source = Measurements(
        file=shared_data / "columns/pfos.csv", columns={"pfos": "c_over_c0"}, where={"flow_mL_h": 12}
    )
    (pfos,) = read_measurements(source, {"pfos": "ug/L"})
    assert (pfos.axis, pfos.axis_unit, pfos.relative, len(pfos.value)) == ("time", "h", True, 40)


def test_dye_logger(shared_data):
    source = Measurements(
        file=shared_data / "columns/dye_logger.xls",
        columns={"time": 1},
        units={"time": "d"},
        time_zero="start",
        baseline="first",
    )
    (dye,) = read_measurements(source, {"dye": "mg/L"})
    assert [dye.start[0], dye.start[-1], dye.value[0], dye.value[-1]] == approx([0, 270, 0, 0.0318], rel=1e-3)


def test_espresso_fractions(shared_data):
    source = Measurements(
        file=shared_data / "coffee/schmieder2023_fractions.csv",
        columns={"volume": "mass_accumulated_g", "volume_size": "mass_fraction_g"},
        density="1 g/mL",
        where={"exp": 2},
    )
    series = read_measurements(source, dict.fromkeys(["caffeine", "trigonelline", "5-CQA"], "mg/g"))
    assert [len(one.value) for one in series] == [17, 17, 17]
    assert series[0].start[0] == approx(0, abs=1e-12)
