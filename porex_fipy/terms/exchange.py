"""The solid concentration C_s, its equation, and the source that it gives the liquid."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal

import fipy
import numpy as np
from fipy import CellVariable, Variable
from numpy.typing import NDArray

from porex_fipy.errors import InputError
from porex_fipy.physics.diffusion import ALL_DECADES, GrainDiffusion
from porex_fipy.physics.isotherms import Linear
from porex_fipy.physics.laws import Law, Porous, RateLaw, SolubilityLimit
from porex_fipy.physics.pool import PoolModel
from porex_fipy.terms.base import LinearTerm, Operator, Setting, cell_coefficient
from porex_fipy.terms.equations import ASSEMBLY, Assembly
from porex_fipy.terms.faces import Faces, values_of
from porex_fipy.terms.partition import Partition
from porex_fipy.terms.pickling import cell_variable, packed, unpacked
from porex_fipy.terms.profiles import Profile
from porex_fipy.terms.rivalry import Rivalry
from porex_fipy.terms.transfer import StepStart, Transfers
from porex_fipy.terms.typing import Coefficient, State
from porex_fipy.typing import Values

# A script's duration is not known, so grains with pores get shells for any D t / r² from 1e-8 on.
_SHELLS, _DEPTH = 16, 1e-3
_EQUILIBRIUM = "equilibrium"


class SolidVariable(CellVariable):
    """C_s of one pool that exchanges with the cell variable `liquid`:

        θ ∂C_s/∂t = −H k (C_s/K − C) − θ decay C_s

    In each step solve the liquid's equation first, and then `equation`, which is the one above.
    Each coefficient is a number in SI, a value per cell, or a FiPy variable that may change between solves.

    Args:
        liquid: C. If it has an old value, its `updateOld` begins the step for C_s too.
        value: C_s at the start, per volume of the pool, or "equilibrium" with the liquid as it is now.
        rate, decay: k and the first-order loss, in 1/s. A rate of `numpy.inf` keeps the pool at equilibrium.
        volume_fraction: θ, the pool's share of the bed. It is zero in cells that lack the pool.
        partition: K. Left out it is 1, or 0 in grains with pores.
        wetted: H, from 0 in a dry cell to 1, such as an Invasion.
        isotherm: In place of `partition`, a law such as Langmuir, whose C at equilibrium replaces C_s/K.
            Or a function of the arrays (C, C_s) that replaces the whole bracket.
        solubility: The highest value that C_s/K can take.
        diffusion: Diffusion inside the grains. The variable is then their mean, and their surface exchanges.
        grain_porosity: ε, one number. The isotherm then gives what is sorbed, and C_s also counts the pores.
    """

    def __init__(
        self,
        liquid: CellVariable,
        value: Coefficient | Literal["equilibrium"] = 0.0,
        *,
        rate: Coefficient,
        volume_fraction: Coefficient,
        partition: Coefficient | None = None,
        wetted: Coefficient = 1.0,
        isotherm: Law | Callable[[NDArray, NDArray], Values] | None = None,
        solubility: Coefficient | None = None,
        diffusion: GrainDiffusion | None = None,
        grain_porosity: float = 0.0,
        decay: Coefficient = 0.0,
        name: str = "C_s",
        hasOld: bool = False,
    ) -> None:
        if not isinstance(liquid, CellVariable) or liquid.rank != 0:
            raise InputError("the first argument must be the liquid's concentration, a scalar CellVariable")
        if isotherm is not None and partition is not None:
            raise InputError("partition and isotherm contradict each other. Keep one of them")
        _check_pores(grain_porosity, diffusion, isotherm)
        mesh, ranks = liquid.mesh, Partition.of(liquid.mesh)
        keys = {"rate": rate, "volume_fraction": volume_fraction, "decay": decay}
        with ranks.failing_together():
            cell_coefficient(mesh, "wetted", wetted)
            initial = values_of(cell_coefficient(mesh, "value", 0.0 if _is_equilibrium(value) else value))
            self._given: State = {key: cell_coefficient(mesh, key, given) for key, given in keys.items()}
        super().__init__(mesh=mesh, name=name, value=initial + 0.0, hasOld=hasOld)
        if not hasOld and liquid.old is not liquid:
            self._old = StepStart(self, liquid.old)  # or every sweep would advance the grains by a step
        law = isotherm or Linear(float(not grain_porosity) if partition is None else partition)
        law = law.changed(ranks.local) if isinstance(law, Law) else law
        self._given |= {"isotherm": law, "diffusion": diffusion, "grain_porosity": float(grain_porosity)}
        self._given |= {"wetted": ranks.local(wetted), "solubility": ranks.local(solubility)}
        limit = self._given["solubility"]
        if isinstance(law, Law):
            self._law = law if limit is None else SolubilityLimit(law, limit)
        else:
            self._law = RateLaw(law if limit is None else partial(_limited, law, limit))
        self.liquid = liquid
        one = np.ones(1)
        self.transfers = Transfers(self, len(self._with_grains(one, one, one, Linear()).mode_shares))
        self._starts_in_equilibrium = False
        if _is_equilibrium(value):
            self._begin_in_equilibrium()
        else:
            self._take_profile(value, None)
        fraction, decay = self._given["volume_fraction"], self._given["decay"]
        fraction = fraction + (fraction == 0)  # where the pool is absent, the equation must still be regular
        self.equation = fipy.TransientTerm(fraction, var=self) + _DepletionTerm(self, liquid)
        if isinstance(decay, Variable) or decay:
            self.equation += fipy.ImplicitSourceTerm(decay * fraction, var=self)

    def coefficients(self) -> list[Coefficient]:
        """All that the exchange depends on, apart from the two concentrations."""
        coefficients = list(self._given.values())
        self._law.changed(coefficients.append)
        return coefficients

    def model(self, steady: bool, highest: Collection[float] = (0.0, 0.0)) -> tuple[PoolModel, NDArray]:
        """The pool with its coefficients' present values, and H. `highest` are the bed's C and C_s."""
        rate, fraction, decay, wetted = (
            values_of(self._given[key]) for key in ("rate", "volume_fraction", "decay", "wetted")
        )
        law, absent, porosity = self._law, fraction == 0, self._given["grain_porosity"]
        if absent.ndim and absent.any():  # there it exchanges nothing, and any law will do
            rate, fraction = np.where(absent, 0.0, rate), fraction + absent
            law = law.changed(lambda x: np.where(absent, 1.0, values_of(x)) if np.ndim(x) else x)
        if porosity and isinstance(law, Linear):  # such grains need not sorb
            law = law.changed(lambda x: np.where(values_of(x) == 0, 1e-12, values_of(x)))
        law = law.near(*highest)
        if isinstance(law, RateLaw):  # a kernel must not wait for other ranks, which may have no cells
            law = replace(law, bed_maximum=partial(np.maximum, list(highest)))
        if not ((rate >= 0).all() and (fraction > 0).all() and (law.typical_partition() > 0).all()):
            raise InputError(
                "a pool needs a rate of zero or more, and a positive volume_fraction and partition. "
                "Set volume_fraction to zero in the cells that lack the pool"
            )
        if steady and porosity:
            raise InputError("grains with a grain_porosity have no steady solve. Give a dt")
        if steady:  # its grains never run out
            return PoolModel(rate, 1e60 * fraction, law, np.zeros(())), wetted
        return self._with_grains(rate, fraction, decay, law), wetted

    def _with_grains(self, rate: NDArray, fraction: NDArray, decay: NDArray, law: Law) -> PoolModel:
        grain, porosity = self._given["diffusion"], self._given["grain_porosity"]
        law, diffusion = Porous(law, porosity) if porosity else law, (grain,) if grain else ()
        model = PoolModel(rate, fraction, law, decay, diffusion=diffusion, depth=_DEPTH)
        return model.with_modes(ALL_DECADES).with_shells(_SHELLS)

    def _in_equilibrium(self) -> NDArray:
        """With the present liquid, and with those of the rivals."""
        law, liquids = self.transfers.model()[0].law, np.maximum(self.transfers.liquids(), 0.0)
        loading = np.broadcast_to(law.loading(liquids), liquids.shape)[self.transfers.place_of(self.liquid)]
        loading = np.where(values_of(self._given["volume_fraction"]) == 0, 0.0, loading)
        if Partition.of(self.mesh).comm.any(not np.isfinite(loading).all()):
            raise InputError(
                '"equilibrium" has no meaning with your own law, or for a liquid at its solubility. '
                "Give the loading"
            )
        return loading

    def _begin_in_equilibrium(self) -> None:
        self.setValue(_EQUILIBRIUM)
        self.transfers.begin_here()
        self._starts_in_equilibrium = True

    def setValue(self, value: Coefficient, unit: str | None = None, where: Coefficient | None = None) -> None:
        """A number or "equilibrium" fills the grains evenly. Another pool brings its grains' inside along."""
        super().setValue(self._in_equilibrium() if _is_equilibrium(value) else value, unit, where)
        self._take_profile(value, where)
        self._starts_in_equilibrium = False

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
        state["rivalry"] = self.transfers.rivalry
        has_old = self._old is not None and not isinstance(self._old, StepStart)
        return super().__getstate__() | state | {"old": None, "hasOld": has_old}

    def __setstate__(self, state: State) -> None:
        given = {key: unpacked(coefficient) for key, coefficient in state["given"].items()}
        keys = {"name": state["name"], "hasOld": state["hasOld"]}
        SolidVariable.__init__(self, state["liquid"], state["value"], **keys, **given)
        self.transfers.restore(state["transfers"])
        self.transfers.rivalry = state.get("rivalry")


