"""From a case's solutes to the cell models that the steppers advance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.film import FilmEstimate, film_estimates, film_of
from porex_fipy.case.isotherms import ISOTHERMS, Conditions
from porex_fipy.case.medium import Medium
from porex_fipy.case.per_mass import per_volume
from porex_fipy.case.placing import only_where_present
from porex_fipy.case.pool import Pool
from porex_fipy.case.solute import Solute
from porex_fipy.errors import InputError
from porex_fipy.files.units import scale_of
from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.physics.diffusion import DIMENSIONS, USUAL_DECADES, GrainDiffusion
from porex_fipy.physics.isotherms import by_solute
from porex_fipy.physics.laws import Law, RateLaw, SolubilityLimit
from porex_fipy.physics.pool import PoolModel
from porex_fipy.typing import Values


@dataclass(frozen=True)
class Group:
    """Solutes that must be solved together because they compete. Mostly there is one.

    `grain_errors` is what the modes of diffusion in the grains add to each solute's error, and `modes`
    names them unless they are the usual ones.
    """

    names: list[str]
    solutes: list[Solute]
    model: CellModel
    grain_errors: NDArray | float = 0.0
    modes: str = ""
    films: tuple[FilmEstimate, ...] = ()


@dataclass(frozen=True)
class _Share:
    """One solute's part in one size class of a pool."""

    solute: int
    key: str
    rate: Values
    fraction: Values
    radius: float | None
    initial: Values
    decay: float
    pool: Pool
    flow_share: Values = 0.0
    flow_exponent: float = 0.0


def build_groups(typed: Mapping[str, Solute], medium: Medium) -> list[Group]:
    solutes = {name: per_volume(name, own, medium) for name, own in typed.items()}
    groups: list[list[str]] = []
    for name, solute in solutes.items():
        rivals = [
            group for group in groups if any(_contested(solute) & _contested(solutes[n]) for n in group)
        ]
        groups = [group for group in groups if group not in rivals]
        groups.append([*(member for group in rivals for member in group), name])
    return [_build_group({name: solutes[name] for name in group}, medium) for group in groups]


def _numbers(pool: Pool, key: str, default: Values) -> Values:
    """The value of a key in a placed pool."""
    value = getattr(pool, key)
    return default if value is None else value


def _contested(solute: Solute) -> set[str]:
    return {name for name, pool in solute.pools.items() if pool.competes}


def _build_group(solutes: dict[str, Solute], medium: Medium) -> Group:
    sites: dict[tuple[str, str, int], list[_Share]] = {}
    for index, (name, solute) in enumerate(solutes.items()):
        for pool_name, pool in solute.pools.items():
            fraction, initial = _numbers(pool, "volume_fraction", 0.0), _numbers(pool, "initial", 0.0)
            decay = solute.decay if pool.decay is None else pool.decay
            whole = _Share(
                index, f"solutes.{name}.pools.{pool_name}", 0, fraction, None, initial, decay, pool
            )
            owner = "" if pool.competes else name
            for size_class, share in enumerate(_size_classes(whole, solute, medium)):
                sites.setdefault((owner, pool_name, size_class), []).append(share)
    members = list(solutes.values())
    pools, row = [], len(members)
    for (_, pool_name, _), shares in sites.items():
        model = _pool_model(shares, members)
        rows = slice(row, row + len(shares) * len(model.mode_shares))
        pools.append(
            PlacedPool(pool_name, model, [s.solute for s in shares], rows, _stack(shares, "initial"))
        )
        row = rows.stop
    storage = np.array([np.atleast_1d(medium.porosity * solute.retardation) for solute in members])
    decay_rates = np.array([[solute.decay] for solute in members], dtype=float)
    initial = by_solute(getattr(solute, "initial") for solute in members)  # noqa: B009
    follows = any(pool.model.flow_share.any() for pool in pools)
    cell = CellModel(
        storage, decay_rates, _near_highest(pools, members), initial, medium.reference_flow * follows
    )
    return Group(list(solutes), members, only_where_present(cell), films=film_estimates(solutes, medium))


