"""A group of solutes that goes through a mesh a window at a time, while its flow is still being found."""

from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.case.medium import Medium
from porex_fipy.case.schedule import Schedule
from porex_fipy.runtime.checkpoints.checkpointer import NO_CHECKPOINTS
from porex_fipy.runtime.checkpoints.state import SavedState, State
from porex_fipy.solvers.mesh.filling import Filling
from porex_fipy.solvers.mesh.history import Epoch
from porex_fipy.solvers.mesh.job import Marcher
from porex_fipy.solvers.mesh.meshed import MeshedNetwork
from porex_fipy.solvers.mesh.planning import Planner
from porex_fipy.solvers.stepping.recorder import Request
from porex_fipy.solvers.stepping.scales import distinct_times
from porex_fipy.solvers.stepping.solution import named_fields


class Carrier:
    """`group` was built on that `medium`. Call `use` before it advances."""

    def __init__(self, planner: Planner, group: Group, medium: Medium, request: Request) -> None:
        self._planner, self._group, self._medium = planner, group, medium
        endless = Request(np.array([0.0, np.inf]), most_steps=request.most_steps)
        self._job = replace(planner.job(group, request, medium.rate), request=endless)
        self._marcher, self._cells = Marcher(self._job, NO_CHECKPOINTS), self._job.cells
        self._epoch: Epoch | None = None
        self.is_closed = self._job.closed_front

    def use(self, meshed: MeshedNetwork, epoch: Epoch) -> None:
        if epoch is not self._epoch:
            job = self._planner.moved(self._job, self._group, self._medium, meshed, epoch)
            self._marcher.change(job)
            self._epoch, self._cells = epoch, job.cells

    def advance(self, flow: Schedule, end: float, surplus: float) -> None:
        """By now that `flow` has injected a `surplus` over what the earlier windows did."""
        marcher, recorder, group = self._marcher, self._marcher.recorder, self._group
        self._before = copy(marcher.stepper), recorder.state, recorder.time
        if self._epoch and isinstance(marcher.front, Filling):
            marcher.front.start = self._epoch.start + surplus
        if self._planner.counts_volumes(group):
            group = self._planner.rebuilt(group, replace(self._medium, rate=flow))
        forcing = self._planner.forcing(group, flow, end)
        marcher.stepper.change_forcing(forcing)
        knots = distinct_times(forcing.breaks, end)
        for early, late in pairwise([recorder.time, *knots[knots > recorder.time * (1 + 1e-12)]]):
            marcher.advance(early, late)

    def go_back(self) -> None:
        """To the start of the last window."""
        self._marcher.stepper, self._marcher.recorder.state, self._marcher.recorder.time = self._before

    def fields(self) -> dict[str, NDArray]:
        """On the mesh's cells."""
        fields = np.empty((self._group.model.fields, len(self._cells)))
        fields[:, self._cells] = self._group.model.fields_of(self._marcher.recorder.state)
        return named_fields(self._group, fields)

    def snapshot(self) -> State:
        recorder = self._marcher.recorder
        return {
            "time": recorder.time,
            "state": recorder.state,
            "tallies": recorder.tallies,
            **self._marcher.stepper.snapshot(),
        }

    def restore(self, saved: SavedState) -> None:
        recorder = self._marcher.recorder
        recorder.time, recorder.state, recorder.tallies = saved["time"], saved["state"], saved["tallies"]
        self._marcher.stepper.restore(saved)
