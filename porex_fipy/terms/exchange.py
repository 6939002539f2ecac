"""The solid concentration C_s, its equation, and the source that it gives the liquid."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import fipy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from porex_fipy.errors import AccuracyWarning, InputError
from porex_fipy.grains.diffusion import GrainDiffusion
from porex_fipy.grains.laws import Law, Linear, RateLaw, SolubilityLimit
from porex_fipy.grains.pool import PoolModel, PoolStep, Tangent
from porex_fipy.terms.base import LinearTerm, Operator
from porex_fipy.terms.equations import Equation
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition


class _Linearised(NamedTuple):
    step: PoolStep
    start: NDArray
    tangent: Tangent
    dt: float

    def rise(self, liquid: NDArray) -> NDArray:
        return self.tangent.rise_at_zero(self.start) + self.tangent.slope * liquid


class _StepStart(fipy.CellVariable):
    """The value that `solid` has when the liquid's `updateOld` begins a step."""

    def __init__(self, solid: Any, old_liquid: Any) -> None:
        super().__init__(mesh=solid.mesh)
        self._solid = solid
        self._requires(old_liquid)

    def _calcValue(self) -> NDArray:
        return values_of(self._solid).copy()


def _on_cells(mesh: Any, key: str, given: Any) -> Any:
    """A coefficient in a form that FiPy's terms take. Variables stay live."""
    given = Partition.of(mesh).local(given)
    shape, cells = np.shape(given), mesh.globalNumberOfCells
    if shape not in [(), (mesh.numberOfCells,)] or isinstance(given, str):
        raise InputError(f"{key} must be a number in SI, or have one for each of the {cells} cells")
    if isinstance(given, fipy.CellVariable) or shape == ():
        return given
    return fipy.CellVariable(mesh=mesh, value=values_of(given))


