"""One pass through a run on a mesh, as each rank makes it on its own cells."""

from dataclasses import dataclass, replace
from itertools import pairwise

from numpy.typing import NDArray

from porex_fipy.physics.cells import CellModel
from porex_fipy.runtime.halo import SplitHalo
from porex_fipy.runtime.partition import Subdomain
from porex_fipy.runtime.workers import Workers
from porex_fipy.solvers.mesh.dispersion import Dispersion
from porex_fipy.solvers.mesh.fluxes import Fluxes
from porex_fipy.solvers.mesh.gauss_seidel import GaussSeidelPlan, ParallelGaussSeidel
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.solvers.mesh.probes import Probes
from porex_fipy.solvers.mesh.stepper import MeshStepper
from porex_fipy.solvers.mesh.wetting import Wetting
from porex_fipy.solvers.stepping.control import Forcing, Setting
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


def march(job: Job, workers: Workers) -> Marched:
    network, model, comm = job.network, job.model, workers.comm
    if job.split is not None:
        share, plan = job.split
        network = replace(network, halo=SplitHalo(comm, share), smoother=ParallelGaussSeidel(comm, plan))
        model = model.as_part(comm.max)
    halo, checkpointer = network.halo, workers.checkpointer.within(job.name)
    recorder = Recorder(model, job.request, network.cells, checkpointer, halo)
    stepper = MeshStepper(
        Setting(model, job.forcing, recorder, job.upper, job.tolerance, job.time_scale, halo.comm),
        network,
        [Fluxes(network, dispersion) for dispersion in job.dispersions],
        Wetting(network, job.ages, job.closed_front),
        job.probes,
    )
    checkpointer.follow("stepper", stepper)
    for start, end in pairwise(job.knots):
        recorder.state = stepper.advance(recorder.state, start, end, job.time_step)
    outcome = stepper.outcome()
    checkpointer.keep("stepper", lambda: outcome)  # which lets go of its matrices
    return Marched(recorder, *map(halo.collect, (recorder.frames, recorder.state, stepper.storage)))
