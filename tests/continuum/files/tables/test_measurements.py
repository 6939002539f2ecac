"""Columns find their roles, and values arrive in SI."""

import pytest
from pytest import approx

from porex_fipy.errors import AccuracyWarning, InputError

RUNS = "run,flow,time [s],dye [g/L]\nA,1.0,0,1\nA,1.0,5,2\nB,2.0,0,3\nC,2.0,0,oops\n"


def test_time_wins_unless_volume_is_named(read):
    outlet = "time [min],volume [mL],dye [mg/L]\n1,2,30\n"
    series = read(outlet)
    assert (series.axis, series.axis_unit, series.relative, series.error) == ("time", "min", False, None)
    assert [*series.start, *series.end, *series.value] == approx([60, 60, 0.03])
    assert read(outlet, columns={"volume": 2}).start == approx([2e-6])


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("volume_start [mL],volume_end [mL],dye [g/L]\n0,4,1\n6,8,2\n", {}),
        ("START VOLUME [ML],END VOLUME [ML],DYE [G/L]\n0,4,1\n6,8,2\n", {}),
        ("volume_end [mL],volume_size [mL],dye [g/L]\n4,4,1\n8,2,2\n", {}),
        (
            "mid_g,vial_g,dye [g/L]\n4,8,1\n14,4,2\n",
            {"columns": {"volume": "mid_g", "volume_size": "vial"}, "density": "2 g/mL"},
        ),
    ],
)
def test_vials(read, table, options):
    series = read(table, **options)
    assert (series.axis, series.axis_unit) == ("volume", "mL")
    assert [*series.start * 1e6, *series.end * 1e6] == approx([0, 6, 4, 8])


def test_vials_in_time(read):
    series = read("time_start [min],time_end [min],dye [g/L]\n5,6,1\n6,8,2\n", time_zero="first")
    assert [*series.start, *series.end] == approx([0, 60, 60, 180])


def test_empty_value_is_skipped_for_that_solute_only(read_all):
    table = "time [s],a [g/L],b [g/L],b error [mg/L]\n0,1,,junk\n5,2,3,100\n"
    a, b = read_all(table, {"a": "g/L", "b": "g/L", "absent": "g/L"})
    assert (a.solute, list(a.start), a.error) == ("a", [0, 5], None)
    assert [*b.start, *b.value, *b.error] == approx([5, 3, 0.1])


@pytest.mark.parametrize(
    ("heading", "error"),
    [("dye stderr [g/L]", 5), ("Dye standard error", 5), ("sd_dye", 5), ("SE", 5), ("dye error [%]", 1)],
)
def test_error_headings(read, heading, error):
    assert read(f"time [s],dye [g/L],{heading}\n0,20,5\n").error == approx([error])


@pytest.mark.parametrize(
    ("heading", "unit", "value", "relative"),
    [
        ("c_over_c0", "mg/L", 50, True),
        ("C/C₀ [%]", "mg/L", 0.5, True),
        ("dye (C/Co)", "mg/g", 50, True),
        ("dye [-]", "mg/L", 50, True),
        ("dye [-]", "", 50, False),
        ("dye [mg/g]", "mg/g", 0.05, False),
        ("TDS [%]", "mg/g", 0.5, False),
    ],
)
def test_relative_or_absolute(read, heading, unit, value, relative):
    series = read(f"pore_volumes,{heading}\n1.5,50\n", unit)
    assert (series.axis, series.relative) == ("pore_volumes", relative)
    assert [*series.start, *series.value] == approx([1.5, value])


def test_density_converts_concentrations_both_ways(read):
    assert read("t [s],dye [mg/g]\n0,5\n", density="2 g/mL").value == approx([10])
    assert read("t [s],dye [g/L]\n0,10\n", "mg/g", density="2 g/mL").value == approx([0.005])


def test_only_column_with_a_fitting_unit_is_taken(read):
    assert read("time [s],signal [V],reading [g/L]\n0,1,2\n").value == approx([2])


def test_position_picks_its_section(read):
    table = "time [s],dye [g/L],dye at x=2 cm [g/L]\n0,1,2\n"
    assert [*read(table).value, *read(table, position="20 mm").value] == approx([1, 2])


def test_table_without_headings(read):
    series = read("0 1\n2 3\n", columns={"time": 1}, units={"Time": "h", "DYE": "g/L"})
    assert [*series.start, *series.value] == approx([0, 7200, 1, 3])


def test_where(read):
    assert read(RUNS, where={"FLOW": 1}).value == approx([1, 2])
    assert read(RUNS, where={"run": ["a", "b"], "flow": "2"}).value == approx([3])


@pytest.mark.parametrize("baseline", ["first", "-1000 mg/L"])
def test_baseline(read, baseline):
    assert read("time [s],dye [g/L]\n0,-1\n5,2\n", baseline=baseline).value == approx([0, 3])


def test_value_without_a_time_is_left_out_with_a_warning(read):
    with pytest.warns(AccuracyWarning, match="row 3: the row has a value but no time"):
        assert read("time [s],dye [g/L]\n0,1\n,2\n").value == approx([1])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("time [s],a [g/L],b [g/L]\n0,1,2\n", {}, r'"a \[g/L\]", "b \[g/L\]".*--column dye=HEADING'),
        ("x [s],dye [g/L]\n0,1\n", {}, "--column time=HEADING"),
        ("time [s],dye\n0,1\n", {}, "unit is missing.*--unit dye=g/L"),
        ("time [s],dye [V]\n0,1\n", {}, "wrong dimension"),
        ("time [s],dye [ppm]\n0,1\n", {}, "--density"),
        ("mass [g],dye [g/L]\n0,1\n", {}, "--density"),
        ("time [s],dye [g/L],sd\n0,1,0.1\n5,1,0\n", {}, "row 3.*above zero"),
        ("time [s],dye [g/L],sd\n0,1,0.1\n5,1,\n", {}, "row 3.*above zero"),
        ("time [s],dye [g/L]\n-5,1\n0,1\n", {}, "row 2.*before the start"),
        ("volume_start [mL],volume_end [mL],dye [g/L]\n5,5,1\n", {}, "row 2.*must end after"),
        ("x [mL],dye [g/L]\n5,1\n", {"columns": {"volume_end": 1}}, "vials need two columns"),
        (RUNS, {"columns": {"tme": 1}}, 'Did you mean "time"'),
        (RUNS, {"columns": {"time": 9}}, 'no column "9"'),
        (RUNS, {"where": {"run": "D"}}, "one of: A, B, C"),
        (RUNS, {"where": {"run": "A"}, "baseline": 0.5}, "baseline needs a unit"),
        ("run,t [s],dye [g/L]\nA,0,1\n,5,2\nB,0,1\n,5,2\n", {"where": {"run": "A"}}, "row 3.*every row"),
    ],
)
def test_message_gives_the_remedy(read, table, options, message):
    with pytest.raises(InputError, match=message):
        read(table, **options)
