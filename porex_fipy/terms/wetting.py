"""A front that is moved by a flow whose size and paths change."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from fipy import CellVariable, FaceVariable
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.terms.attempts import REMEMBERED_STEPS
from porex_fipy.terms.base import cell_coefficient
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.invasion import Advance, Front
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.pickling import packed, unpacked
from porex_fipy.terms.typing import Coefficient, State

_MOMENTS = (np.arange(4) + 0.5) / 4  # of a step, over which the shares are averaged


class _Moment(NamedTuple):
    """The front at one age, over the whole mesh."""

    age: float
    filled: NDArray
    wet_time: NDArray


class Pouring:
    """Liquid that follows the `flows` into pores that are partly `filled`. Only a full cell passes it on."""

    def __init__(self, cells: NDArray, flows: NDArray, pores: NDArray, filled: NDArray) -> None:
        """`cells` are those on both sides of each face, which are the same on the boundary."""
        count, inner = len(pores), cells[0] != cells[1]
        source, target = np.where(flows >= 0, cells, cells[::-1])
        self._fed = np.bincount(target, np.maximum(-flows, 0) * ~inner, count)
        self._throughflow = np.bincount(source, np.where(inner, np.abs(flows), np.maximum(flows, 0)), count)
        shares = np.abs(flows) * inner / np.maximum(self._throughflow[source], 1e-300)
        self._passing = sparse.csr_array((shares, (target, source)), shape=(count, count))
        self._pores, self._filled = pores, filled

    @property
    def is_over(self) -> bool:
        return bool((self._filled[self._throughflow > 0] == 1).all())

    def filled_after(self, time: float) -> NDArray:
        if not time or self.is_over:
            return self._filled
        # From a wet bed's overflow downwards, this takes a round for each cell that the front crosses.
        room, overflow = self._pores * (1 - self._filled), self._throughflow * time
        for _ in range(len(room)):
            received = self._fed * time + self._passing @ overflow
            less = np.clip(received - room, 0, overflow)
            if (overflow - less).max() <= 1e-12 * self._fed.sum() * time:
                break
            overflow = less
        gained = received / np.maximum(self._pores, 1e-300)
        return np.where((received >= room) & (received > 0), 1.0, self._filled + gained)

    def mean_until(self, time: float) -> NDArray:
        return np.mean([self.filled_after(share * time) for share in _MOMENTS], axis=0)


class WettingFront(Front):
    """The switch H of a bed that starts dry, as an Invasion is, but for `flows` that change as they like.

    `flows` is the volume per time through each face, such as a BedFlow's, and is read at each `advance`.
    `filled` is the share of each cell's pores that holds liquid after that step, and `wet_time` its age.
    """

    def __init__(self, flows: FaceVariable, porosity: Coefficient, name: str = "wetted") -> None:
        if not isinstance(flows, FaceVariable):
            raise InputError("a WettingFront follows a FaceVariable. Give it the flows of a BedFlow")
        mesh = flows.mesh
        self._moments = [_Moment(0.0, *np.zeros((2, mesh.globalNumberOfCells)))]
        self.filled = CellVariable(mesh=mesh, name="filled", value=0.0)
        self.wet_time = CellVariable(mesh=mesh, name="time since wetting", value=0.0)
        faces, self._partition = Faces.of(mesh), Partition.of(mesh)
        super().__init__(mesh, name)
        with self._partition.failing_together():
            self._flows, self._porosity = flows, cell_coefficient(mesh, "porosity", porosity)
            if not np.all((values_of(self._porosity) >= 0) & (values_of(self._porosity) <= 1)):
                raise InputError("porosity must lie between 0 and 1")
        self._cells = self._partition.cells[np.array([faces.first, faces.second])]
        if self._partition.is_split:  # every rank follows the whole front
            self._cells = self._partition.whole_faces(self._cells)

    @property
    def age(self) -> float:
        """The time since the start. Setting it takes the front back to a recent step."""
        return self._moment.age

    @age.setter
    def age(self, age: float) -> None:
        self._moment = self._at(age)
        self.filled.value = self._moment.filled[self._partition.cells]
        self.wet_time.value = self._moment.wet_time[self._partition.cells]

    def advance(self, dt: float) -> None:
        """Move the front through a step of the present flows."""
        if not 0 <= float(dt) < np.inf:
            raise InputError("the front cannot move backwards: dt must be zero or more, and finite")
        self._begin(float(dt))

    def _move(self, advance: Advance) -> None:
        start, length = self._at(advance.start), advance.length
        pouring = self._pouring(self._flows, start)
        mean = pouring.mean_until(length)
        end = _Moment(advance.start + length, pouring.filled_after(length), start.wet_time + length * mean)
        earlier = [moment for moment in self._moments[1:] if moment.age <= start.age]
        self._moments = [self._moments[0], *earlier[-REMEMBERED_STEPS:], end]
        self.age = end.age
        self.setValue(mean[self._partition.cells])

    def _at(self, age: float) -> _Moment:
        nearest = min(self._moments, key=lambda moment: abs(moment.age - age))
        if not abs(nearest.age - age) <= 1e-12 * self._moments[-1].age:
            raise InputError(
                f"the front does not remember an age of {age:g}. Set it back to zero, or to where one of the "
                f"last {REMEMBERED_STEPS} steps began"
            )
        return nearest

    def _pouring(self, flux: FaceVariable, moment: _Moment) -> Pouring:
        faces, partition = Faces.of(self.mesh), self._partition
        pores = values_of(self._porosity) * faces.volumes
        if partition.is_split:
            flows, pores = partition.whole_flows(flux), partition.whole_cells(pores)
        else:
            flows = faces.flows(flux) * (faces.interior | faces.exposed)
        return Pouring(self._cells, flows, pores, moment.filled)

    def _ahead(self, flows: FaceVariable) -> tuple[Callable[[float], NDArray], bool]:
        """The cells' mean H in a next step of any length with those flows, and whether they are all wet."""
        pouring = self._pouring(flows, self._moment)
        return lambda time: pouring.mean_until(time)[self._partition.cells], pouring.is_over

    def __getstate__(self) -> State:
        moments = [self._moments[0], self._at(self._accepted_age())]
        given = {"flows": packed(self._flows), "porosity": packed(self._porosity), "moments": moments}
        # Other variables may follow these two.
        return super().__getstate__() | given | {"shown": (self.filled, self.wet_time)}

    def __setstate__(self, state: State) -> None:
        WettingFront.__init__(self, unpacked(state["flows"]), unpacked(state["porosity"]), state["name"])
        self.filled, self.wet_time = state["shown"]
        self.value, self._moments = state["value"], state["moments"]
        self.age = self._moments[-1].age
