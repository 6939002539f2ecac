"""One pool made of the SolidVariables of solutes that compete for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from fipy import CellVariable
from numpy.typing import ArrayLike, NDArray

from porex_fipy.errors import InputError
from porex_fipy.physics.isotherms import Freundlich, Langmuir, by_solute
from porex_fipy.physics.laws import Law, Porous
from porex_fipy.physics.pool import PoolModel
from porex_fipy.physics.rivals import IdealMixture, IonExchange
from porex_fipy.terms.faces import values_of
from porex_fipy.terms.typing import State

_NEARLY_FULL = 0.01


@dataclass(frozen=True)
class Ion(Law):
    """One ion's part in an exchanger, by Gaines and Thomas's law. `compete` joins it to the others.

    Args:
        valence: Its charge, such as 2 for calcium.
        capacity: The exchanger's, in equivalents per m³ of the pool. It is the same for all its ions.
        selectivity: For C in mol/L, as in a case file. These two may be values per cell or FiPy variables.
    """

    valence: int
    capacity: ArrayLike
    selectivity: ArrayLike = 1.0

    def packed(self) -> NoReturn:
        raise InputError("ion exchange needs two ions at least. Join their SolidVariables with compete")

    def loading(self, liquid: NDArray) -> NDArray:
        """Nothing, until it has rivals."""
        return np.zeros_like(liquid)


class Rivalry:
    """`solids` share a pool, and `given` are the arguments that each was made with."""

    def __init__(
        self, solids: Sequence[CellVariable], given: Sequence[State], molar_masses: Sequence[float] | None
    ) -> None:
        laws = [own["isotherm"] for own in given]
        kinds = {type(law) for law in laws}
        if kinds not in ({Langmuir}, {Freundlich}, {Ion}) or any(x["solubility"] is not None for x in given):
            raise InputError(
                "solutes that compete need isotherms that are all Langmuir, all Freundlich or all Ion, "
                "and no solubility"
            )
        _check_grains(given, kinds == {Ion})
        if kinds == {Freundlich} and any(np.ndim(law.exponent) for law in laws):
            raise InputError("Freundlich solutes that compete need one exponent each, for all cells")
        if kinds == {Ion}:
            _check_valences([law.valence for law in laws])
        if molar_masses is None and kinds == {Langmuir}:
            molar_masses = [1.0] * len(solids)
        masses = np.array([values_of(x) for x in molar_masses] if np.iterable(molar_masses) else [])
        if masses.shape != (len(solids),) or not (np.isfinite(masses) & (masses > 0)).all():
            raise InputError(
                f"these solutes compete by moles, so molar_masses needs {len(solids)} numbers in kg/mol. "
                "Give 1 for a solute whose C is in mol/m³"
            )
        self.solids, self._moles = list(solids), 1 / masses

    def joined(self, alone: Sequence[tuple[PoolModel, NDArray]]) -> tuple[PoolModel, NDArray]:
        """The pool and H, from those of each solute alone."""
        models, wetted = zip(*alone, strict=True)
        first = models[0]
        _shared("volume_fraction", [model.fraction for model in models])
        _shared("wetted", wetted)
        laws = [(model.law.isotherm if first.porosity else model.law).changed(values_of) for model in models]
        law = self._mixture(laws)
        model = replace(
            first,
            rate=by_solute(model.rate for model in models),
            decay=by_solute(model.decay for model in models),
            law=Porous(law, first.porosity) if first.porosity else law,
            diffusion=sum((model.diffusion for model in models), ()),
            mode_rates=np.concatenate([model.mode_rates for model in models]) if first.diffusion else None,
        )
        return model, wetted[0]

    def _mixture(self, laws: Sequence[Any]) -> Law:
        if isinstance(laws[0], Freundlich):
            return IdealMixture.of(laws, self._moles.tolist())
        stacked = {key: by_solute(getattr(law, key) for law in laws) for key in vars(laws[0])}
        for key, values in stacked.items():
            if key != "valence" and not (values > 0).all():
                raise InputError(f"the {key} of solutes that compete must be above zero")
        if isinstance(laws[0], Langmuir):
            return Langmuir(**stacked)
        _shared("capacity", stacked["capacity"])
        moles = self._moles[:, None]
        law = IonExchange.of(stacked["selectivity"], stacked["capacity"], stacked["valence"], moles)
        return law.referred_near(1 / moles)  # 1 mmol/L, since the bed's own C may be rinsed down to nothing

    def check_filling(self, model: PoolModel, means: NDArray) -> None:
        """An exchanger keeps the charge that it has, so with another it would stand for another capacity."""
        law = model.law.isotherm if isinstance(model.law, Porous) else model.law
        if not isinstance(law, IonExchange):
            return
        filled = np.where(model.rate.max(0) > 0, (means / np.asarray(law.capacity)).sum(0), 1.0)
        miss = 1 - filled if model.porosity else np.abs(1 - filled)  # pores hold ions besides
        if miss.max(initial=0) > _NEARLY_FULL:
            raise InputError(
                f"an exchanger is always full, but its ions hold {100 * filled[miss.argmax()]:.3g} % of the "
                'capacity. Start them at "equilibrium" with liquids that have ions, or with loadings that '
                "add up to the capacity, and sweep each step"
            )


def _shared(key: str, values: Sequence[NDArray] | NDArray) -> None:
    if not all(np.allclose(own, values[0], rtol=1e-9, atol=0) for own in values[1:]):
        raise InputError(f"solutes that compete share one pool, so give them the same {key}")


def _check_grains(given: Sequence[State], are_ions: bool) -> None:
    grains, porosity = [own["diffusion"] for own in given], {own["grain_porosity"] for own in given}
    if len(porosity) > 1 or len({grain and (grain.radius, grain.shape) for grain in grains}) > 1:
        raise InputError(
            "solutes that compete share their grains, so give them the same grain_porosity, radius and "
            "shape, and diffusion for all or for none"
        )
    if are_ions and any(porosity) and len({grain and grain.diffusivity for grain in grains}) > 1:
        raise InputError(
            "ions with unequal surface diffusivities would pile up their charge in the pores. Give them the "
            "same, or leave grain_porosity out"
        )


def _check_valences(valences: Sequence[Any]) -> None:
    if not all(np.ndim(own) == 0 and own in range(-9, 10) and own for own in valences):
        raise InputError("the valence of an Ion must be one whole number other than zero, such as 2")
    if min(valences) < 0 < max(valences):
        raise InputError("cations and anions do not exchange for each other. Let each kind compete apart")
