"""One pass through a run on a mesh, as each rank makes it on its own cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.cells import CellModel
from porex_fipy.runtime.checkpoints.checkpointer import Checkpointer
from porex_fipy.runtime.communicator import SERIAL, Communicator
from porex_fipy.runtime.halo import Halo, SplitHalo
from porex_fipy.runtime.workers import Workers
from porex_fipy.solvers.mesh.dispersion import Dispersion
from porex_fipy.solvers.mesh.feed import Forcing
from porex_fipy.solvers.mesh.filling import Filling
from porex_fipy.solvers.mesh.gauss_seidel import GaussSeidelPlan, ParallelGaussSeidel
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.solvers.mesh.probes import Probes
from porex_fipy.solvers.mesh.renumbering import Renumbering
from porex_fipy.solvers.mesh.scheme import Scheme
from porex_fipy.solvers.mesh.stepper import MeshStepper
from porex_fipy.solvers.mesh.wetting import Front, Wetting
from porex_fipy.solvers.stepping.recorder import Recorder, Request
from porex_fipy.solvers.stepping.scales import distinct_times
from porex_fipy.solvers.stepping.solution import Marched


@dataclass(frozen=True)
class Job:
    """`knots` are the times at which a step must end. `ages` are those of a dry bed.

    `cells` are the mesh's numbers of the network's cells and ghosts. A job with a `plan` is one rank's part.
    In a pattern that does not last, `front` takes the place of `ages`: the `filled` and `start` of a Filling.
    """

    name: str
    request: Request
    network: Network
    cells: NDArray
    model: CellModel
    dispersions: list[Dispersion]
    probes: Probes
    ages: tuple[NDArray, NDArray] | None
    closed_front: bool
    forcing: Forcing
    knots: NDArray
    upper: NDArray
    tolerance: float
    time_scale: float
    time_step: float | None
    plan: GaussSeidelPlan | None = None
    front: tuple[NDArray, float] | None = None


class Marcher:
    """A job under way. A serial one may change to the networks of other patterns."""

    def __init__(self, job: Job, checkpointer: Checkpointer, comm: Communicator = SERIAL) -> None:
        self._job, self._checkpointer, self._halo = job, checkpointer, _halo(job, comm)
        self.recorder = Recorder(self._model(job), job.request, job.network.cells, checkpointer, self._halo)
        self.stepper = MeshStepper(self._scheme(job), job.forcing, self.recorder, job.upper, job.time_scale)

    def _model(self, job: Job) -> CellModel:
        if isinstance(self._halo, Renumbering):
            return self._halo.with_laws_in_mesh_order(job.model)
        return job.model.as_part(self._halo.comm.max)

    def _scheme(self, job: Job) -> Scheme:
        network = replace(job.network, halo=self._halo)
        if job.plan is not None:
            network = replace(network, smoother=ParallelGaussSeidel(self._halo.comm, job.plan))
        closed = job.closed_front
        self.front: Front = (
            Filling(network, *job.front, closed) if job.front else Wetting(network, job.ages, closed)
        )
        return Scheme(self._model(job), network, job.dispersions, self.front, job.probes, job.tolerance)

    def change(self, job: Job) -> None:
        assert isinstance(self._halo, Renumbering)
        order, recorder = self._halo.renumber(job.cells), self.recorder
        recorder.state = recorder.state.take(order, axis=1)
        for frame in recorder.frames:
            frame[:] = frame[:, order]
        self.stepper.change_scheme(self._scheme(job), order)

    def resume(self) -> None:
        """From any checkpoint, whose network must be the present one."""
        self._checkpointer.follow("stepper", self.stepper)

    def advance(self, start: float, end: float) -> None:
        self.recorder.state = self.stepper.advance(self.recorder.state, start, end, self._job.time_step)

    def finish(self) -> Marched:
        recorder, halo, outcome = self.recorder, self._halo, self.stepper.outcome()
        self._checkpointer.keep("stepper", lambda: outcome)  # which lets go of its matrices
        # The frames can fill the memory, so later checkpoints share them with the result.
        recorded, frames = recorder.snapshot(), halo.hand_over(recorder.frames)
        self._checkpointer.keep("recorder", lambda: {**recorded, "frames": frames})
        storage = self.stepper.storage + np.zeros(self._job.network.cells)
        return Marched(recorder, frames, halo.collect(recorder.state), halo.collect(storage))


def _halo(job: Job, comm: Communicator) -> Halo:
    if job.plan is None:
        return Renumbering(job.cells)
    return SplitHalo(comm, job.plan.subdomain._replace(ids=job.cells))


def march(job: Job, workers: Workers) -> Marched:
    marcher = Marcher(job, workers.checkpointer.within(job.name), workers.comm)
    marcher.resume()
    for start, end in pairwise(job.knots):
        marcher.advance(start, end)
    return marcher.finish()


def march_through(
    job: Job, starts: NDArray, in_epoch: Callable[[int], Job], checkpointer: Checkpointer
) -> Marched:
    """Through the patterns of epochs that begin at those times."""
    marcher, present = Marcher(job, checkpointer.within(job.name)), None
    for start, end in pairwise(distinct_times(np.append(job.knots, starts), job.request.duration)):
        if not marcher.recorder.is_short_of(end):
            continue
        epoch = int(np.searchsorted(starts, (start + end) / 2)) - 1
        if epoch != present:
            marcher.change(in_epoch(epoch))
        if present is None:
            marcher.resume()
        present = epoch
        marcher.advance(start, end)
    if present is None:  # a checkpoint had the whole pass
        marcher.resume()
    return marcher.finish()
