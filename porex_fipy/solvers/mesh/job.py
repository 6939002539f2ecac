"""One pass through a run on a mesh, as each rank makes it on its own cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

from numpy.typing import NDArray

from porex_fipy.physics.cells import CellModel
from porex_fipy.runtime.halo import SplitHalo
from porex_fipy.runtime.partition import Subdomain
from porex_fipy.solvers.mesh.dispersion import Dispersion
from porex_fipy.solvers.mesh.fluxes import Fluxes
from porex_fipy.solvers.mesh.gauss_seidel import GaussSeidelPlan, ParallelGaussSeidel
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.solvers.mesh.probes import Probes
from porex_fipy.solvers.mesh.stepper import MeshStepper
from porex_fipy.solvers.mesh.wetting import Wetting
from porex_fipy.solvers.stepping.control import Forcing, Setting
from porex_fipy.solvers.stepping.crew import Crew
from porex_fipy.solvers.stepping.recorder import Recorder, Request
from porex_fipy.solvers.stepping.solution import Marched


@dataclass(frozen=True)
class Job:
    """`knots` are the times at which a step must end. `ages` are those of a dry bed."""

    name: str
    request: Request
    network: Network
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
    split: tuple[Subdomain, GaussSeidelPlan] | None = None


def march(job: Job, crew: Crew) -> Marched:
    network, model, comm = job.network, job.model, crew.comm
    if job.split is not None:
        share, plan = job.split
        network = replace(network, halo=SplitHalo(comm, share), smoother=ParallelGaussSeidel(comm, plan))
        model = model.as_part(comm.max)
    state, halo = model.initial_state(network.cells), network.halo
    recorder = Recorder(model, job.request, state, crew.journal.bookmark(job.name, halo))
    stepper = MeshStepper(
        Setting(model, job.forcing, recorder, job.upper, job.tolerance, job.time_scale, halo.comm),
        network,
        [Fluxes(network, dispersion) for dispersion in job.dispersions],
        Wetting(network, job.ages, job.closed_front),
        job.probes,
    )
    with recorder.bookmark.stepping():
        state = recorder.resume(state)
        recorder.bookmark.follow("stepper", stepper)
        for start, end in pairwise(job.knots):
            state = stepper.advance(state, start, end, job.time_step)
        recorder.bookmark.finish(state, stepper=stepper.outcome())
    return Marched(recorder, *map(halo.collect, (recorder.frames, state, stepper.storage)))
