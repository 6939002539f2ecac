"""Clocks, loggers and curves against time."""

import pytest
from pytest import approx

from porex_fipy.errors import AccuracyWarning, InputError
from porex_fipy.files.tables.curves import read_curve
from porex_fipy.files.tables.source import TableSource


def table(*times, heading="time"):
    return f"{heading};dye [g/L]\n" + "".join(f"{time};1\n" for time in times)


@pytest.mark.parametrize(
    ("contents", "options", "seconds"),
    [
        (table("14:00:00", "14:01:30,5"), {"time_zero": "first"}, [0, 90.5]),
        (table("13:59:00", "14:01:00"), {"time_zero": "14:00:00"}, [60]),
        (table("23:59:00", "0:01:00"), {"time_zero": "first"}, [0, 120]),
        (table("11:59 AM", "12:01 PM", "1:00 PM"), {"time_zero": "first"}, [0, 120, 3660]),
        (table("2:00:00", "3:00:00"), {"time_zero": "0 s"}, [7200, 10800]),
        (table("2:00:00", "30:00:00"), {}, [7200, 108000]),
        (table("0:30", "1:00"), {"units": {"time": "m:ss"}}, [30, 60]),
        (table("0:30", "1:00", heading="time (hh:mm)"), {}, [1800, 3600]),
        (table("2025-02-28 12:00:00", "2025-03-01T12:00:05"), {"time_zero": "first"}, [0, 86405]),
        (table("23:30", "25:30", "100:00", heading="time [h:mm]"), {}, [84600, 91800, 360000]),
        (table("0 days 00:30:00", "1 day, 1:00:00"), {}, [1800, 90000]),
        (table("2025-02-28", "2025/3/2", heading="Date"), {"time_zero": "first"}, [0, 172800]),
        (table(10, 40, 70, heading="time [s]"), {"time_zero": "0.5 min"}, [10, 40]),
    ],
)
def test_seconds_since_the_start(read, contents, options, seconds):
    assert read(contents, **options).start == approx(seconds)


def test_logger_counts_from_its_note(read):
    log = "Part of day\tProbe (g/L)\n0.25\t9\nPump on\n0.5\t1\nrefilled tank\n0.75\t2\n"
    series = read(log, columns={"time": 1}, units={"time": "d"}, time_zero="pump on")
    assert [*series.start, *series.value] == approx([0, 21600, 1, 2])


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        (table("14:00:00", "14:01:00"), {}, "row 2.*--time-zero first"),
        (table("0:30", "1:00"), {}, "row 2.*--unit time=m:ss"),
        (table("0:00:00", "0:00:61", "0:02:00"), {}, "row 3.*not a time"),
        (table("01/02/2025 12:00:00"), {"time_zero": "first"}, "row 2.*year first"),
        (table(0, 1, heading="time [s]"), {"time_zero": "begin"}, "neither a note"),
    ],
)
def test_unclear_times_are_refused(read, contents, options, message):
    with pytest.raises(InputError, match=message):
        read(contents, **options)


def test_curve_takes_the_column_of_the_right_dimension(saved):
    source = TableSource(file=saved("time [min],p [bar],Q [mL/min]\n0,1,60\n1,2,\n2,3,120\n"))
    times, rates, unit = read_curve(source, "rate", "m^3/s")
    assert unit == "mL/min"
    assert [*times, *rates * 1e6] == approx([0, 120, 1, 2])


def test_curve_of_any_dimension(saved):
    _, values, unit = read_curve(TableSource(file=saved("TIME [S],INLET [MG/L]\n0,5\n")), "inlet", None)
    assert (unit, *values) == ("mg/L", approx(0.005))


def test_curve_needs_rising_times(saved):
    with pytest.raises(InputError, match=r"row 4.*earlier than row 3"):
        read_curve(TableSource(file=saved(table(0, 5, 4, heading="time [s]"))), "inlet", "g/L")


@pytest.mark.parametrize("separator", ["\t", ",", ";", " "])
@pytest.mark.parametrize("note", ["t = 0", "t=0", "T0", "t = 0 s", "Q = 5", "V2 on", "# t = 0"])
@pytest.mark.parametrize("extra", [[], ["7"]])
def test_short_note_marks_time_zero(read, note, separator, extra):
    rows = [["time[s]", "dye[g/L]", *["pH"] * len(extra)], ["5", "9", *extra], [note]]
    rows += [["10", "1", *extra], ["15", "2", *extra]]
    series = read("\n".join(map(separator.join, rows)), time_zero=note.strip("# "))
    assert [*series.start, *series.value] == approx([0, 5, 1, 2])


def test_note_may_be_spaced_otherwise_or_stand_beside_the_numbers(read):
    assert read("time [s],dye [g/L]\n5,9\nt=0\n10,1\n", time_zero="T = 0").value == approx([1])
    series = read("time [s],dye [g/L],remark\n5,9,\n10,1,t = 0\n15,2,\n", time_zero="t = 0")
    assert [*series.start, *series.value] == approx([0, 5, 1, 2])


def test_note_of_time_zero_is_not_skipped_silently(read):
    with pytest.warns(AccuracyWarning, match=r'row 3.*--time-zero "t = 0"'):
        read("time [s],dye [g/L]\n5,9\nt = 0\n10,1\n")


