"""Clocks, loggers and curves against time."""

import pytest
from pytest import approx

from porex_fipy.errors import InputError
from porex_fipy.tables.curves import read_curve
from porex_fipy.tables.source import TableSource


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
    with pytest.raises(InputError, match=r"row 4.*not later than row 3"):
        read_curve(TableSource(file=saved(table(0, 5, 5, heading="time [s]"))), "inlet", "g/L")
