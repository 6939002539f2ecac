"""Columns of time: numbers, clock readings and timestamps, counted from the start of the run."""

import math
import re
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from porex_fipy.errors import InputError, warn
from porex_fipy.files.tables.cells import CLOCK, TIMESTAMP, Cell, Row, is_missing, is_reading, shown, tidy
from porex_fipy.files.tables.gauges import CUP_RATE
from porex_fipy.files.tables.headings import Column
from porex_fipy.files.tables.roles import Roles
from porex_fipy.files.tables.source import FIRST_DRIP, option
from porex_fipy.files.tables.table import Table
from porex_fipy.files.units import scale_of, to_si
from porex_fipy.files.units.reading import fits

_HOUR, _DAY = 3600.0, 86400.0
_SHORT_CLOCKS = dict.fromkeys(["h:mm", "hh:mm", "h:min", "hr:min"], 60.0) | dict.fromkeys(
    ["m:ss", "mm:ss", "min:s", "min:sec"], 1.0
)
_DATE = re.compile(r"\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./]\d{4}")
_YEAR_FIRST = re.compile(r"^(\d{4})[-./](\d\d?)[-./](\d\d?)(?:[T ](\d\d?)(?=:))?")
_ELAPSED = ("0", "0 s", "0:00:00")
"""As `time_zero`, these say that a clock already counts from the start."""


class TimeColumn:
    """A column of times. `seconds` are (row), as the file counts them, with NaN for empty cells."""

    def __init__(self, roles: Roles, role: str, column: Column) -> None:
        self._table, self._role, self._column = roles.table, role, column
        self._may_follow_drip = roles.knows(CUP_RATE)  # as measurements do, and the cup's own schedule
        self._stated = (roles.stated_unit(role, column) or "").lower()
        cells = [shown(row.at(column.index)) for row in self._table.rows]
        self._dated = any(TIMESTAMP.fullmatch(cell) or _DATE.fullmatch(cell) for cell in cells)
        self._clocked = 2 * sum(CLOCK.fullmatch(cell) is not None for cell in cells) > sum(map(bool, cells))
        if self._dated or self._clocked:
            self.seconds = self._table.convert(column, self._read)
            long = np.nanmax(self.seconds) - np.nanmin(self.seconds) > 3 * _HOUR
            self.unit = self._stated if fits(self._stated, "s") else "h" if long else "s"
        else:
            self.unit = roles.unit(role, column, "s")
            self.seconds = self._table.readings(column, self.unit, axis=True) * scale_of(self.unit)

    def _read(self, cell: Cell) -> float:
        if is_missing(cell):
            return math.nan
        return _timestamp(shown(cell)) if self._dated else self._clock(shown(cell))

    def _clock(self, text: str) -> float:
        match = CLOCK.fullmatch(text)
        if match is None:
            raise InputError(f'"{text}" is not a time like 1:05:30, as the others are. Correct it')
        days, first, second, third, fraction, half = match.groups()
        leading = int(first) % 12 + 12 * (half.lower() == "p") if half else int(first)
        part = float(fraction.replace(",", ".")) if fraction else 0.0
        if third:
            return int(days or 0) * _DAY + leading * _HOUR + int(second) * 60 + int(third) + part
        step = 60.0 if half or days else self._short_clock_step(text)
        return int(days or 0) * _DAY + (leading * 60 + int(second) + part) * step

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
            self._warn_of_unused_note(known)
            return 0.0
        zero = tidy(zero)
        if zero.casefold() == "first":
            return float(self.seconds[known[0]])
        if (after := _note_row(self._table, zero)) is not None:
            if (seconds := self._first_from(after, known)) is not None:
                return seconds
            raise self._table.fault(
                f'no time follows the note "{zero}" in row {after}. Choose an earlier one'
            )
        if self._table.source.follows_drip:
            return self._drip(int(known[0]))
        try:
            if self._dated:
                return _timestamp(zero)
            return self._clock(zero) if CLOCK.fullmatch(zero) else float(to_si(zero, "s"))
        except InputError:
            example = "2025-03-01 14:05:00" if self._dated else "14:05:00" if self._clocked else "90 s"
            raise self._table.fault(
                f'"{zero}" is neither a note in the table nor a time like "{example}". '
                f'Give one of those, or {option("time_zero", "first")}, or "{FIRST_DRIP}"'
            ) from None

    def _drip(self, first: int) -> float:
        """Without a note that marks it, the times must count from it already."""
        if not self._may_follow_drip:
            raise self._table.fault(
                f'time_zero: a schedule cannot be timed from the "{FIRST_DRIP}", which it brings about. '
                "Count its times from the start of the run"
            )
        if self._is_of_day(first):
            message = (
                f'these are times of day. Put a row with the note "{FIRST_DRIP}" above the first after it'
            )
            raise self._table.fault(message, self._column, first)
        return 0.0

    def _first_from(self, row: int, known: NDArray) -> float | None:
        return next((float(self.seconds[i]) for i in known if self._table.rows[i].number >= row), None)

    def _warn_of_unused_note(self, known: NDArray) -> None:
        for note in self._table.layout.notes:
            marks_zero = re.fullmatch(r"t(ime)?=0[a-z]*", _squeezed(note.filled))
            if marks_zero and self._first_from(note.number, known):
                text = " ".join(map(shown, note.filled))
                warn(
                    f'{self._table.source.file}, row {note.number}: the note "{text}" is skipped, and times '
                    f"are taken as they stand. Give {option('time_zero', text)} if the run began there"
                )

    def _is_of_day(self, first: int) -> bool:
        of_day = self._clocked and self.seconds[first] >= _HOUR and np.nanmax(self.seconds) < _DAY
        return bool(self._dated or of_day)

    def _require_elapsed(self, first: int) -> None:
        if self._is_of_day(first):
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
        elapsed = zero in _ELAPSED or self._role == "time_size"
        if not self._clocked or elapsed or np.nanmax(self.seconds) >= _DAY:
            return
        steps = np.diff(self.seconds[known], prepend=self.seconds[known][0])
        midnights = (steps < -_DAY / 2) & (zero is not None)
        self.seconds[known] += _DAY * np.cumsum(midnights)
        # A spreadsheet saves 25:00 as 1:00 in a CSV file, unless the cell's format is [h]:mm.
        if (back := np.flatnonzero(known)[(steps < -3 * _HOUR) & ~midnights]).size:
            message = (
                "the clock goes back, and this is taken for an earlier time of the same day. If a day has "
                "passed, write hours past 24 like 25:00:00, or add the dates"
            )
            self._table.warn(message, self._column, back[0])


