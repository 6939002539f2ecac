"""One table gives the same measurements in any units, spelling, separator and file format."""

import csv
import io
import itertools

import numpy as np
import pytest
from pytest import approx

from porex_fipy.errors import InputError
from porex_fipy.files.tables.curves import read_curve
from porex_fipy.files.tables.source import TableSource

pytestmark = pytest.mark.filterwarnings("error")
SECONDS = np.array([1800, 5400, 43200, 91800, 259200])
VALUES = np.array([0.00125, 0.0175, 0.42, 1.375, 2.0])  # kg/m³
ERRORS = 0.01 * VALUES + 0.0005

TIMES = {"s": 1, "sec": 1, "min": 60, "minutes": 60, "h": 3600, "hrs": 3600, "d": 86400, "days": 86400}
UNITS = {"g/L": 1, "mg/mL": 1, "mg/L": 1e-3, "mg/l": 1e-3, "µg/L": 1e-6, "ug/mL": 1e-3, "ng/L": 1e-9}
SPELLINGS = ["{} [{}]", "{} ({})", "{}[{}]", "{}, {}", "{} / {}", "{} in {}", "{}_{}", "row of units"]
CASES = [str, str.upper, str.title]
TEXTS = [(",", "."), (",", ","), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."), ("   ", ".")]
FORMATS = [*TEXTS, "xlsx", "xls"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]
ERROR_STYLES = ["column", "percent", "{} ± {}", "{}±{}", "{} +/- {}"]
CHOICES = [list(TIMES), list(UNITS), SPELLINGS, CASES, FORMATS, ENCODINGS, ERROR_STYLES, ["\n", "\r\n"]]


def draw(seed):
    random = np.random.default_rng(seed)
    return [options[random.integers(len(options))] for options in CHOICES]


def test_the_draws_cover_every_choice():
    drawn = list(zip(*map(draw, range(150)), strict=True))
    assert [set(column) for column in drawn] == [set(options) for options in CHOICES]


@pytest.mark.parametrize("seed", range(150))
def test_same_measurements(read, workbook, seed):
    time_unit, unit, spelling, case, layout, encoding, style, line_end = draw(seed)
    mark = layout[1] if layout in TEXTS else "."

    def text(number):
        return f"{number:.10e}".replace(".", mark) if seed % 2 else f"{number:.9f}".replace(".", mark)

    values, errors = VALUES / UNITS[unit], ERRORS / UNITS[unit]
    columns = {("time", time_unit): SECONDS / TIMES[time_unit], ("dye", unit): values}
    if style == "column":
        columns["dye error", unit] = errors
    elif style == "percent":
        columns["dye error", "%"] = 100 * errors / values
    else:
        columns["dye", unit] = [style.format(text(v), text(e)) for v, e in zip(values, errors, strict=True)]
    if "µ" in unit and case is not str:
        case = str  # a capital µ is a Greek M
    if spelling == "row of units":
        rows = [[case(name) for name, _ in columns], [case(own) for _, own in columns]]
    else:
        rows = [[case(spelling.format(*key)) for key in columns]]
    rows += [
        [cell if isinstance(cell, str) else float(cell) for cell in row]
        for row in zip(*columns.values(), strict=True)
    ]
    if layout in TEXTS:
        rows = [[cell if isinstance(cell, str) else text(cell) for cell in row] for row in rows]
        if layout[0] == "   ":
            saved = line_end.join(map("   ".join, rows))
        else:
            csv.writer(file := io.StringIO(), delimiter=layout[0], lineterminator=line_end).writerows(rows)
            saved = file.getvalue()
    series = read(saved.encode(encoding) if layout in TEXTS else workbook(layout, rows))
    assert np.array([series.start, series.value, series.error]) == approx(np.array([SECONDS, VALUES, ERRORS]))


@pytest.mark.parametrize(
    ("heading", "cell", "error"),
    [
        *itertools.product(["dye [g/L]", "dye ± SD [g/L]", "dye (mean ± SE) [g/L]"], ["2 ± 0.5"], [0.5]),
        ("dye [g/L] ± sd", "2 +- 0.5 g/L", 0.5),
        ("dye [g/L]", "2 ± 10 %", 0.2),
        ("C/C0 [%]", "200 ± 10", 0.1),
        ("C/C0", "200% ± 10%", 0.1),
        ("log2(C/C0)", "1 ± 0.1", 0.2 * np.log(2)),
    ],
)
def test_error_in_the_cell(read, heading, cell, error):
    series = read(f"time [s],{heading}\n0,{cell}\n")
    assert [*series.value, *series.error] == approx([2, error])


@pytest.mark.parametrize("headings", ["time[s] dye[g/L]", "time[s] dye[g/L] ± sd"])
def test_error_in_the_cell_between_spaces(read, headings):
    assert read(f"{headings}\n0 2 ± 0.5\n1 3 ± 0.25\n").error == approx([0.5, 0.25])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("0,2 ± 0.5,\n1,3,\n", "row 3.*above zero"),
        ("0,2 ± 0.5,0.1\n", "both after a ±"),
        ("0,2 ± 0.O5,\n", "row 2"),
    ],
)
def test_unclear_errors_are_refused(read, body, message):
    with pytest.raises(InputError, match=message):
        read("time [s],dye [g/L],sd\n" + body)


def test_units_of_the_trade(read, saved):
    by_weight = read("weight (gr),C (ppb)\n20,5\n", "ug/L", density="1 g/mL")
    assert [*by_weight.start, *by_weight.value] == approx([2e-5, 5e-6])
    assert read("weight_gr,coli CFU/mL\n1,5\n", "CFU/L", density="1 g/mL").value == approx([5e6])
    assert read("days,C (ppb)\n1,5\n", "ppm").value == approx([5e-9])
    assert read("days,E. coli (log10 CFU/100 mL)\n1,3\n", "CFU/mL").value == approx([1e7])
    assert read_curve(TableSource(file=saved("days,flow [ML/d]\n0,86.4\n")), "rate", "m^3/s")[1] == approx(
        [1]
    )
    assert read_curve(TableSource(file=saved("TIME [S],FLOW [ML/MIN]\n0,60\n")), "rate", "m^3/s")[
        1
    ] == approx([1e-6])
    assert read("days,conc (mg/ML)\n1,5\n").value == approx([5])
    with pytest.raises(InputError, match=r'ambiguous. Write "mL" or "megaliter"'):
        read("volume [ML],conc (mg/L)\n1,5\n")