class SolidVariable(fipy.CellVariable):
    """C_s of one pool that exchanges with the cell variable `liquid`:

        θ ∂C_s/∂t = −H k (C_s/K − C) − θ decay C_s

    with k = `rate`, θ = `volume_fraction`, K = `partition` and H = `wetted`, each a constant or a cell
    variable. `isotherm` replaces C_s/K: a Langmuir or Freundlich, or a function of (C, C_s) for the
    whole bracket. In each step solve the liquid's equation first, and then `equation`.
    If the liquid has an old value, its `updateOld` begins the step for C_s too.
    """

    def __init__(
        self,
        liquid: Any,
        value: Any = 0.0,
        *,
        rate: Any,
        volume_fraction: Any,
        partition: Any = None,
        wetted: Any = 1.0,
        isotherm: Law | Callable[[NDArray, NDArray], Any] | None = None,
        solubility: Any = None,
        diffusion: GrainDiffusion | None = None,
        decay: Any = 0.0,
        name: str = "C_s",
        hasOld: bool = False,
    ) -> None:
        keys = {"value": value, "rate": rate, "volume_fraction": volume_fraction, "decay": decay}
        self._ranks = Partition.of(liquid.mesh)
        with self._ranks.failing_together():
            value, rate, volume_fraction, decay = (_on_cells(liquid.mesh, *item) for item in keys.items())
        partition, wetted, solubility = map(self._ranks.local, (partition, wetted, solubility))
        super().__init__(mesh=liquid.mesh, name=name, value=values_of(value) + 0.0, hasOld=hasOld)
        if not hasOld and liquid.old is not liquid:
            self._old = _StepStart(self, liquid.old)  # or every sweep would advance the grains by a step
        if isotherm is not None and partition is not None:
            raise InputError("partition and isotherm contradict each other. Keep one of them")
        law = isotherm or Linear(1.0 if partition is None else partition)
        law = law.changed(self._ranks.local) if isinstance(law, Law) else RateLaw(law, self._ranks.team)
        self._law = law if solubility is None else SolubilityLimit(law, solubility)
        self._rate, self._fraction, self._wetted, self._decay = rate, volume_fraction, wetted, decay
        self._diffusion = diffusion
        self._last: _Linearised | None = None
        self._awaits_solid = self._stepped = self._coupled = False
        self._old_mean = np.full(len(self), np.nan)
        self._modes: NDArray = np.empty((1, 0, 0))
        self.liquid = liquid
        self.equation = Equation(fipy.TransientTerm(volume_fraction, var=self), _DepletionTerm(self, liquid))
        if isinstance(decay, fipy.Variable) or decay:
            self.equation = Equation(
                self.equation, fipy.ImplicitSourceTerm(decay * volume_fraction, var=self)
            )

    def source(self, dt: float | None, storage: NDArray | None, for_solid: bool) -> Operator:
        """The transfer into the liquid as a function of its new value, per cell.

        The solid's equation gets the very transfer that the liquid's had, so mass is conserved exactly.
        """
        if not (for_solid or self._coupled):
            self._coupled = True
            if self._stepped and self._differs(values_of(self)):
                message = f"{self.name} was solved before its liquid, so mass is not conserved. Swap the two"
                warnings.warn(message, AccuracyWarning, stacklevel=2)
        if not (for_solid and self._awaits_solid and self._last and self._last.dt == dt):
            self._last = self._linearise(dt, 1.0 if storage is None else np.maximum(storage, 1e-300))
        self._awaits_solid = not for_solid
        self._stepped |= for_solid
        step, start, tangent, length = self._last
        scale = -step.holding * Faces.of(self.mesh).volumes / length
        slope, constant = (np.ravel(scale * x) for x in (tangent.slope, tangent.rise_at_zero(start)))
        return Operator(sparse.diags_array(slope), constant)

    def _differs(self, mean: NDArray) -> bool:
        """Whether `mean` is not that of the last step's start, in a cell of any rank."""
        return self._ranks.team.any(not np.array_equal(mean, self._old_mean))

    def _linearise(self, dt: float | None, storage: Any) -> _Linearised:
        with self._ranks.failing_together():
            model = self._model(steady=dt is None)
            step = PoolStep(model, 1.0 if dt is None else dt, values_of(self._wetted), storage)
        start = step.start(self._old_modes(len(model.mode_shares)))
        liquid = values_of(self.liquid)[None]
        # A repeated solve of one step is a Newton iteration, so it starts from the last outcome.
        rise = self._last.rise(liquid) if self._last else 0.0
        with self._ranks.failing_together():  # a user's law is called after the ranks have shared its scale
            return _Linearised(step, start, step.tangent(start, liquid, rise), 1.0 if dt is None else dt)

    def _model(self, steady: bool) -> PoolModel:
        rate, fraction, decay = (values_of(x) for x in (self._rate, self._fraction, self._decay))
        if not ((rate >= 0).all() and (fraction > 0).all() and (self._law.typical_partition() > 0).all()):
            raise InputError(
                "a pool needs a rate of zero or more, and a positive volume_fraction and partition"
            )
        if steady:  # its grains never run out
            return PoolModel(rate, 1e60 * fraction, self._law)
        if self._diffusion is None:
            return PoolModel(rate, fraction, self._law, decay)
        shares, rates = self._diffusion.modes()
        return PoolModel(rate, fraction, self._law, decay, shares, rates[None])

    def _old_modes(self, count: int) -> NDArray:
        """The inside of the grains at the step's start, caught up with any change of the mean."""
        mean = values_of(self.old).copy()
        if self._differs(mean) or self._modes.shape[1] != count:
            if self._stepped and self._last and self._modes.shape[1] == count:
                step = self._last.step
                self._modes = step.finish(self._modes, self._last.start + step.rise_to(self._modes, mean))
            else:
                self._modes = np.broadcast_to(mean, (1, count, len(mean)))
            self._old_mean, self._last, self._stepped = mean, None, False
        return self._modes


class ExchangeTerm(LinearTerm):
    """The source H k (C_s/K − C) of one SolidVariable, for the side with the DiffusionTerm.

    C_s is eliminated over the step, so the pair is stable for any rate and needs no sweeps when the
    isotherm is linear. In a solve without `dt`, C_s is constant.
    """

    _for_solid = False

    def __init__(self, solid: SolidVariable, var: Any = None) -> None:
        super().__init__(var)
        self.solid = solid

    def cell_operator(self, var: Any, dt: float | None, storage: NDArray | None) -> Operator:
        if var is not self.solid.liquid:
            raise InputError("an ExchangeTerm belongs in the equation of its SolidVariable's liquid")
        return self.solid.source(dt, None if self._for_solid else storage, self._for_solid)


class _DepletionTerm(ExchangeTerm):
    _for_solid = True
