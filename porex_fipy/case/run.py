"""How long a run lasts, what it records, and how closely."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from porex_fipy.case.values import Coordinates, DurationOrCount, Length, Share, VolumeOrCount, count
from porex_fipy.errors import InputError
from porex_fipy.files.toml import Section

MOST_CELLS = 100_000
MOST_STEPS = 2_000_000
MOST_CELL_STEPS = 2e10
MOST_ROWS = 1_000_000
MOST_FRAMES = 1000
MOST_FRAME_VALUES = 1e9  # of a column


class Run(Section):
    """When a run ends, what it records, and how accurately. docs/cases.md lists the keys."""

    duration: DurationOrCount | None = None
    stop_volume: VolumeOrCount | None = None
    stop_breakthrough: Share | None = None
    output_every: DurationOrCount | None = None
    fractions: VolumeOrCount | None = None
    sections: list[Length] = Field(default_factory=list)
    points: dict[str, Coordinates] = Field(default_factory=dict)
    slice_through: Coordinates | None = None
    frames: Annotated[int, count(1, MOST_FRAMES)] = 20
    tolerance: Share = 1e-3
    cells: Annotated[int, count(4, MOST_CELLS)] | None = None
    time_step: DurationOrCount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.duration is None and self.stop_volume is None:
            raise InputError('duration is missing. Add the longest time to run, such as duration = "50 s"')
        if self.tolerance < 1e-8:
            raise InputError(f"tolerance must be at least 1e-8, but is {self.tolerance:g}")
        if len(set(self.sections)) < len(self.sections):
            raise InputError("sections names one position twice. Keep one")
        return self
