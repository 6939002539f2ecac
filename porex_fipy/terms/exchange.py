"""The solid concentration C_s, its equation, and the source that it gives the liquid."""

from collections.abc import Callable, Iterable
from functools import partial

import fipy
import numpy as np
from fipy import CellVariable, Variable
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.physics.diffusion import GrainDiffusion
from porex_fipy.physics.isotherms import Linear
from porex_fipy.physics.laws import Law, RateLaw, SolubilityLimit
from porex_fipy.physics.pool import PoolModel
from porex_fipy.terms.base import LinearTerm, Operator, Setting
from porex_fipy.terms.equations import ASSEMBLY, Assembly
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.pickling import cell_variable, packed, unpacked
from porex_fipy.terms.profiles import Profile
from porex_fipy.terms.transfer import StepStart, Transfers
from porex_fipy.terms.typing import Coefficient, Mesh, State
from porex_fipy.typing import Values


def _cell_coefficient(mesh: Mesh, key: str, given: Coefficient) -> float | Variable:
    """A coefficient in a form that FiPy's terms take. Variables stay live."""
    given = Partition.of(mesh).local(given)
    shape, cells = np.shape(given), mesh.globalNumberOfCells
    if shape not in [(), (mesh.numberOfCells,)] or isinstance(given, str):
        raise InputError(f"{key} must be a number in SI, or have one for each of the {cells} cells")
    if isinstance(given, Variable) and shape != () and not isinstance(given, CellVariable):
        return CellVariable(mesh=mesh, value=1.0) * given
    if isinstance(given, Variable):
        return given
    return cell_variable(mesh, values_of(given)) if shape else float(values_of(given))


class SolidVariable(CellVariable):
    """C_s of one pool that exchanges with the cell variable `liquid`:

        θ ∂C_s/∂t = −H k (C_s/K − C) − θ decay C_s

    In each step solve the liquid's equation first, and then `equation`, which is the one above.
    Each coefficient is a number in SI, a value per cell, or a FiPy variable that may change between solves.

    Args:
        liquid: C. If it has an old value, its `updateOld` begins the step for C_s too.
        value: C_s at the start, per volume of the pool.
        rate, decay: k and the first-order loss, in 1/s. A rate of `numpy.inf` keeps the pool at equilibrium.
        volume_fraction, partition: θ, the pool's share of the bed, and K, which is 1 if left out.
        wetted: H, from 0 in a dry cell to 1, such as an Invasion.
        isotherm: In place of `partition`, a law such as Langmuir, whose C at equilibrium replaces C_s/K.
            Or a function of the arrays (C, C_s) that replaces the whole bracket.
        solubility: The highest value that C_s/K can take.
        diffusion: Diffusion inside the grains. The variable is then their mean, and their surface exchanges.
    """

    def __init__(
        self,
        liquid: CellVariable,
        value: Coefficient = 0.0,
        *,
        rate: Coefficient,
        volume_fraction: Coefficient,
        partition: Coefficient | None = None,
        wetted: Coefficient = 1.0,
        isotherm: Law | Callable[[NDArray, NDArray], Values] | None = None,
        solubility: Coefficient | None = None,
        diffusion: GrainDiffusion | None = None,
        decay: Coefficient = 0.0,
        name: str = "C_s",
        hasOld: bool = False,
    ) -> None:
        if not isinstance(liquid, CellVariable) or liquid.rank != 0:
            raise InputError("the first argument must be the liquid's concentration, a scalar CellVariable")
        if isotherm is not None and partition is not None:
            raise InputError("partition and isotherm contradict each other. Keep one of them")
        mesh, ranks = liquid.mesh, Partition.of(liquid.mesh)
        keys = {"rate": rate, "volume_fraction": volume_fraction, "decay": decay}
        with ranks.failing_together():
            _cell_coefficient(mesh, "wetted", wetted)
            initial = values_of(_cell_coefficient(mesh, "value", value))
            self._given: State = {key: _cell_coefficient(mesh, key, given) for key, given in keys.items()}
        super().__init__(mesh=mesh, name=name, value=initial + 0.0, hasOld=hasOld)
        if not hasOld and liquid.old is not liquid:
            self._old = StepStart(self, liquid.old)  # or every sweep would advance the grains by a step
        law = isotherm or Linear(1.0 if partition is None else partition)
        law = law.changed(ranks.local) if isinstance(law, Law) else law
        self._given |= {"isotherm": law, "diffusion": diffusion}
        self._given |= {"wetted": ranks.local(wetted), "solubility": ranks.local(solubility)}
        limit = self._given["solubility"]
        if isinstance(law, Law):
            self._law = law if limit is None else SolubilityLimit(law, limit)
        else:
            self._law = RateLaw(law if limit is None else partial(_limited, law, limit), ranks.comm.max)
        self.liquid = liquid
        self.transfers = Transfers(self, 1 if diffusion is None else len(diffusion.modes()[0]))
        self._take_profile(value, None)
        fraction, decay = self._given["volume_fraction"], self._given["decay"]
        self.equation = fipy.TransientTerm(fraction, var=self) + _DepletionTerm(self, liquid)
        if isinstance(decay, Variable) or decay:
            self.equation += fipy.ImplicitSourceTerm(decay * fraction, var=self)

    def coefficients(self) -> list[Coefficient]:
        """All that the exchange depends on, apart from the two concentrations."""
        coefficients = list(self._given.values())
        self._law.changed(coefficients.append)
        return coefficients

    def model(self, steady: bool, highest: Iterable[float] = (0.0, 0.0)) -> tuple[PoolModel, NDArray]:
        """The pool with its coefficients' present values, and H. `highest` are the bed's C and C_s."""
        law = self._law.near(*highest)
        rate, fraction, decay, wetted = (
            values_of(self._given[key]) for key in ("rate", "volume_fraction", "decay", "wetted")
        )
        if not ((rate >= 0).all() and (fraction > 0).all() and (law.typical_partition() > 0).all()):
            raise InputError(
                "a pool needs a rate of zero or more, and a positive volume_fraction and partition"
            )
        if steady:  # its grains never run out
            return PoolModel(rate, 1e60 * fraction, law, np.zeros(())), wetted
        if self._given["diffusion"] is None:
            return PoolModel(rate, fraction, law, decay), wetted
        shares, rates = self._given["diffusion"].modes()
        return PoolModel(rate, fraction, law, decay, shares, rates[None]), wetted

    def setValue(self, value: Coefficient, unit: str | None = None, where: Coefficient | None = None) -> None:
        """A number fills the grains evenly, and another pool brings the inside of its grains along."""
        super().setValue(value, unit, where)
        self._take_profile(value, where)

    def _take_profile(self, value: Coefficient, where: Coefficient | None) -> None:
        profiles = self.transfers.profiles
        if isinstance(value, SolidVariable):
            modes = value.transfers.profiles.with_mean(values_of(value)).modes
            if modes.shape != profiles.latest.modes.shape:
                return
        elif np.shape(value) == ():
            modes = values_of(self)
        else:
            return
        mean = values_of(self).copy()
        chosen = True if where is None else np.asarray(where, dtype=bool)
        profiles.latest = Profile(mean, np.where(chosen, modes, profiles.with_mean(mean).modes))

    def __getstate__(self) -> State:
        def whole(given: object) -> object:
            """Of an array, a dump would keep the first rank's part only."""
            if isinstance(given, Law):
                return given.changed(whole)
            if isinstance(given, np.ndarray) and given.shape[-1:] == self.shape:
                return cell_variable(self.mesh, given)
            return given

        given = {key: packed(whole(coefficient)) for key, coefficient in self._given.items()}
        state = {"liquid": self.liquid, "given": given, "transfers": self.transfers.state()}
        has_old = self._old is not None and not isinstance(self._old, StepStart)
        return super().__getstate__() | state | {"old": None, "hasOld": has_old}

    def __setstate__(self, state: State) -> None:
        given = {key: unpacked(coefficient) for key, coefficient in state["given"].items()}
        keys = {"name": state["name"], "hasOld": state["hasOld"]}
        SolidVariable.__init__(self, state["liquid"], state["value"], **keys, **given)
        self.transfers.restore(state["transfers"])


