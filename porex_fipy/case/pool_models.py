"""From the keys of a pool to its model, for each size of its grains and all solutes that compete for it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.film import film_of
from porex_fipy.case.isotherms import ISOTHERMS, Conditions
from porex_fipy.case.medium import Medium
from porex_fipy.case.placing import PRESENT
from porex_fipy.case.pool import Pool
from porex_fipy.case.solute import Solute
from porex_fipy.errors import InputError, under_key
from porex_fipy.files.units import scale_of
from porex_fipy.physics.diffusion import DIMENSIONS, USUAL_DECADES, GrainDiffusion
from porex_fipy.physics.isotherms import Linear, by_solute
from porex_fipy.physics.laws import Law, Porous, RateLaw, SolubilityLimit
from porex_fipy.physics.pool import PoolModel, flow_factor
from porex_fipy.physics.rivals import IonExchange
from porex_fipy.typing import Values

_NEARLY_FULL = 0.01  # typed loadings of an exchanger are rounded


@dataclass(frozen=True)
class Share:
    """One solute's part in one size class of a placed pool."""

    name: str
    solute: Solute
    key: str
    pool: Pool
    fraction: Values
    radius: float | None = None
    rate: Values = 0.0
    flow_share: Values = 0.0
    flow_exponent: float = 0.0
    flow_floor: Values = 0.0

    @property
    def initial(self) -> Values:
        """NaN where it is in equilibrium."""
        return numbers(self.pool, "initial", 0.0)

    @property
    def decay(self) -> float:
        return self.solute.decay if self.pool.decay is None else self.pool.decay

    @property
    def diffuses(self) -> bool:
        return bool(self.pool.diffusivity or self.pool.pore_diffusivity)


def numbers(placed: Pool | Solute, key: str, default: Values) -> Values:
    value = getattr(placed, key)
    return default if value is None else value


def highest_liquid(solute: Solute) -> float:
    return float(max(solute.inlet.values.max(), np.max(numbers(solute, "initial", 0.0))))


def size_classes(whole: Share, medium: Medium) -> list[Share]:
    pool = whole.pool
    classes: list[tuple[float | None, float]] = [(pool.radius, 1.0)]
    if pool.sizes is not None:
        classes = list(zip(pool.sizes.radii, pool.sizes.shares, strict=True))
    all_surface, parts = sum(share / (radius or 1.0) for radius, share in classes), []
    for radius, share in classes:
        part = replace(whole, fraction=whole.fraction * share, radius=radius)
        if pool.transfer_coefficient is None:  # a rate is shared out by surface
            rate = 1.0 if pool.rate_law else numbers(pool, "rate", math.inf)
            parts.append(replace(part, rate=rate * (1 / all_surface) * share / radius if radius else rate))
            continue
        film = film_of(whole.key, pool, whole.solute, radius, medium)
        if radius is None:
            rate = film.coefficient * numbers(pool, "surface", 1.0)
        else:
            rate = film.coefficient * (DIMENSIONS[pool.shape] * whole.fraction) * share / radius
        parts.append(replace(part, rate=rate, flow_share=film.share, flow_exponent=film.exponent))
    return [_following_the_flow(part, medium) for part in parts]


def _following_the_flow(share: Share, medium: Medium) -> Share:
    """With the rate that its `flow_exponent` gives each cell at the reference flow."""
    pool = share.pool
    if not (pool.flow_exponent and pool.reference_flux):
        return share
    law = pool.reference_flux, pool.flow_exponent, pool.lowest_flux
    moving = flow_factor(medium.unit_flux() * medium.reference_flow, *law)
    share = replace(share, rate=share.rate * moving)
    if np.ptp(medium.rate.values) == 0:
        return share
    floor = flow_factor(0.0, *law) / moving
    return replace(share, flow_share=1.0, flow_exponent=pool.flow_exponent, flow_floor=floor)


def _stack(shares: list[Share], attribute: str) -> NDArray:
    return by_solute(getattr(share, attribute) for share in shares)


def pool_model(shares: list[Share]) -> tuple[PoolModel, NDArray]:
    """The model, and the C_s that it starts with, as (solute, cell or 1)."""
    _check_rivals(shares)
    first, law = shares[0], _law(shares)
    porosity, diffusion = first.pool.grain_porosity, []
    for pool in (share.pool for share in shares if share.diffuses):
        assert first.radius is not None
        diffusion.append(
            GrainDiffusion(pool.diffusivity or 0, first.radius, pool.shape, pool.pore_diffusivity or 0)
        )
    if porosity and isinstance(law, Linear) and np.ptp(law.typical_partition()) == 0:
        # Then both ways of diffusing are one, whose modes cost less than shells.
        whole = float(np.mean(law.typical_partition())) + porosity
        law, diffusion = Linear(whole), [grain.linear(porosity, whole) for grain in diffusion]
    elif porosity:
        law = Porous(law, porosity)
    model = PoolModel(
        _stack(shares, "rate"),
        _stack(shares, "fraction"),
        law,
        _stack(shares, "decay"),
        diffusion=tuple(diffusion),
        flow_share=_stack(shares, "flow_share"),
        flow_exponent=_stack(shares, "flow_exponent"),
        flow_floor=_stack(shares, "flow_floor"),
    )
    return model.with_modes(USUAL_DECADES), _initial(shares, model)


