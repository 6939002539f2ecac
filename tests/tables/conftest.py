import pytest

from porex_fipy.tables.measurements import Measurements, read_measurements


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