def test_value_beside_a_note_is_not_dropped(read):
    with pytest.raises(InputError, match=r'row 3.*"t = 0" is not a number'):
        read("time [s],dye [g/L]\n5,9\nt = 0,4\n10,1\n")


@pytest.mark.parametrize(
    ("heading", "seconds"),
    [
        *((name, 86400) for name in ("days", "Day", "DAYS", "d", "Days of operation", "elapsed days", "[d]")),
        *((name, 3600) for name in ("hours", "Hrs", "hour", "Run time (h)", "operating hours", "time_hours")),
        *((name, 60) for name in ("minutes", "Min", "ElapsedMinutes", "Sampling time [min]")),
        ("seconds", 1),
        ("weeks", 604800),
    ],
)
def test_headings_of_time(read, saved, heading, seconds):
    assert read(table(1, 2, heading=heading)).start == approx([seconds, 2 * seconds])
    source = TableSource(file=saved(table(1, 2, heading=heading)))
    assert read_curve(source, "inlet", None)[0] == approx([seconds, 2 * seconds])


@pytest.mark.parametrize(
    ("heading", "axis", "size"),
    [
        *((name, "volume", 1e-3) for name in ("Liters", "Effluent volume (L)", "Volume treated [L]")),
        ("mL", "volume", 1e-6),
        *((name, "pore_volumes", 1) for name in ("V/Vp", "Number of pore volumes", "Pore vol.", "PVI")),
    ],
)
def test_headings_of_volume(read, heading, axis, size):
    series = read(table(1, 2, heading=heading))
    assert (series.axis, list(series.start)) == (axis, approx([size, 2 * size]))


@pytest.mark.parametrize("title", ["Run 4\n", "Run 4, second column\n", "Operator,Kim\n\n"])
def test_headings_that_look_like_units_under_a_title(read, title):
    series = read(title + "Days,Ct/C0\n1,0.5\n")
    assert (series.relative, *series.start, *series.value) == (True, 86400, 0.5)


def test_dash_for_a_unit_leaves_that_of_the_heading(read):
    assert read("hours,dye [g/L]\n-,-\n1,2\n").start == approx([3600])


@pytest.mark.parametrize("heading", ["Δp [bar]", "delta_P_bar", "p_in - p_out (bar)", "Reduction [bar]"])
def test_pressure_drop_is_a_difference(saved, heading):
    source = TableSource(file=saved(f"time [s],{heading}\n0,9\n"))
    assert read_curve(source, "pressure_drop", "Pa")[1] == approx([9e5])


def test_other_headings_yield_to_the_usual_ones(read):
    assert read("day,time [s],dye [g/L]\n1,30,1\n").start == approx([30])
    assert read("day,volume [L],dye [g/L]\n1,30,1\n").axis == "volume"
    with pytest.raises(InputError, match="could be meant alike"):
        read("day,hour,dye [g/L]\n1,3,1\n")


@pytest.mark.parametrize(
    ("heading", "options", "message"),
    [
        ("BV [x 500]", {"columns": {"bed_volumes": 1}}, "is unclear"),
        ("Bed volumes", {"columns": {"pore_volumes": 1}}, "are not pore volumes"),
        ("pore volume [mL]", {}, "--column volume=1"),
    ],
)
def test_what_is_no_pore_volume_is_not_counted_as_one(read, heading, options, message):
    with pytest.raises(InputError, match=message):
        read(table(1, 2, heading=heading), **options)


@pytest.mark.parametrize("kind", ["xlsx", "xlsx from 1904", "xls"])
@pytest.mark.parametrize("shown_as", ["h:mm", "[h]:mm", "hh:mm:ss", "[$-409]h:mm AM/PM", "mm:ss", "d h:mm"])
def test_durations_in_a_workbook_go_past_a_day(read, workbook, kind, shown_as):
    hours = [0.5, 23.75, 24, 25.5, 59 * 24 + 1, 60 * 24 + 1, 61 * 24 + 1, 9000]
    rows = [["time", "dye [g/L]"], *([(hour / 24, shown_as), 1] for hour in hours)]
    assert read(workbook(kind, rows)).start / 3600 == approx(hours, abs=1e-6)


@pytest.mark.parametrize(("kind", "noon"), [("xlsx", 45717.5), ("xlsx from 1904", 44255.5), ("xls", 45717.5)])
@pytest.mark.parametrize("shown_as", ["yyyy-mm-dd h:mm", "m/d/yy", "h:mm"])
def test_dates_in_a_workbook(read, workbook, kind, noon, shown_as):
    rows = [["time", "dye [g/L]"], [(noon, shown_as), 1], [(noon + 1.25, shown_as), 2]]
    assert read(workbook(kind, rows), time_zero="2025-03-01 11:00:00").start == approx([3600, 31 * 3600])


def test_clock_that_a_spreadsheet_wrapped_is_questioned(read):
    with pytest.warns(AccuracyWarning, match=r"row 4.*the clock goes back.*25:00:00"):
        read(table("0:30:00", "20:00:00", "1:30:00"))