def _check_rivals(shares: list[Share]) -> None:
    def grains(share: Share) -> tuple[object, ...]:
        return share.pool.isotherm, share.radius, share.pool.shape, share.pool.grain_porosity, share.diffuses

    first = shares[0]
    for share in shares[1:]:
        if not np.allclose(share.fraction, first.fraction, rtol=1e-9, atol=0) or grains(share) != grains(
            first
        ):
            raise InputError(
                f"{first.key} and {share.key} compete for one pool, so they need the same isotherm, "
                "volume_fraction, sizes, shape and grain_porosity, and a diffusivity for both or neither"
            )
        exchanges_in_pores = first.pool.isotherm == "ion_exchange" and first.pool.grain_porosity
        if exchanges_in_pores and share.pool.diffusivity != first.pool.diffusivity:
            raise InputError(
                f"{share.key}.diffusivity differs from that of {first.key}, so the ions would pile up their "
                "charge in the pores. Give them the same, or leave grain_porosity out"
            )


def _law(shares: list[Share]) -> Law:
    first = shares[0]
    if first.pool.rate_law is not None:
        return RateLaw(first.pool.rate_law.bound(first.pool.parameters, float(np.max(first.initial))))
    isotherm, laws, conditions = ISOTHERMS[first.pool.isotherm], [], []
    for share in shares:
        solute, keys = share.solute, {key: getattr(share.pool, key) for key in isotherm.keys}
        if first.pool.grain_porosity and first.pool.isotherm == "linear":  # such grains need not sorb
            keys["partition"] = np.maximum(numbers(share.pool, "partition", 0.0), 1e-12)
        sorbed = np.nan_to_num(share.initial)
        given = scale_of(solute.unit), highest_liquid(solute), sorbed, solute.moles, solute.valence
        conditions.append(Conditions(*given))
        with under_key(share.key):
            laws.append(isotherm.law(conditions[-1], **keys))
    with under_key(first.key):
        law = isotherm.mixture(laws, conditions) if isotherm.mixture else laws[0]
    return law if first.solute.solubility is None else SolubilityLimit(law, first.solute.solubility)


def _initial(shares: list[Share], model: PoolModel) -> NDArray:
    first, law, initial = shares[0], model.law, _stack(shares, "initial")
    liquid = by_solute(numbers(share.solute, "initial", 0.0) for share in shares)
    isotherm, is_given = law.isotherm if isinstance(law, Porous) else law, ~np.isnan(initial)
    if not is_given.all():
        initial = np.where(is_given, initial, law.loading(liquid))
        if not np.isfinite(initial).all():
            raise InputError(
                f'{first.key}.initial: "equilibrium" has no meaning with a rate_law, or for a liquid at '
                "its solubility. Give the loading"
            )
    if isinstance(isotherm, IonExchange):
        return _filling(
            first.key,
            initial,
            model.porosity * liquid,
            isotherm,
            (model.rate.max(0) > 0) & (model.fraction[0] > PRESENT),
        )
    if first.pool.capacity is not None and not model.porosity:
        capacities = by_solute(numbers(share.pool, "capacity", np.inf) for share in shares)
        if is_given.any() and (initial / capacities).sum(0).max() >= 1:
            raise InputError(f"{first.key}: the initial loading must be below capacity. Lower it")
    return initial


def _filling(key: str, initial: NDArray, in_pores: NDArray, law: IonExchange, is_active: NDArray) -> NDArray:
    """The loadings of an exchanger, made to fill it exactly. Its pores have the liquid's ions besides."""
    capacity = np.asarray(law.capacity)
    filled, dissolved = (initial / capacity).sum(0), (in_pores / capacity).sum(0)
    miss = np.minimum(np.abs(filled - 1), np.abs(filled - dissolved - 1)) * is_active
    if miss.max() > _NEARLY_FULL:
        share = np.broadcast_to(filled, miss.shape)[miss.argmax()]
        raise InputError(
            f"{key}.initial: an exchanger is always full, but its ions start with {100 * share:.3g} % of the "
            'capacity. Give each ion\'s pool initial = "equilibrium" and the solutes an initial C, '
            "or give loadings that add up to the capacity"
        )
    sorbed = np.maximum(initial - in_pores, 0)
    return sorbed / np.maximum((sorbed / capacity).sum(0), 1e-300) + in_pores
