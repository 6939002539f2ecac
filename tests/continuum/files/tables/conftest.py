import io

import pytest

from porex_fipy.files.tables.measurements import Measurements, read_measurements


@pytest.fixture
def saved(tmp_path):
    """Saves text, bytes, or a workbook given as {sheet: rows}, under a name that hides the format."""

    def save(contents):
        path = tmp_path / "table.dat"
        if isinstance(contents, dict):
            from openpyxl import Workbook

            book = Workbook()
            book.remove(book.active)
            for name, rows in contents.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return save


@pytest.fixture(scope="session")
def workbook():
    """The bytes of an "xlsx", "xlsx from 1904" or "xls" file. A cell may be (number, format)."""

    def build(kind, rows):
        cells = [
            (row, column, *(cell if isinstance(cell, tuple) else (cell, "General")))
            for row, cells in enumerate(rows)
            for column, cell in enumerate(cells)
        ]
        if kind == "xls":
            import xlwt

            book = xlwt.Workbook()
            sheet = book.add_sheet("Data")
            for row, column, value, shown_as in cells:
                sheet.write(row, column, value, xlwt.easyxf(num_format_str=shown_as))
        else:
            from openpyxl import Workbook
            from openpyxl.utils.datetime import CALENDAR_MAC_1904

            book = Workbook()
            if "1904" in kind:
                book.epoch = CALENDAR_MAC_1904
            for row, column, value, shown_as in cells:
                book.active.cell(row + 1, column + 1, value).number_format = shown_as
        book.save(file := io.BytesIO())
        return file.getvalue()

    return build


@pytest.fixture
def read_all(saved):
    return lambda contents, solutes, **options: read_measurements(
        Measurements(file=saved(contents), **options), solutes
    )


@pytest.fixture
def read(read_all):
    """The one series of a case whose solute is "dye". In g/L, its SI values are those in the file."""

    def read_one(contents, unit="g/L", **options):
        (series,) = read_all(contents, {"dye": unit}, **options)
        return series

    return read_one
