"""A table whose cells become numbers only when their column is asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError, warn
from porex_fipy.files.tables import visualizer
from porex_fipy.files.tables.cells import (
    Cell,
    Row,
    index_of,
    is_reading,
    resembles_reading,
    shown,
    tidy,
    value_and_error,
)
from porex_fipy.files.tables.formats import read_rows
from porex_fipy.files.tables.headings import Column, folded
from porex_fipy.files.tables.layout import Layout, find_layout
from porex_fipy.files.tables.numbers import (
    is_among,
    is_censored,
    proven_marks,
    suspects,
    to_concentration,
    to_number,
)
from porex_fipy.files.tables.source import TableSource, option
from porex_fipy.files.tables.transforms import PLAIN, Form

_LISTED_VALUES = 12


@dataclass(frozen=True)
class Table:
    """The cells of a file. Methods give one number for each of `rows`, the data rows that are kept."""

    source: TableSource
    layout: Layout
    delimiter: str | None
    rows: list[Row]

    @property
    def columns(self) -> list[Column]:
        return self.layout.columns

    @property
    def headings(self) -> list[str]:
        return [column.heading for column in self.columns]

    def column(self, wanted: str | int) -> Column:
        """By its heading, with or without the unit, or by its number counted from 1."""
        if isinstance(wanted, str):
            text = tidy(wanted)
            exact = [column for column in self.columns if column.heading == text != ""]
            matches = exact or self.called(folded(text))
            if found := self.only(matches, "Give the number of the column instead"):
                return found
        if (index := index_of(wanted, len(self.columns))) is not None:
            return self.columns[index]
        raise self.fault(f'there is no column "{wanted}". {self.listing()}')

    def called(self, *names: str) -> list[Column]:
        return [column for column in self.columns if column.is_called(*names)]

    def only(self, columns: list[Column], remedy: str) -> Column | None:
        if len(columns) > 1:
            rivals = " and ".join(f"{column.index + 1} ({column})" for column in columns)
            raise self.fault(f"columns {rivals} could be meant alike. {remedy}")
        return columns[0] if columns else None

    def holds_numbers(self, column: Column) -> bool:
        """Under a unit, numbers in a form that cannot be read count too. Labels such as A1 do not."""
        counts = is_reading if column.unit is None else resembles_reading
        return any(counts(row.at(column.index)) for row in self.rows)

    def numbers(self, column: Column, unit: str | None = None) -> NDArray:
        """As written, with NaN for an empty cell. A cell may repeat `unit`."""
        return self.convert(column, self._reader(column, unit))

    def readings(self, column: Column, unit: str | None = None, *, axis: bool = False) -> NDArray:
        """As `numbers`, without missing-value codes."""
        return self._without_codes(column, self.numbers(column, unit), axis=axis, percent=unit == "%")

    def concentrations(self, column: Column, unit: str | None = None, form: Form = PLAIN) -> NDArray:
        """As `readings`, with `form` undone, and results below the detection limit as the source says."""
        number = self._side_reader(column, unit, 0)
        written = self.convert(column, lambda cell: np.nan if is_censored(cell, form) else number(cell))
        kept = self._without_codes(column, written, signed=form.kind == "logarithm", percent=unit == "%")
        unsettled = ~np.isnan(kept) * (form != PLAIN) | np.isnan(written)
        kept[unsettled] = self.keep(unsettled).convert(
            column, partial(to_concentration, number=number, form=form, below_limit=self.source.below_limit)
        )
        return kept

    def errors_in_cells(self, column: Column, unit: str) -> tuple[NDArray, NDArray]:
        """The number after each ±, or NaN, and whether it is in percent of its value."""
        pairs = [value_and_error(row.at(column.index)) for row in self.rows]
        # In "40 % ± 2 %" the error is in percentage points.
        percent = [error.endswith("%") and not shown(value).endswith("%") for value, error in pairs]
        shares = np.array(percent, dtype=bool) & (unit != "%")
        errors = np.full(len(pairs), np.nan)
        stated = np.array([error != "" for _, error in pairs], dtype=bool)
        for rows, own in ((shares, "%"), (stated & ~shares, unit)):
            if rows.any():
                errors[rows] = self.keep(rows).convert(column, self._side_reader(column, own, 1))
        return errors, shares

    def convert(self, column: Column, read: Callable[[Cell], float]) -> NDArray:
        values = np.empty(len(self.rows))
        codes = {tidy(code).casefold() for code in self.source.missing}
        for index, row in enumerate(self.rows):
            cell = row.at(column.index)
            try:
                values[index] = np.nan if codes and shown(cell).casefold() in codes else read(cell)
            except InputError as error:
                raise self.fault(str(error), column, index) from None
        return values

    def _reader(self, column: Column, unit: str | None) -> Callable[[Cell], float]:
        return partial(to_number, decimal=self.source.decimal, likely=self._likely_marks(column), unit=unit)

    def _side_reader(self, column: Column, unit: str | None, side: int) -> Callable[[Cell], float]:
        """Reads what stands before a ± (`side` 0), or after it."""
        read = self._reader(column, unit)
        return lambda cell: read(value_and_error(cell)[side])

    def _without_codes(self, column: Column, values: NDArray, **kind: bool) -> NDArray:
        values = np.where(is_among(values, self.source.missing), np.nan, values)
        trusted = "none" in (code.strip().casefold() for code in self.source.missing)
        if not trusted and (found := suspects(values, **kind)).size:
            code = shown(float(values[found[0]]))
            more = f", and {found.size - 1} more of this column do" if found.size > 1 else ""
            raise self.fault(
                f"{code} looks like a code for a missing value{more}. Give {option('missing', code)} to "
                f'leave such cells out, or "none" in place of {code} if it is a true reading',
                column,
                found[0],
            )
        return values

    def _likely_marks(self, column: Column) -> set[str]:
        data = self.layout.data
        if own := proven_marks(row.at(column.index) for row in data):
            return own
        if self.delimiter == ",":
            return {"."}
        others = proven_marks(cell for row in data for cell in row.cells)
        if len(others) == 1:
            return others
        # Semicolons come from countries where 1.234 may well be a whole number.
        return set() if self.delimiter == ";" else {"."}

    def keep(self, wanted: NDArray | list[bool]) -> Table:
        return replace(self, rows=list(compress(self.rows, wanted)))

    def where(self, heading: str, values: list[str]) -> Table:
        """The rows with one of `values`, as text in any letter case or as a number."""
        column = self.column(heading)
        self._require_repeated_labels(column)
        likely = self._likely_marks(column)

        def meaning(cell: Cell, decimal: str | None, likely: set[str]) -> Cell:
            try:
                number = to_number(cell, decimal=decimal, likely=likely)
            except InputError:
                return shown(cell).casefold()
            return "" if np.isnan(number) else number

        present = [meaning(row.at(column.index), self.source.decimal, likely) for row in self.rows]
        wanted = {meaning(tidy(value), None, {"."}): value for value in values}
        absent = [value for key, value in wanted.items() if key not in present]
        if absent or not values:
            found = list(dict.fromkeys(shown(row.at(column.index)) for row in self.rows))
            listed = ", ".join(found[:_LISTED_VALUES]) + (", ..." if len(found) > _LISTED_VALUES else "")
            raise self.fault(
                f'no row has "{", ".join(absent)}". '
                f"Give {option('where', 'VALUE', heading)} with one of: {listed}",
                column,
            )
        return self.keep([key in wanted for key in present])

    def _require_repeated_labels(self, column: Column) -> None:
        """Merged cells label only the first row of each group, which alone would be kept."""
        cells = [row.at(column.index) for row in self.layout.data]
        labels = [cell for cell in cells if cell != ""]
        if cells[0] != "" and len(set(labels)) == len(labels) <= len(cells) / 2:
            row = self.layout.data[cells.index("")]
            raise InputError(
                f"{self.source.file}, row {row.number}, column {column}: this is empty, as if it continued "
                "the cell above. Repeat the value in every row, so that rows can be chosen by it"
            )

    def listing(self) -> str:
        if not any(self.headings):
            return f"The table has {len(self.columns)} columns and no headings"
        return "The headings are " + ", ".join(str(column) for column in self.columns if column.heading)

    def fault(self, message: str, column: Column | None = None, index: int | None = None) -> InputError:
        """An error that says where: `index` counts the kept rows."""
        place = str(self.source.file)
        if index is not None:
            place += f", row {self.rows[index].number}"
        if column is not None:
            place += f", column {column}"
        return InputError(f"{place}: {message}")

    def warn(self, message: str, column: Column | None = None, index: int | None = None) -> None:
        warn(str(self.fault(message, column, index)))


def read_table(source: TableSource) -> Table:
    """The rows that `source.where` keeps."""
    rows, delimiter = read_rows(source)
    if visualizer.is_shot_log(rows):
        layout = find_layout(source.file, visualizer.without_metadata(rows), delimiter)
        layout = replace(layout, columns=visualizer.with_units(layout.columns))
    else:
        layout = find_layout(source.file, rows, delimiter)
    table = Table(source, layout, delimiter, layout.data)
    for heading, values in source.where.items():
        table = table.where(heading, values)
    return table
