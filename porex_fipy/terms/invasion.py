"""When the liquid reaches each cell, and the Heaviside switch that follows."""

from typing import Any

import fipy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from porex_fipy.errors import InputError
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.whole import on_leader


class ArrivalTime(fipy.CellVariable):
    """The time of flight t*: q·∇t* = φ, with t* = 0 wherever liquid enters the mesh.

    It is taken for the present value of `flux`. The front enters a cell at `entry` and has filled it
    at `exit`; the variable's value lies midway. A cell that no flow reaches has infinity.
    """

    def __init__(self, mesh: Any, flux: Any, porosity: Any, name: str = "arrival time") -> None:
        faces, partition = Faces.of(mesh), Partition.of(mesh)
        with partition.failing_together():
            pores = values_of(partition.local(porosity)) * faces.volumes
        if partition.is_split:
            flows, pores = partition.whole_flows(flux), partition.whole_cells(pores)
            times = on_leader(partition, faces, lambda whole: time_of_flight(whole, flows, pores))
            self.entry, self.exit = (time[partition.cells] for time in times)
        else:
            self.entry, self.exit = time_of_flight(faces, faces.flows(flux), pores)
        super().__init__(mesh=mesh, name=name, value=(self.entry + self.exit) / 2)


def time_of_flight(faces: Faces, flows: NDArray, pore_volumes: NDArray) -> tuple[NDArray, NDArray]:
    """The flux-weighted age of the liquid that enters each cell, and of the liquid that leaves it."""
    count = faces.cell_count
    flows = np.where(np.abs(flows) > 1e-13 * np.abs(flows).max(), flows, 0.0)
    if not (flows[~faces.interior] < 0).any():
        raise InputError("no liquid enters the mesh. Give the arrival time the flux of a running flow")
    crossed = np.flatnonzero((flows < 0) | (faces.interior & (flows > 0)))
    forward, inner = flows[crossed] > 0, faces.interior[crossed]
    first, second = faces.first[crossed], faces.second[crossed]
    # One extra node stands for everything outside the mesh.
    source = np.where(forward, first, np.where(inner, second, count))
    links = (np.abs(flows[crossed]), (source, np.where(forward, second, first)))
    graph = sparse.csr_array(links, shape=(count + 1, count + 1))
    reached = csgraph.breadth_first_order(graph, count, return_predecessors=False)
    # Strong components come numbered against the flow, and in that order the factors do not fill in.
    components = csgraph.connected_components(graph, connection="strong")[1]
    reached = reached[np.argsort(-components[reached], kind="stable")]
    inflows = graph[reached][:, reached].T
    supply = inflows.sum(1)[1:]
    cells = reached[1:]
    matrix = sparse.diags_array(supply) - inflows.tocsr()[1:, 1:]
    entry, leave = np.full((2, count), np.inf)
    leave[cells] = splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0).solve(pore_volumes[cells])
    entry[cells] = np.maximum(leave[cells] - pore_volumes[cells] / supply, 0)
    return entry, leave


def wetted_share(entry: NDArray, leave: NDArray, start: float, end: float) -> NDArray:
    """The share of each cell behind the front, averaged while the front's age goes from start to end."""
    share = (leave <= start).astype(float)
    crossing = np.flatnonzero((leave > start) & (entry < end))
    entry, leave = entry[crossing], leave[crossing]
    early, late = np.clip(start, entry, leave), np.clip(end, entry, leave)
    filling = np.divide(
        (early + late) / 2 - entry, leave - entry, out=np.ones(len(entry)), where=leave > entry
    )
    if end > start:
        filling = (filling * (late - early) + np.maximum(end - leave, 0)) / (end - start)
    share[crossing] = filling
    return share


class Invasion(fipy.CellVariable):
    """The switch H(t − t*), averaged over each cell and over the last step.

    `arrival` is an ArrivalTime, or any cell variable that holds t*. Call `advance` before each solve.
    """

    def __init__(self, arrival: Any, name: str = "wetted") -> None:
        super().__init__(mesh=arrival.mesh, name=name, value=0.0)
        self._entry = values_of(getattr(arrival, "entry", arrival))
        self._exit = values_of(getattr(arrival, "exit", arrival))
        self.age = 0.0

    def advance(self, dt: float, relative_flow: float = 1.0) -> None:
        """Move the front through a step, at `relative_flow` times the flow that t* was taken for."""
        if dt < 0 or relative_flow < 0:
            raise InputError("the front cannot move backwards: dt and relative_flow must be zero or more")
        start, self.age = self.age, self.age + float(dt) * float(relative_flow)
        self.setValue(wetted_share(self._entry, self._exit, start, self.age))