def _is_equilibrium(value: object) -> bool:
    if isinstance(value, str) and value != _EQUILIBRIUM:
        raise InputError(f'value must be a number in SI, one for each cell or "equilibrium", not "{value}"')
    return isinstance(value, str)


def _check_pores(porosity: object, diffusion: GrainDiffusion | None, isotherm: object) -> None:
    if not (isinstance(porosity, Real) and 0 <= float(porosity) <= 1):
        raise InputError(
            "grain_porosity must be one number from 0 to 1. Give grains of another kind their own variable"
        )
    if diffusion and diffusion.pore_diffusivity and not porosity:
        raise InputError("a pore_diffusivity needs grain_porosity, the pores' share of a grain. Add it")
    if porosity and not isinstance(isotherm, Law | None):
        raise InputError("grains with a grain_porosity need an isotherm such as Langmuir, not a function")


def compete(*solids: SolidVariable, molar_masses: Sequence[float] | None = None) -> None:
    """Let the solutes of these variables, which have a liquid each, share the sites of one pool.

    Their isotherms are all Langmuir, all Freundlich, which mix by ideal adsorbed solution theory, or all Ion.
    The last two need `molar_masses` in kg/mol, with 1 for a solute whose C is in mol/m³.
    Solve the liquids in one coupled equation. A variable that starts at "equilibrium" now counts its rivals.
    """
    if len(solids) < 2 or not all(isinstance(solid, SolidVariable) for solid in solids):
        raise InputError("compete takes two or more SolidVariables, as compete(first, second)")
    if len({id(solid.liquid) for solid in solids}) < len(solids) or len({id(x.mesh) for x in solids}) > 1:
        raise InputError("solutes that compete need a liquid each, all on one mesh")
    if any(solid.transfers.rivalry for solid in solids):
        raise InputError("one of these variables competes already. Name all of a pool's solutes in one call")
    rivalry = Rivalry(solids, [solid._given for solid in solids], molar_masses)
    for solid in solids:
        solid.transfers.rivalry = rivalry
    for solid in solids:
        if solid._starts_in_equilibrium and not solid.transfers.has_begun:
            solid._begin_in_equilibrium()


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
        return [each for solid in self.solid.transfers.solids for each in solid.coefficients()]

    def before_assembly(self, assembly: Assembly) -> list[CellVariable]:
        for solid in self.solid.transfers.solids:
            solid.transfers.before_assembly(assembly)
        return [self.solid]

    def _buildAndAddMatrices(self, var: CellVariable, *args: Any, **kwargs: Any) -> Any:
        """In a coupled equation FiPy asks for each variable's block, and the rivals' liquids have one."""
        if self.var is None or var is self.var or self.solid.transfers.place_of(var) is None:
            return super()._buildAndAddMatrices(var, *args, **kwargs)
        kwargs.pop("buildExplicitIfOther", None)
        return self._buildMatrix(var, *args, **kwargs)

    def cell_operator(self, var: CellVariable, dt: float | None, setting: Setting | None) -> Operator:
        if (var if self.var is None else self.var) is not self.solid.liquid:
            raise InputError("an ExchangeTerm belongs in the equation of its SolidVariable's liquid")
        return self.solid.transfers.source(ASSEMBLY.get(), dt, var, _liquid_storage)


def _liquid_storage(solid: SolidVariable) -> Values:
    """The liquid's volume per volume of bed: its TransientTerm's coefficient for one unit of exchange."""
    liquid, assembly = solid.liquid, ASSEMBLY.get()
    for terms in assembly.equations:
        own = [term for term in terms if isinstance(term, ExchangeTerm) and term.solid is solid]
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
