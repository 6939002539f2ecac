"""One pass through a run on a mesh, as each rank makes it on its own cells."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from porex_fipy.physics.cells import CellModel
from porex_fipy.runtime.halo import Halo, SplitHalo
from porex_fipy.runtime.workers import Workers
from porex_fipy.solvers.mesh.dispersion import Dispersion
from porex_fipy.solvers.mesh.feed import Forcing
from porex_fipy.solvers.mesh.gauss_seidel import GaussSeidelPlan, ParallelGaussSeidel
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.solvers.mesh.probes import Probes
from porex_fipy.solvers.mesh.renumbering import Renumbering
from porex_fipy.solvers.mesh.scheme import Scheme
from porex_fipy.solvers.mesh.stepper import MeshStepper
from porex_fipy.solvers.mesh.wetting import Wetting
from porex_fipy.solvers.stepping.recorder import Recorder, Request
from porex_fipy.solvers.stepping.solution import Marched


@dataclass(frozen=True)
class Job:
    """`knots` are the times at which a step must end. `ages` are those of a dry bed.

    `cells` are the mesh's numbers of the network's cells and ghosts. A job with a `plan` is one rank's part.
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


def march(job: Job, workers: Workers) -> Marched:
    network, model, comm = job.network, job.model, workers.comm
    halo: Halo
    if job.plan is None:
        halo = Renumbering(job.cells)
        network, model = replace(network, halo=halo), halo.with_laws_in_mesh_order(model)
    else:
        halo = SplitHalo(comm, job.plan.subdomain._replace(ids=job.cells))
        network = replace(network, halo=halo, smoother=ParallelGaussSeidel(comm, job.plan))
        model = model.as_part(comm.max)
    checkpointer = workers.checkpointer.within(job.name)
    recorder = Recorder(model, job.request, network.cells, checkpointer, halo)
    wetting = Wetting(network, job.ages, job.closed_front)
    scheme = Scheme(model, network, job.dispersions, wetting, job.probes, job.tolerance)
    stepper = MeshStepper(scheme, job.forcing, recorder, job.upper, job.time_scale)
    checkpointer.follow("stepper", stepper)
    for start, end in pairwise(job.knots):
        recorder.state = stepper.advance(recorder.state, start, end, job.time_step)
    outcome = stepper.outcome()
    checkpointer.keep("stepper", lambda: outcome)  # which lets go of its matrices
    # The frames can fill the memory, so later checkpoints share them with the result.
    recorded, frames = recorder.snapshot(), halo.hand_over(recorder.frames)
    checkpointer.keep("recorder", lambda: {**recorded, "frames": frames})
    storage = stepper.storage + np.zeros(network.cells)
    return Marched(recorder, frames, halo.collect(recorder.state), halo.collect(storage))
