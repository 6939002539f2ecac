"""A table whose cells become numbers only when their column is asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.tables.advice import option
from porex_fipy.tables.cells import Cell, Row, is_reading, resembles_reading, shown, tidy
from porex_fipy.tables.headings import Column, plain
from porex_fipy.tables.layout import Layout
from porex_fipy.tables.numbers import proven_marks, to_concentration, to_number

if TYPE_CHECKING:
    from porex_fipy.tables.source import TableSource

_LISTED_VALUES = 12


@dataclass(frozen=True)
class Table:
    source: TableSource
    layout: Layout
    delimiter: str | None
    rows: list[Row]
    """The data rows that are kept."""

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
            if found := self.only(exact or self.called(plain(text)), "Give the number of the column instead"):
                return found
        if str(wanted).strip().isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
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
        likely = self._likely_marks(column)
        return self.convert(column, partial(to_number, decimal=self.source.decimal, likely=likely, unit=unit))

    def concentrations(self, column: Column, unit: str | None = None) -> NDArray:
        """As `numbers`, with results below the detection limit treated as the source says."""
        read = partial(
            to_concentration,
            below_limit=self.source.below_limit,
            decimal=self.source.decimal,
            likely=self._likely_marks(column),
            unit=unit,
        )
        return self.convert(column, read)

    def convert(self, column: Column, read: Callable[[Cell], float]) -> NDArray:
        values = np.empty(len(self.rows))
        for index, row in enumerate(self.rows):
            try:
                values[index] = read(row.at(column.index))
            except InputError as error:
                raise self.fault(str(error), column, index) from None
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
