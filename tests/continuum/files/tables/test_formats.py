"""However a table is saved, it gives the numbers of the clean file or says what is wrong."""

import datetime
import gzip
import io
import struct
import zipfile

import pytest
from pytest import approx

from porex_fipy.errors import InputError
from porex_fipy.files.tables.source import TableSource
from porex_fipy.files.tables.table import read_table
from porex_fipy.files.toml import validate

HEAD = "time [s],dye [g/L]\n"
BODY = "0,0.5\n30,1.25\n90,2\n"
CLEAN = HEAD + BODY
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [["time [s]", "dye [g/L]"], [0, 0.5], [30, 1.25], [90, 2]]

SAVED = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": "Säule 2\ntime [s],dye [µg/µL]\n".encode("cp1252") + BODY.encode(),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": HEAD + '0,"0,5"\n30,"1,25"\n90,2\n',
    "spaces": "time [s] dye [g/L]\n  0 0.5\n 30 1.25\npump stopped\n 90 2\n",
    "spaces and decimal commas": SEMICOLONS.replace(";", "   "),
    "spaces in headings": "elapsed time (s)   dye conc (g/L)\n" + BODY.replace(",", " "),
    "savetxt": "# a run\n# time[s] dye[g/L]\n" + BODY.replace(",", " "),
    "title": "Run 4, second column\nFlow,12\nDate,2025-03-01\n\n" + CLEAN,
    "note under the headings": HEAD + "pump on, valve open\n" + BODY,
    "notes": HEAD + '0,0.5\n,\n# 10,9\n"bubble seen\n30,1.25\n2 samples were lost\n90,2\nMean,1.25\n',
    "note of symbols": CLEAN + "20 °C; pH 7\n<i>end</i>\n",
    "empty values": HEAD + "0,0.5\n10,\n20,n/a\n25\n30,1.25\n90,2\n",
    "repeated headings": HEAD + "0,0.5\n" + HEAD + "30,1.25\n90,2\n",
    "row of units": "Time,Dye\ns,g/L\n" + BODY,
    "row of bracketed units": "Time,Dye\n(s),[g/L]\n" + BODY,
    "units twice": HEAD + "s,-\n" + BODY,
    "units in cells": HEAD + "0 s,0.5 g/L\n30 s,1.25 g/L\n90 s,2 g/L\n",
    "capitals": "TIME (S),DYE (MG/ML)\n" + BODY,
    "title case": "Time (Min),Dye (Mg/L)\n0,500\n0.5,1250\n1.5,2000\n",
    "units after underscores": "time_s,c_dye_g_L\n" + BODY,
    "units after a slash": "t / s,dye / g L⁻¹\n" + BODY,
    "grouped by spaces": "time [s];dye [mg/L]\n0;500\n30;1\u00a0250\n90;2 000,0\n",
    "clock": "time,dye [g/L]\n0:00:00,0.5\n0:00:30,1.25\n0:01:30,2\n",
    "junk in other columns": ',time [s],dye [g/L],x\n0,0,0.5,"1,234"\n1,30,1.25,<LOD\n2,90,2,1.O\n',
    "workbook": {"About": [["Run 4"]], "Data": [["Title"], [], *([None, *row] for row in ROWS)]},
    "workbook of text": {"Data": [ROWS[0], ["0", "0,5"], ["30", "1,25"], ["90", "2"]]},
    "workbook of times": {
        "Data": [
            ROWS[0],
            [datetime.time(0), 0.5],
            [datetime.time(0, 0, 30), 1.25],
            [datetime.timedelta(seconds=90), 2],
        ]
    },
}


@pytest.mark.parametrize("name", SAVED)
def test_same_numbers_as_the_clean_file(read, name):
    series = read(SAVED[name])
    assert series.start == approx([0, 30, 90])
    assert series.value == approx([0.5, 1.25, 2])