class ExchangeTerm(LinearTerm):
    """The source H k (C_s/K − C) of the SolidVariable `solid`, for the side with the DiffusionTerm.

    C_s is eliminated over the step, so the pair is stable for any rate and needs no sweeps when the
    isotherm is linear. In a solve without `dt`, C_s is constant.
    """

    _given = ("solid",)
    _side_marker = 1e-40

    def __init__(self, solid: SolidVariable, var: CellVariable | None = None) -> None:
        if not isinstance(solid, SolidVariable):
            raise InputError("an ExchangeTerm needs a SolidVariable. Its `copy()` holds only the values")
        super().__init__(var)
        self.solid = solid

    def coefficients(self) -> list[Coefficient]:
        return self.solid.coefficients()

    def before_assembly(self, assembly: Assembly) -> list[CellVariable]:
        self.solid.transfers.before_assembly(assembly)
        return [self.solid]

    def cell_operator(self, var: CellVariable, dt: float | None, setting: Setting | None) -> Operator:
        if var is not self.solid.liquid:
            raise InputError("an ExchangeTerm belongs in the equation of its SolidVariable's liquid")
        return self.solid.transfers.source(ASSEMBLY.get(), dt, self._liquid_storage)

    def _liquid_storage(self, assembly: Assembly) -> Values:
        """The liquid's volume per volume of bed: its TransientTerm's coefficient for one unit of exchange."""
        liquid = self.solid.liquid
        for terms in assembly.equations:
            own = [term for term in terms if isinstance(term, ExchangeTerm) and term.solid is self.solid]
            stores = [term._getTransientGeomCoeff(liquid) for term in terms if assembly.solves_for(liquid)]
            stores, weight = [values_of(x) for x in stores if x is not None], -sum(x.coeff for x in own)
            if stores and weight:
                storage = np.sum(stores, axis=0) / (weight * Faces.of(liquid.mesh).volumes)
                if Partition.of(liquid.mesh).comm.sum(storage.sum()) < 0:
                    raise InputError(
                        "the ExchangeTerm has the wrong sign, so the liquid would gain what the grains gain. "
                        "Add it on the side opposite the TransientTerm"
                    )
                return np.maximum(storage, 1e-300)
        return 1.0


class _DepletionTerm(ExchangeTerm):
    """The same transfer, in the solid's equation."""

    _side_marker = 0.0


def _limited(law: Callable[..., Values], solubility: Coefficient, liquid: NDArray, solid: NDArray) -> NDArray:
    """A rate law's driving force, which is at most that of a saturated surface."""
    return np.minimum(law(liquid, solid), values_of(solubility) - liquid)
