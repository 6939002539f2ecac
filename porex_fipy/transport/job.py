"""One pass through a run on a mesh, as each rank makes it on its own cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

from numpy.typing import NDArray

from porex_fipy.grains.cells import CellModel
from porex_fipy.parallel.halo import SplitHalo
from porex_fipy.parallel.shares import Share
from porex_fipy.parallel.sweeps import SplitSweeper, SweepPlan
from porex_fipy.stepping.control import Forcing, Setting
from porex_fipy.stepping.crew import Crew
from porex_fipy.stepping.solution import Marched
from porex_fipy.stepping.track import Request, Track
from porex_fipy.transport.fluxes import Fluxes
from porex_fipy.transport.network import Network
from porex_fipy.transport.probes import Probes
from porex_fipy.transport.spreading import Spreading
from porex_fipy.transport.stepper import MeshStepper
from porex_fipy.transport.wetting import Wetting


@dataclass(frozen=True)
class Job:
    """`knots` are the times at which a step must end. `ages` are those of a dry bed."""

    name: str
    request: Request
    network: Network
    model: CellModel
    spreadings: list[Spreading]
    probes: Probes
    ages: tuple[NDArray, NDArray] | None
    closed_front: bool
    forcing: Forcing
    knots: NDArray
    upper: NDArray
    tolerance: float
    time_scale: float
    time_step: float | None
    split: tuple[Share, SweepPlan] | None = None


def march(job: Job, crew: Crew) -> Marched:
    network, model, team = job.network, job.model, crew.team
    if job.split is not None:
        share, plan = job.split
        network = replace(network, halo=SplitHalo(team, share), sweeper=SplitSweeper(team, plan))
        model = model.shared_by(team)
    state, halo = model.initial_state(network.cells), network.halo
    track = Track(model, job.request, state, crew.journal.bookmark(job.name, halo))
    stepper = MeshStepper(
        Setting(model, job.forcing, track, job.upper, job.tolerance, job.time_scale),
        network,
        [Fluxes(network, spreading) for spreading in job.spreadings],
        Wetting(network, job.ages, job.closed_front),
        job.probes,
    )
    with track.bookmark.stepping():
        state = track.resume(state)
        track.bookmark.follow("stepper", stepper)
        for start, end in pairwise(job.knots):
            state = stepper.advance(state, start, end, job.time_step)
        track.bookmark.finish(state, stepper=stepper.outcome())
    return Marched(track, *map(halo.collect, (track.frames, state, stepper.storage)))
