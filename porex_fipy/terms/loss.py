"""A loss of zero order, which stops where the liquid has nothing left."""

import numpy as np
from fipy import CellVariable
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import InputError
from porex_fipy.physics.laws import ZeroOrder
from porex_fipy.physics.pool import PoolModel
from porex_fipy.physics.step import PoolStep
from porex_fipy.terms.base import LinearTerm, Operator, Setting, cell_coefficient
from porex_fipy.terms.equations import ASSEMBLY, Provisional
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.typing import Coefficient

_FAINTEST = 1e-100
_BOLD_TRIAL = 3  # which has no empty cells, since the others move their edge by one cell only


class ZeroOrderLossTerm(LinearTerm):
    """A loss of `rate` per volume of bed and time while C is above zero. Subtract it beside the diffusion.

    Each solve finds the cells that run empty by trial solves, so it needs no sweeps.
    """

    _given = ("rate",)
    _side_marker = -1e-40

    def __init__(self, rate: Coefficient, var: CellVariable | None = None) -> None:
        super().__init__(var)
        self.rate = rate

    def cell_operator(self, var: CellVariable, dt: float | None, setting: Setting | None) -> Operator:
        assembly = ASSEMBLY.get()
        if setting and setting.direction < 0 and assembly.solves_for(var):
            raise InputError(
                "the ZeroOrderLossTerm has the wrong sign, so it would produce. Subtract it on the side of "
                "the diffusion. A production is a plain FiPy source"
            )
        with Partition.of(var.mesh).failing_together():
            rate = values_of(cell_coefficient(var.mesh, "rate", self.rate))
            if not (np.isfinite(rate) & (rate >= 0)).all():
                raise InputError("the rate of a ZeroOrderLossTerm must be finite, and zero or more")
        key = _EmptyCells, id(var)
        if key not in assembly.shared:
            assembly.shared[key] = _EmptyCells(var)
        slope, constant = assembly.shared[key].tangent
        full = rate * Faces.of(var.mesh).volumes
        return Operator(sparse.diags_array(full * slope), full * constant)


class _EmptyCells(Provisional):
    """Newton's method for where a liquid runs out. `tangent` gives the share of the loss that goes on.

    The loss fades below a millionth of the liquid's scale. That stays with the liquid from solve to solve,
    so that another equation with the same term sees the loss that the liquid was solved with.
    """

    def __init__(self, liquid: CellVariable) -> None:
        self.var, self._comm, self._tried = liquid, Partition.of(liquid.mesh).comm, set[bytes]()
        self._highest = self._highest_of(values_of(liquid))
        self._scale = vars(liquid).get("_porex_scale", self._highest)
        self._relative, self._trials = values_of(liquid) / self._scale, 0
        if ASSEMBLY.get().solves_for(liquid):
            self._follow(self._highest)
        self._linearise(self._relative)

    def revise(self, trial: NDArray) -> bool:
        # Every trial lies below the solution, so the higher of two is the better guess.
        floor = self._relative if self._trials == _BOLD_TRIAL else -np.inf
        self._relative, self._trials = np.maximum(trial / self._scale, floor), self._trials + 1
        rescaled = self._follow(max(self._highest, self._highest_of(trial)))
        if rescaled:
            self._tried.clear()
        if not self._comm.any(self._linearise(self._relative)):
            return False
        if self._trials == _BOLD_TRIAL:
            self._tried.clear()
            self._linearise(np.ones(len(trial)))
        return True

    def _highest_of(self, values: NDArray) -> float:
        return float(self._comm.max(values.max(initial=_FAINTEST)))

    def _follow(self, highest: float) -> bool:
        """Whether the scale had to change."""
        is_off = not 0.1 < highest / self._scale < 10
        self._scale = self.var._porex_scale = highest if is_off else self._scale
        return is_off

    def _linearise(self, relative: NDArray) -> bool:
        """Whether these empty cells have yet to be tried."""
        one, liquid = np.ones((1, 1)), relative[None]
        law = PoolModel(one, one, ZeroOrder(-1.0), 0 * one)
        step = PoolStep(law, 1.0, 1.0, one, np.zeros((1, *liquid.shape)), liquid, guess=1.0)
        self.tangent = step.slope[0, 0] / self._scale, step.rise_at_zero[0]
        empty, count = np.packbits(step.slope > 0).tobytes(), len(self._tried)
        self._tried.add(empty)
        return len(self._tried) > count
