"""What enters a bed on a mesh during a step, which may span the rows of a table."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.chemistry import Group
from porex_fipy.case.schedule import Schedule
from porex_fipy.compiled import kernel
from porex_fipy.solvers.mesh.network import Network
from porex_fipy.solvers.mesh.sdirk import DIAGONAL
from porex_fipy.solvers.stepping.forcing import Table, fit_step

_FRONT = 5  # cells over which the mesh spreads a brief change at the inlet


class Feed(NamedTuple):
    """A step's times, its mean `flow`, the volume `injected` at either end, and C at each stage's inlet."""

    start: float
    end: float
    flow: float
    injected: NDArray
    inlets: NDArray  # (stage, solute)


@dataclass(frozen=True)
class Forcing:
    """`slack` is as for `fit_step`. No step may span one of the `breaks`."""

    flow: Schedule
    table: Table
    slack: NDArray
    breaks: NDArray

    @staticmethod
    def of(flow: Schedule, group: Group, network: Network, duration: float, tolerance: float) -> "Forcing":
        """`tolerance` is the error allowed in one step."""
        inlets = [solute.inlet for solute in group.solutes]
        table, pores = Table.of(flow, inlets, duration), network.pore_volumes.sum()
        # The throughflows add up to the number of cells along the flow.
        widths = [1.0] + [min(_FRONT / network.throughflow.sum(), 1.0)] * len(inlets)
        brief = pores / table.highest[0] / 10 if table.highest[0] else np.inf
        is_paused = np.abs(table.lines[:, 0]).sum(1) == 0
        breaks = [
            np.zeros(1),
            table.times[1:-1][is_paused[1:] != is_paused[:-1]],
            *(own.jumps(brief) for own in (flow, *inlets) if len(own.times) > 1),
            # A fixed inlet also gives solute by dispersion, which the amounts of `fit_step` leave out.
            *(solute.inlet.times for solute in group.solutes if solute.inlet_condition == "fixed"),
        ]
        return Forcing(flow, table, tolerance * pores * np.array(widths), np.concatenate(breaks))

    def feed(self, start: float, latest: float) -> Feed:
        """For the longest step up to `latest` that can follow the tables."""
        ends = np.empty((len(self.slack), 2))
        end = _fit(self.table, float(start), float(latest), self.slack, ends)
        means, rises = ends.mean(1), ends[:, 1] - ends[:, 0]
        inlets = ends[1:, 0] + np.array([[DIAGONAL], [1.0]]) * rises[1:]
        # The stages have the mean flow, and must still bring in the mean product of the two lines.
        slopes = np.divide(rises, means, out=np.zeros(len(means)), where=means > 0)
        inlets *= 1 + slopes[0] * slopes[1:] / 12
        return Feed(start, end, float(means[0]), self.flow.integral(np.array([start, end])), inlets)


@kernel
def _fit(table: Table, start: float, latest: float, slack: NDArray, ends: NDArray) -> float:
    return fit_step(table, start, latest, slack, ends)