def _size_classes(whole: _Share, solute: Solute, medium: Medium) -> list[_Share]:
    pool = whole.pool
    classes: list[tuple[float | None, float]] = [(pool.radius, 1.0)]
    if pool.sizes is not None:
        classes = list(zip(pool.sizes.radii, pool.sizes.shares, strict=True))
    all_surface, parts = sum(share / (radius or 1.0) for radius, share in classes), []
    for radius, share in classes:
        part = replace(whole, fraction=whole.fraction * share, radius=radius)
        if pool.transfer_coefficient is None:  # a rate is shared out by surface
            rate = 1.0 if pool.rate_law else _numbers(pool, "rate", math.inf)
            parts.append(replace(part, rate=rate * (1 / all_surface) * share / radius if radius else rate))
            continue
        film = film_of(whole.key, pool, solute, radius, medium)
        if radius is None:
            rate = film.coefficient * _numbers(pool, "surface", 1.0)
        else:
            rate = film.coefficient * (DIMENSIONS[pool.shape] * whole.fraction) * share / radius
        parts.append(replace(part, rate=rate, flow_share=film.share, flow_exponent=film.exponent))
    return parts


def _stack(shares: list[_Share], attribute: str) -> NDArray:
    return by_solute(getattr(share, attribute) for share in shares)


def _pool_model(shares: list[_Share], solutes: list[Solute]) -> PoolModel:
    first = shares[0]
    for share in shares[1:]:
        if (
            not np.allclose(share.fraction, first.fraction, rtol=1e-9, atol=0)
            or (share.radius, share.pool.shape) != (first.radius, first.pool.shape)
            or (share.pool.diffusivity is None) != (first.pool.diffusivity is None)
        ):
            raise InputError(
                f"{first.key} and {share.key} compete for one pool, so they need the same volume_fraction, "
                "sizes and shape, and a diffusivity for both or neither"
            )
    law = _law(shares, solutes)
    model = PoolModel(_stack(shares, "rate"), _stack(shares, "fraction"), law, _stack(shares, "decay"))
    model = replace(
        model, flow_share=_stack(shares, "flow_share"), flow_exponent=_stack(shares, "flow_exponent")
    )
    if first.pool.diffusivity is None or first.radius is None:
        return model
    diffusion = tuple(GrainDiffusion(s.pool.diffusivity or 0, first.radius, s.pool.shape) for s in shares)
    return replace(model, diffusion=diffusion).with_modes(USUAL_DECADES)


def _law(shares: list[_Share], solutes: list[Solute]) -> Law:
    first = shares[0]
    if first.pool.rate_law is not None:
        return RateLaw(first.pool.rate_law.bound(first.pool.parameters, float(np.max(first.initial))))
    if first.pool.capacity is not None:
        capacities = by_solute(_numbers(share.pool, "capacity", np.inf) for share in shares)
        if (_stack(shares, "initial") / capacities).sum(0).max() >= 1:
            raise InputError(f"{first.key}: the initial loading must be below capacity. Lower it")
    isotherm, laws = ISOTHERMS[first.pool.isotherm], []
    for share in shares:
        solute = solutes[share.solute]
        conditions = Conditions(scale_of(solute.unit), solute.inlet.values.max(), share.initial)
        laws.append(isotherm.law(conditions, **{key: getattr(share.pool, key) for key in isotherm.keys}))
    law = isotherm.mixture(laws) if isotherm.mixture else laws[0]
    solubility = solutes[first.solute].solubility
    return law if solubility is None else SolubilityLimit(law, solubility)


def _near_highest(pools: list[PlacedPool], solutes: list[Solute]) -> list[PlacedPool]:
    """Tell each law about how high C gets, from the feed or from what any of the pools can release."""
    released = (
        np.minimum(pool.model.law.liquid_in_equilibrium(pool.initial), pool.initial) for pool in pools
    )
    highest = max(np.max(values) for values in (*released, *(solute.inlet.values for solute in solutes)))
    return [replace(pool, model=replace(pool.model, law=pool.model.law.near(highest))) for pool in pools]
