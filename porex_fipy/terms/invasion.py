"""When the liquid reaches each cell, and the Heaviside switch that follows."""

from dataclasses import dataclass, field

import numpy as np
from fipy import CellVariable
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from porex_fipy.errors import InputError
from porex_fipy.terms.attempts import Attempts
from porex_fipy.terms.equations import FollowsSteps
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition, on_root
from porex_fipy.terms.pickling import cell_variable
from porex_fipy.terms.typing import Coefficient, Mesh, State


class ArrivalTime(CellVariable):
    """The time of flight t*: q·∇t* = φ, with t* = 0 wherever liquid enters the mesh.

    The front enters a cell at `entry` and has filled it at `exit`; the variable's value lies midway.
    A cell that no flow reaches has infinity.
    `flux` is q, as DarcyConvectionTerm takes it, at its present value. `porosity` is φ, one or one per cell.
    """

    def __init__(
        self, mesh: Mesh, flux: Coefficient, porosity: Coefficient, name: str = "arrival time"
    ) -> None:
        faces, partition = Faces.of(mesh), Partition.of(mesh)
        with partition.failing_together():
            pores = values_of(partition.local(porosity)) * faces.volumes
        if partition.is_split:
            flows, pores = partition.whole_flows(flux), partition.whole_cells(pores)
            times = on_root(partition, faces, lambda whole: time_of_flight(whole, flows, pores))
            self.entry, self.exit = (time[partition.cells] for time in times)
        else:
            flows = faces.flows(flux) * (faces.interior | faces.exposed)
            self.entry, self.exit = time_of_flight(faces, flows, pores)
        super().__init__(mesh=mesh, name=name, value=(self.entry + self.exit) / 2)

    def __getstate__(self) -> State:
        return super().__getstate__() | {"times": cell_variable(self.mesh, np.array([self.entry, self.exit]))}

    def __setstate__(self, state: State) -> None:
        super().__init__(mesh=state["mesh"], name=state["name"], value=state["value"])
        self.entry, self.exit = values_of(state["times"])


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


@dataclass
class Advance:
    """The front's age goes from `start` on by `length`. It was `unrepeated` before any step was undone."""

    start: float
    length: float
    unrepeated: float
    follows_on: bool
    repeats: dict[frozenset[int], float] = field(default_factory=dict)


class Front(FollowsSteps, CellVariable):
    """A front with an `age`, which takes an advance back when an equation tries its step again."""

    def __init__(self, mesh: Mesh, name: str, hasOld: bool = False) -> None:
        super().__init__(mesh=mesh, name=name, value=0.0, hasOld=hasOld)
        self.age = 0.0
        self._advance: Advance | None = None
        self._attempts: dict[frozenset[int], Attempts[Advance]] = {}

    def _begin(self, length: float) -> None:
        self._advance = Advance(self.age, length, self.age, follows_on=self._is_unedited())
        self._move(self._advance)

    def _move(self, advance: Advance) -> None:
        raise NotImplementedError

    def before_step(self, variables: list[CellVariable]) -> None:
        advance, key = self._advance, frozenset(map(id, variables))
        if advance is None:
            return
        if key not in self._attempts:
            self._attempts[key] = Attempts(variables)
        repeated = self._attempts[key].repeated_by(advance)
        advance.repeats[key] = (
            repeated.start if repeated and self._is_rejected(repeated, advance) else advance.unrepeated
        )
        start = min(advance.repeats.values())
        if advance.follows_on and self._is_unedited() and start != advance.start:
            advance.start = start
            self._move(advance)

    def _is_rejected(self, step: Advance, present: Advance | None = None) -> bool:
        """Not while any variable builds on it: a Newton correction begins at zero in accepted steps too."""
        return not any(each.builds_on(step, present) for each in self._attempts.values())

    def _is_unedited(self) -> bool:
        """Whether the script has left `age` alone. If not, it takes steps back by itself."""
        return self._advance is None or self.age == self._advance.start + self._advance.length

    def _accepted_age(self) -> float:
        """A copy knows no earlier steps, so one that has been rejected is taken back now."""
        undone = [attempts.undone() for attempts in self._attempts.values() if self._is_unedited()]
        return min(
            (advance.start for advance in undone if advance and self._is_rejected(advance)), default=self.age
        )


class Invasion(Front):
    """The switch H(t − t*), averaged over each cell and over the last step.

    Call `advance` before each solve, which adds to the front's `age` t. When an equation that depends on
    the front tries a step again, the rejected advance is taken back.
    `arrival` is an ArrivalTime, or any cell variable that holds t*.
    """

    def __init__(self, arrival: CellVariable, name: str = "wetted", hasOld: bool = False) -> None:
        super().__init__(arrival.mesh, name, hasOld)
        self._entry = values_of(getattr(arrival, "entry", arrival))
        self._exit = values_of(getattr(arrival, "exit", arrival))

    def advance(self, dt: float, relative_flow: float = 1.0) -> None:
        """Move the front through a step, at `relative_flow` times the flow that t* was taken for."""
        dt, relative_flow = float(dt), float(relative_flow)
        if not (dt >= 0 and relative_flow >= 0):
            raise InputError("the front cannot move backwards: dt and relative_flow must be zero or more")
        self._begin(dt * relative_flow)

    def setValue(self, value: Coefficient, unit: str | None = None, where: Coefficient | None = None) -> None:
        super().setValue(value, unit, where)
        if isinstance(value, Invasion):
            self.age = value.age

    def _move(self, advance: Advance) -> None:
        self.age = advance.start + advance.length
        self.setValue(wetted_share(self._entry, self._exit, advance.start, self.age))

    def __getstate__(self) -> State:
        times = cell_variable(self.mesh, np.array([self._entry, self._exit]))
        return super().__getstate__() | {"times": times, "age": self._accepted_age()}

    def __setstate__(self, state: State) -> None:
        Invasion.__init__(self, state["times"], state["name"], hasOld=state["old"] is not None)
        self._entry, self._exit = values_of(state["times"])
        self.value, self.age = state["value"], state["age"]
        if state["old"] is not None:
            self.old.value = state["old"].value
