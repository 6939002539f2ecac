"""From a case's solutes to the cell models that the steppers advance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.film import FilmEstimate, film_estimates
from porex_fipy.case.medium import SOLID, Medium
from porex_fipy.case.per_mass import per_volume
from porex_fipy.case.placing import only_where_present
from porex_fipy.case.pool_models import Share, highest_liquid, numbers, pool_model, size_classes
from porex_fipy.case.solute import Solute
from porex_fipy.physics.cells import CellModel, PlacedPool, in_rows
from porex_fipy.physics.isotherms import by_solute
from porex_fipy.physics.laws import ZeroOrder
from porex_fipy.physics.pool import PoolModel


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


def _contested(solute: Solute) -> set[str]:
    return {name for name, pool in solute.pools.items() if pool.competes}


def _build_group(solutes: dict[str, Solute], medium: Medium) -> Group:
    sites: dict[tuple[str, str, int], list[Share]] = {}
    for name, solute in solutes.items():
        for pool_name, pool in solute.pools.items():
            key, fraction = f"solutes.{name}.pools.{pool_name}", numbers(pool, "volume_fraction", 0.0)
            for size_class, share in enumerate(
                size_classes(Share(name, solute, key, pool, fraction), medium)
            ):
                sites.setdefault(("" if pool.competes else name, pool_name, size_class), []).append(share)
    names, members, pools = list(solutes), list(solutes.values()), []
    for (_, pool_name, _), shares in sites.items():
        model, initial = pool_model(shares)
        pools.append(PlacedPool(pool_name, model, [names.index(s.name) for s in shares], slice(0), initial))
    highest = _highest(pools, members)
    pools = [replace(pool, model=replace(pool.model, law=pool.model.law.near(highest))) for pool in pools]
    pools += [
        _source(index, solute, pools, medium) for index, solute in enumerate(members) if solute.production
    ]
    cell = CellModel(
        storage=by_solute(medium.porosity * numbers(solute, "retardation", 1.0) for solute in members),
        decay=by_solute(solute.decay for solute in members),
        pools=in_rows(pools, len(members)),
        initial=by_solute(numbers(solute, "initial", 0.0) for solute in members),
        reference_flow=medium.reference_flow * any(pool.model.flow_share.any() for pool in pools),
    )
    return Group(names, members, only_where_present(cell), films=film_estimates(solutes, medium))


def _highest(pools: list[PlacedPool], solutes: list[Solute]) -> float:
    """About how high C gets, from the feed or from what any of the pools can release."""
    released = (
        np.minimum(pool.model.law.liquid_in_equilibrium(pool.initial), pool.initial) for pool in pools
    )
    return float(max(np.max(values) for values in (*released, *map(highest_liquid, solutes))))


def _source(index: int, solute: Solute, pools: list[PlacedPool], medium: Medium) -> PlacedPool:
    """A zero-order term as a pool, so that every solver conserves and counts it as it does any exchange."""
    flow, pores = medium.reference_flow, by_solute([medium.porosity])
    transit = float(np.sum(medium.porosity * medium.volumes)) / flow if flow else 1.0
    usual = highest_liquid(solute) or _highest([pool for pool in pools if index in pool.solutes], [solute])
    usual = usual or abs(solute.production) * transit
    rate = pores * (pores > SOLID) * abs(solute.production) / usual
    model = PoolModel(rate, pores, ZeroOrder(math.copysign(usual, solute.production)), np.zeros((1, 1)))
    return PlacedPool("", model, [index], slice(0), np.zeros((1, 1)))
