"""Columns of time: numbers, clock readings and timestamps, counted from the start of the run."""

import math
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.tables.advice import option
from porex_fipy.tables.cells import CLOCK, TIMESTAMP, Cell, is_missing, shown, tidy
from porex_fipy.tables.headings import Column
from porex_fipy.tables.roles import Roles, fits
from porex_fipy.tables.table import Table
from porex_fipy.units import scale_of, to_si

_HOUR, _DAY = 3600.0, 86400.0
_SHORT_CLOCKS = {"h:mm": 60.0, "hh:mm": 60.0, "m:ss": 1.0, "mm:ss": 1.0, "min:s": 1.0, "min:sec": 1.0}


class TimeColumn:
    """`seconds` are as the file counts them, with NaN for empty cells."""

    def __init__(self, roles: Roles, role: str, column: Column) -> None:
        self._table, self._role, self._column = roles.table, role, column
        self._stated = (roles.stated_unit(role, column) or "").lower()
        cells = [shown(row.at(column.index)) for row in self._table.rows]
        self._dated = any(map(TIMESTAMP.fullmatch, cells))
        self._clocked = 2 * sum(CLOCK.fullmatch(cell) is not None for cell in cells) > sum(map(bool, cells))
        if self._dated or self._clocked:
            self.seconds = self._table.convert(column, self._read)
            long = np.nanmax(self.seconds) - np.nanmin(self.seconds) > 3 * _HOUR
            self.unit = self._stated if fits(self._stated, "s") else "h" if long else "s"
        else:
            self.unit = roles.unit(role, column, "s")
            self.seconds = self._table.numbers(column, self.unit) * scale_of(self.unit)

    def _read(self, cell: Cell) -> float:
        if is_missing(cell):
            return math.nan
        return _timestamp(shown(cell)) if self._dated else self._clock(shown(cell))

    def _clock(self, text: str) -> float:
        match = CLOCK.fullmatch(text)
        if match is None:
            raise InputError(f'"{text}" is not a time like 1:05:30, as the others are. Correct it')
        first, second, third, fraction, half = match.groups()
        leading = int(first) % 12 + 12 * (half.lower() == "p") if half else int(first)
        part = float(fraction.replace(",", ".")) if fraction else 0.0
        if third:
            return leading * _HOUR + int(second) * 60 + int(third) + part
        return (leading * 60 + int(second) + part) * (60.0 if half else self._short_clock_step(text))

    def _short_clock_step(self, text: str) -> float:
        if self._stated in _SHORT_CLOCKS:
            return _SHORT_CLOCKS[self._stated]
        if fits(self._stated, "s") and scale_of(self._stated) in (60.0, _HOUR):
            return scale_of(self._stated) / 60
        raise InputError(f'"{text}" is ambiguous. Give {option("units", "m:ss", self._role)}, or "h:mm"')

    def origin(self) -> float:
        """The reading at which the run began."""
        zero = self._table.source.time_zero
        known = np.flatnonzero(~np.isnan(self.seconds))
        if known.size == 0:
            return 0.0
        if zero is None:
            self._require_elapsed(int(known[0]))
            return 0.0
        zero = tidy(zero)
        if zero.casefold() == "first":
            return float(self.seconds[known[0]])
        if (after := _note_row(self._table, zero)) is not None:
            for index in known:
                if self._table.rows[index].number > after:
                    return float(self.seconds[index])
            raise self._table.fault(
                f'no time follows the note "{zero}" in row {after}. Choose an earlier one'
            )
        try:
            if self._dated:
                return _timestamp(zero)
            return self._clock(zero) if CLOCK.fullmatch(zero) else float(to_si(zero, "s"))
        except InputError:
            example = "2025-03-01 14:05:00" if self._dated else "14:05:00" if self._clocked else "90 s"
            raise self._table.fault(
                f'"{zero}" is neither a note in the table nor a time like "{example}". '
                f"Give one of those, or {option('time_zero', 'first')}"
            ) from None

    def _require_elapsed(self, first: int) -> None:
        of_day = self._clocked and self.seconds[first] >= _HOUR and np.nanmax(self.seconds) < _DAY
        if self._dated or of_day:
            elapsed = "" if self._dated else ', or "0 s" if these times are already counted from the start'
            raise self._table.fault(
                f"it is not known when the run began. Give {option('time_zero', 'first')} if it was at this "
                f'row, or the time of the start in place of "first"{elapsed}',
                self._column,
                first,
            )

    def pass_midnight(self) -> None:
        """Add a day wherever a time of day starts again."""
        zero = self._table.source.time_zero
        known = ~np.isnan(self.seconds)
        if self._clocked and zero not in (None, "0", "0 s", "0:00:00") and np.nanmax(self.seconds) < _DAY:
            steps = np.diff(self.seconds[known], prepend=self.seconds[known][0])
            self.seconds[known] += _DAY * np.cumsum(steps < -_DAY / 2)


def _timestamp(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f'"{text}" is not a date and time like 2025-03-01 14:05:00. Write the year first, as there'
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _note_row(table: Table, text: str) -> int | None:
    for note in table.layout.notes:
        if text.casefold() in (
            shown(note.filled[0]).casefold(),
            " ".join(map(shown, note.filled)).casefold(),
        ):
            return note.number
    return None


def elapsed_times(roles: Roles, columns: dict[str, Column]) -> tuple[dict[str, NDArray], str]:
    """Seconds since the start for each role, and the unit. The first column fixes the start."""
    times = {role: TimeColumn(roles, role, column) for role, column in columns.items()}
    for time in times.values():
        time.pass_midnight()
    leading = next(iter(times.values()))
    origin = leading.origin()
    return {
        role: time.seconds - (0.0 if role == "time_size" else origin) for role, time in times.items()
    }, leading.unit