def _padded(date: re.Match[str]) -> str:
    return f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}" + (f" {date[4]:0>2}" if date[4] else "")


def _timestamp(text: str) -> float:
    try:
        moment = datetime.fromisoformat(_YEAR_FIRST.sub(_padded, text))
    except ValueError:
        raise InputError(
            f'"{text}" is not a date and time like 2025-03-01 14:05:00. Write the year first, as there'
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _squeezed(cells: list[Cell]) -> str:
    return "".join(map(shown, cells)).casefold().replace(" ", "")


def _note_row(table: Table, text: str) -> int | None:
    """A row of its own goes before a remark beside the numbers."""
    wanted = _squeezed([text])

    def remarks(row: Row) -> list[str]:
        return [_squeezed([cell]) for cell in row.filled if not is_reading(cell)]

    for note in table.layout.notes:
        if wanted in (_squeezed(note.filled[:1]), _squeezed(note.filled)):
            return note.number
    if is_reading(text):
        return None
    return next((row.number for row in [*table.layout.notes, *table.rows] if wanted in remarks(row)), None)


def elapsed_times(roles: Roles, columns: dict[str, Column]) -> tuple[dict[str, NDArray], str]:
    """Seconds since the start for each role, and the unit. The first column fixes the start."""
    times = {role: TimeColumn(roles, role, column) for role, column in columns.items()}
    for time in times.values():
        time.pass_midnight()
    leading = next(iter(times.values()))
    origin = leading.origin()
    elapsed = {role: time.seconds - (0.0 if role == "time_size" else origin) for role, time in times.items()}
    return elapsed, leading.unit