REFUSED = {
    "typo": (HEAD + "0,0.5\n3O,1.25\n", r'row 3, column "time \[s\]": "3O" is not a number'),
    "typos in the first row": (HEAD + "O.1,O.5\n" + BODY, "row 2"),
    "lost separator": (HEAD + "0,0.5\n30 1.25\n90,2\n", "row 3"),
    "unreadable column": ("time [s],c [g/L]\n0,(0.5)\n1,(0.7)\n", "row 2.*not a number"),
    "power of ten": (HEAD + "0,10³\n", "row 2.*not a number"),
    "overflow": (HEAD + "0,1e999\n", "row 2.*too large"),
    "other unit in a cell": (CLEAN + "2 min,3\n", "row 5.*not in the unit"),
    "comma or thousands": (HEAD + '0,"1,234"\n', "row 2.*ambiguous.*--decimal point.*1234"),
    "point among decimal commas": (SEMICOLONS + "1.200;3\n", "row 5.*ambiguous"),
    "unquoted decimal commas": (HEAD + "0,0,5\n30,1,25\n", "row 2: has 3 cells"),
    "gap between spaces": ("time[s] pH dye[g/L]\n0 7 1\n1 7 2\n2   3\n", "row 4.*Write NA"),
    "doubled tab": ("time[s]\tdye[g/L]\n0\t1\n1\t2\n2\t\t3\n", "row 4.*one separator"),
    "below the limit": (CLEAN + "120,<LOD\n", "row 5.*--below-limit skip"),
    "no unit": ("time,dye [g/L]\n" + BODY, "unit is missing.*--unit time=s.*units.time"),
    "two units": (HEAD + "min,g/L\n" + BODY, '"s", but the row below it "min"'),
    "milli or mega": ("volume [ML],dye [g/L]\n" + BODY, '"ML" is ambiguous'),
    "second table": (CLEAN + "\ntime [min],dye [g/L]\n5,1\n", "row 6: a second table"),
    "heading twice": ("time [s],dye [g/L],dye [g/L]\n0,1,2\n", "--column dye=NUMBER"),
    "empty": ("", "no rows of numbers"),
    "headings only": (HEAD, "no rows of numbers"),
    "two sheets": ({"A": ROWS, "B": ROWS}, '"A", "B" with --sheet'),
    "formula": ({"A": [*ROWS, [120, "=B2*2"]]}, "row 5.*formula without a result"),
    "damaged workbook": (b"PK\x03\x04 cut short", "Save it as xlsx or CSV"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_message_names_the_file_and_the_cause(read, name):
    contents, message = REFUSED[name]
    with pytest.raises(InputError, match=r"table\.dat.*" + message):
        read(contents)


@pytest.mark.parametrize(("decimal", "value"), [("point", 1234), ("Comma", 1.234)])
def test_decimal_settles_a_comma(read, decimal, value):
    assert read(HEAD + '0,"1,234"\n', decimal=decimal).value == approx([value])


def test_neighbours_settle_a_comma(read):
    assert read(SEMICOLONS + "120;1,234\n").value[-1] == approx(1.234)


@pytest.mark.parametrize(("rule", "values"), [("skip", [1]), ("zero", [0, 1]), ("half", [0.1, 1])])
def test_below_limit(read, rule, values):
    assert read(HEAD + "0,< 0.2\n5,1\n", below_limit=rule).value == approx(values)


def test_half_needs_a_limit(read):
    with pytest.raises(InputError, match="does not state the limit"):
        read(HEAD + "0,n.d.\n5,1\n", below_limit="half")


@pytest.mark.parametrize("sheet", ["second", 2, "2"])
def test_sheet(read, sheet):
    assert read({"First": ROWS, "Second": [ROWS[0], [1, 7]]}, sheet=sheet).value == approx([7])


def test_encoding(read):
    raw = ("time [s],pH,stężenie [g/L]\n0,7,3\n").encode("cp1250")
    assert read(raw, encoding="cp1250", columns={"dye": "Stężenie"}).value == approx([3])
    with pytest.raises(InputError, match='not "utf-8" text'):
        read(raw, encoding="utf-8")
    with pytest.raises(InputError, match="not a known encoding"):
        read(raw, encoding="windows")


def test_table_keeps_the_row_numbers_of_the_file(saved):
    table = read_table(TableSource(file=saved("Title\n" + HEAD + "0,\n\nnote\n5,2\n")))
    assert table.headings == ["time [s]", "dye [g/L]"]
    assert [column.unit for column in table.columns] == ["s", "g/L"]
    assert [row.number for row in table.rows] == [3, 6]
    assert table.numbers(table.column("DYE")) == approx([float("nan"), 2], nan_ok=True)


def test_windows_path_is_relative_to_the_case(tmp_path):
    source = validate(TableSource, {"file": "data\\run.csv"}, tmp_path / "case.toml")
    assert source.file == tmp_path / "data" / "run.csv"


def zipped(*names):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return file.getvalue()


HTML = "<table><tr><td>time [s]</td><td>dye [g/L]</td></tr>\n<tr><td>0</td><td>1</td></tr></table>"
UNSUPPORTED = {
    "OpenDocument": zipped("mimetype", "content.xml"),
    "binary workbook": zipped("[Content_Types].xml", "xl/workbook.bin"),
    "Numbers": zipped("Index/Document.iwa"),
    "Word": zipped("[Content_Types].xml", "word/document.xml"),
    "compressed": zipped("run.csv"),
    "archive": gzip.compress(CLEAN.encode()),
    "encrypted": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600) + "EncryptedPackage".encode("utf-16-le"),
    "HTML": HTML,
    "web page": f"<!DOCTYPE html>\n<html>{HTML}</html>".encode("utf-16"),
    "XML Spreadsheet": '<?xml?>\n<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">',
    "JSON": '[{"time": 0, "dye": 1},\n{"time": 1, "dye": 2}]',
    "PDF": b"%PDF-1.7\n1 0 obj\n",
    "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(50),
}


@pytest.mark.parametrize("kind", UNSUPPORTED)
def test_sound_file_of_another_kind_is_named(read, kind):
    with pytest.raises(InputError, match=rf"table\.dat: .*{kind}.*not supported") as refusal:
        read(UNSUPPORTED[kind])
    assert "damaged" not in str(refusal.value)


def record(code, data=b""):
    return struct.pack("<HH", code, len(data)) + data


def test_xls_of_an_old_instrument(read):
    """Excel 2's records, as its published layout gives them."""
    raw = record(0x09, struct.pack("<HH", 2, 0x10))
    for row, cells in enumerate(ROWS):
        for column, cell in enumerate(cells):
            place = struct.pack("<HH3x", row, column)
            text = bytes([len(str(cell))]) + str(cell).encode()
            raw += record(4, place + text) if row == 0 else record(3, place + struct.pack("<d", cell))
    assert read(raw + record(0x0A)).value == approx([0.5, 1.25, 2])


def test_xls_with_a_password(read):
    raw = record(0x809, struct.pack("<HH12x", 0x600, 5)) + record(0x2F, bytes(6)) + record(0x0A)
    with pytest.raises(InputError, match="encrypted, which is not supported"):
        read(raw)


@pytest.mark.parametrize("kind", ["xls", "xlsx"])
def test_percent_cells_and_a_workbook_that_is_cut_short(read, workbook, kind):
    raw = workbook(kind, [["time [s]", "C/C0"], [0, (0.25, "0%")], [1, (0.5, '0.0" %"')]])
    assert read(raw).value == approx([0.25, 0.5])
    with pytest.raises(InputError, match="Save it as xlsx or CSV"):
        read(raw[: len(raw) // 3])


@pytest.mark.parametrize(
    ("contents", "options"),
    [
        (CLEAN, {"columns": {"time": "9" * 10_000}}),
        ({"A": ROWS}, {"sheet": "9" * 10_000}),
        (HEAD + "0," + "9" * 10_000, {}),
        ("time,dye [g/L]\n0:00:00,1\n0:00:01,1\n" + "9" * 10_000 + ":00:00,1", {}),
        ("time [s],dye " + "(" * 100_000 + "\n0,1\n", {}),
        ("time [s],dye [" + "g" * 100_000 + "]\n0,1\n", {}),
    ],
    ids=["column", "sheet", "number", "clock", "brackets", "unit"],
)
def test_enormous_text_is_bad_input(read, contents, options):
    with pytest.raises(InputError):
        read(contents, **options)
