"""What a stepper leaves behind: readings at the probes, frames of the fields, and the mass ledger."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.case.run import MOST_STEPS, Run
from porex_fipy.errors import InputError
from porex_fipy.physics.cells import CellModel
from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.runtime.halo import WHOLE, Halo
from porex_fipy.solvers.stepping.curve import Curve, Passage, ends_from_means
from porex_fipy.solvers.stepping.stall import Stalled
from porex_fipy.typing import Progress

# The rows of a recorder's `tallies`: amounts, and the highest C in the bed so far.
ENTERED, LEFT, DECAYED, MOST_ENTERED, HIGHEST = range(5)
_TALLIES = ("entered", "left", "decayed", "most_entered", "highest_liquid")


@dataclass(frozen=True)
class Request:
    """What a pass must deliver. It may end once an outlet has reached its one of `stop_levels`."""

    frame_times: NDArray
    stop_levels: NDArray | None = None
    progress: Progress | None = None
    most_steps: float = np.inf  # beyond which the pass counts as stalled
    cored: tuple[int, ...] = ()  # the frames that must be as accurate as the curves
    doublings: int = 0  # of a column's cells, in a pass whose error is not estimated

    @property
    def duration(self) -> float:
        return float(self.frame_times[-1])

    def name(self, group: Group) -> str:
        """What tells a pass for these solutes from those for other requests."""
        end = "breakthrough" if self.stop_levels is not None else "the end"
        cores = "".join(f", cored at {self.frame_times[frame]:.9g} s" for frame in self.cored)
        return f"{', '.join(group.names)}{group.modes} until {end}{cores}"


def frame_values(groups: list[Group], cells: int, run: Run) -> int:
    """The number of values in all frames of a run."""
    return sum(group.model.fields for group in groups) * cells * (run.frames + 1)


class Recorder:
    """The readings, frames and ledger of one pass, and its latest state, (row, cell).

    Readings have the axes (probe, solute), and probe 0 is the outlet. `checkpointer` is the pass's own.
    `work` counts the values that a column has taken through an implicit step, and other steps by their cost.
    """

    def __init__(
        self, model: CellModel, request: Request, cells: int, checkpointer: Checkpointer, halo: Halo = WHOLE
    ) -> None:
        self._model, self.request, self.checkpointer, self._halo = model, request, checkpointer, halo
        self.state = model.initial_state(cells)
        self._times: list[NDArray] = [np.zeros(1)]
        self._readings: list[NDArray] = []
        self.all_frames, self.taken = np.empty((len(request.frame_times), model.fields, cells)), 0
        self.tallies = np.zeros((len(_TALLIES), model.solutes))
        self.tallies[HIGHEST] = model.bed_maximum(self.state[: model.solutes].max(1, initial=0.0))
        self._is_dirty = self.tallies[HIGHEST] > 0
        self.time, self.steps, self.stopped = 0.0, 0, False
        self._restored_until = self.work = 0.0
        self.add_frame(self.state)
        checkpointer.follow("recorder", self)

    def offer(self, state: NDArray) -> None:
        """Before a step: the pass could go on from here."""
        self.state = state
        self.checkpointer.offer()

    def snapshot(self) -> State:
        readings = np.concatenate(self._readings) if self._readings else None
        recorded = {
            "times": np.concatenate(self._times),
            "readings": readings,
            "frames": self._halo.to_save(self.frames),
            "state": self._halo.to_save(self.state),
        }
        return {
            **recorded,
            "steps": self.steps,
            "work": self.work,
            "stopped": self.stopped,
            **dict(zip(_TALLIES, self.tallies, strict=True)),
        }

    def restore(self, saved: SavedState) -> None:
        self._times = [saved.read("times")]
        self.time = float(self._times[0][-1])
        # Other units, or another machine, can move the end of a finished step by round-off.
        self._restored_until = self.time * (1 + 5e-13)
        self._readings = [] if "readings" in saved.values else [saved.read("readings")]
        frames, self.state = (self._halo.restored(saved, key) for key in ("frames", "state"))
        self.taken = len(frames)
        self.all_frames[: self.taken] = frames
        self.steps, self.stopped, self.work = saved["steps"], saved["stopped"], saved.values.get("work", 0.0)
        self.tallies[:] = [saved[name].ravel() for name in _TALLIES]

    def is_short_of(self, time: float) -> bool:
        """Whether the pass still has steps to take before `time`."""
        return not self.stopped and max(self.time, self._restored_until) < time

    @property
    def frames(self) -> NDArray:
        return self.all_frames[: self.taken]

    @property
    def next_frame(self) -> float:
        return float(self.request.frame_times[self.taken]) if self.taken < len(self.all_frames) else np.inf

    def add_frame(self, state: NDArray) -> None:
        """Keep C, and the mean C_s of each pool."""
        self.all_frames[self.taken] = self._model.fields_of(state)
        self.taken += 1

    def add_step(self, end: float, first: NDArray, mean: NDArray, last: NDArray) -> None:
        self.add_steps(np.array([end]), np.array([[first, mean, last]]))

    def add_means(self, ends: NDArray, volumes: NDArray, means: NDArray) -> None:
        """Add steps of which only the mean readings are known."""
        first, last = ends_from_means(volumes, means)
        self.add_steps(ends, np.stack([first, means, last], axis=1))

    def keep_only_means(self, since: float, flow: Passage) -> None:
        """Take the readings at the ends of the steps after that time from their means."""
        times, readings = np.concatenate(self._times), np.concatenate(self._readings)
        first = int(np.searchsorted(times, since * (1 - 1e-12)))
        volumes = np.diff(flow.integral(times[first:]))
        readings[first:, 0], readings[first:, 2] = ends_from_means(volumes + 1e-300, readings[first:, 1])
        self._times, self._readings = [times], [readings]

    def add_steps(self, ends: NDArray, readings: NDArray) -> None:
        """`readings` are (step, first or mean or last, probe, solute)."""
        self._times.append(ends)
        self._readings.append(readings)
        if self.request.stop_levels is not None:
            self.stopped |= bool((readings[:, 2, 0] >= self.request.stop_levels).any())
        self.time = float(ends[-1])
        self.steps += len(ends)
        self.tallies[MOST_ENTERED] = np.maximum(self.tallies[MOST_ENTERED], self.tallies[ENTERED])
        if self.steps > self.request.most_steps:
            raise Stalled(f"the solver has stalled at {self.time:.4g} s")
        if self.steps > MOST_STEPS:
            raise InputError(
                f"run: past the limit of {MOST_STEPS:,} steps. Shorten duration or raise tolerance"
            )
        self.report(ends[-1])

    def report(self, time: float) -> None:
        if self.request.progress is not None:
            self.request.progress(time / self.request.duration)

    def curves(self, probes: list[tuple[Passage, bool]], upper: NDArray) -> list[list[Curve]]:
        """For each solute, the curve of each probe: given what passes it, and whether it is bounded."""
        times, readings = np.concatenate(self._times), np.concatenate(self._readings)
        curves: list[list[Curve]] = [[] for _ in range(self._model.solutes)]
        for solute, own in enumerate(curves):
            for (first, mean, last), (flow, bounded) in zip(readings[..., solute].T, probes, strict=True):
                curve = Curve(times, first, mean, last, flow, start=first[0] * self._is_dirty[solute])
                own.append(curve.flattened_into(0.0, upper[solute, 0]) if bounded else curve)
        return curves
