"""From a case's solutes to the cell models that the steppers advance."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from porex_fipy.case.isotherms import ISOTHERMS, Conditions
from porex_fipy.case.pool import SPATIAL_KEYS, Pool
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import SpatialValue, uniform, varies
from porex_fipy.errors import InputError
from porex_fipy.files.units import scale_of
from porex_fipy.physics.cells import CellModel, PlacedPool
from porex_fipy.physics.diffusion import DIMENSIONS, USUAL_DECADES, GrainDiffusion
from porex_fipy.physics.isotherms import by_solute
from porex_fipy.physics.laws import Law, RateLaw, SolubilityLimit
from porex_fipy.physics.pool import PoolModel
from porex_fipy.typing import Values

SOLID = 1e-9
"""The porosity that stands for none, which keeps a solid cell's equations regular."""

OnCells = Callable[..., NDArray]
"""`meshes.values.on_cells`, bound to a mesh."""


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


def build_groups(
    solutes: Mapping[str, Solute], porosity: Values, volumes: NDArray, on_cells: OnCells | None = None
) -> list[Group]:
    """`porosity` is one number, or has a value for each of the cells' `volumes`."""
    if on_cells is not None:
        solutes = {
            name: _placed(name, solute, porosity, volumes, on_cells) for name, solute in solutes.items()
        }
    groups: list[list[str]] = []
    for name, solute in solutes.items():
        rivals = [
            group for group in groups if any(_contested(solute) & _contested(solutes[n]) for n in group)
        ]
        groups = [group for group in groups if group not in rivals]
        groups.append([*(member for group in rivals for member in group), name])
    return [_build_group({name: solutes[name] for name in group}, porosity, volumes) for group in groups]


def _placed(name: str, solute: Solute, porosity: Values, volumes: NDArray, on_cells: OnCells) -> Solute:
    """A copy whose pools hold arrays where their values vary, and `initial` in place of `mass`."""
    fractions, pools = _volume_fractions(name, solute, porosity), {}
    for pool_name, pool in solute.pools.items():
        prefix = f"solutes.{name}.pools.{pool_name}"
        arrays: dict[str, Values | None] = {
            key: on_cells(
                f"{prefix}.{key}",
                getattr(pool, key),
                rest=0.0 if key == "initial" else None,
                positive=key in ("partition", "capacity"),
            )
            for key in SPATIAL_KEYS
            if key != "mass" and varies(getattr(pool, key))
        }
        if pool.mass is not None:
            initial = _spread(f"{prefix}.mass", pool.mass, fractions[pool_name] * volumes, porosity, on_cells)
            arrays |= {"initial": initial, "mass": None}
        pools[pool_name] = pool.model_copy(update=arrays)
    return solute.model_copy(update={"pools": pools})


def _spread(
    key: str, mass: SpatialValue, pool_volumes: NDArray, porosity: Values, on_cells: OnCells
) -> Values:
    """The C_s that holds `mass`, or each region's mass, outside solid cells."""
    porous = np.broadcast_to(porosity > SOLID, pool_volumes.shape)
    if not isinstance(mass, dict):
        return uniform(mass) / pool_volumes[porous].sum() * (1.0 if porous.all() else porous)
    initial = np.zeros(len(porous))
    for region, given in mass.items():
        amount = uniform(given)
        inside = porous * on_cells(key, {other: float(other == region) for other in mass}, rest=0.0)
        if amount and not inside.any():
            raise InputError(f"{key}.{region}: the region is solid, or later ones cover it. Choose another")
        initial += amount * inside / (inside @ pool_volumes or 1.0)
    return initial


def _numbers(pool: Pool, key: str, default: Values) -> Values:
    """The value of a key in a column's pool, or in a `_placed` one."""
    value = getattr(pool, key)
    return default if value is None else value


def _contested(solute: Solute) -> set[str]:
    return {name for name, pool in solute.pools.items() if pool.competes}


def _build_group(solutes: dict[str, Solute], porosity: Values, volumes: NDArray) -> Group:
    sites: dict[tuple[str, str, int], list[_Share]] = {}
    for index, (name, solute) in enumerate(solutes.items()):
        fractions = _volume_fractions(name, solute, porosity)
        for pool_name, pool in solute.pools.items():
            fraction = fractions[pool_name]
            initial = _numbers(pool, "initial", 0.0)
            if pool.mass is not None:
                initial = uniform(pool.mass) / np.sum(fraction * volumes)
            decay = solute.decay if pool.decay is None else pool.decay
            whole = _Share(
                index, f"solutes.{name}.pools.{pool_name}", 0, fraction, None, initial, decay, pool
            )
            owner = "" if pool.competes else name
            for size_class, share in enumerate(_size_classes(whole)):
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
    storage = np.array([np.atleast_1d(porosity * solute.retardation) for solute in members])
    decay_rates = np.array([[solute.decay] for solute in members], dtype=float)
    return Group(list(solutes), members, CellModel(storage, decay_rates, _near_highest(pools, members)))


def _volume_fractions(name: str, solute: Solute, porosity: Values) -> dict[str, Values]:
    given = {key: pool.volume_fraction for key, pool in solute.pools.items() if pool.volume_fraction}
    others = len(solute.pools) - len(given)
    rest = 1 - porosity - sum(given.values())
    if np.min(rest) < (1e-9 if others else -1e-9):
        raise InputError(
            f"solutes.{name}.pools: volume_fraction adds up to {np.max(sum(given.values())):g}, but the "
            f"grains fill only {np.min(1 - porosity):g} of the bed, and every pool needs a share. Lower it, "
            "and raise partition to keep the capacity"
        )
    return {key: given[key] if key in given else rest / others for key in solute.pools}


def _size_classes(whole: _Share) -> list[_Share]:
    pool = whole.pool
    if pool.transfer_coefficient is not None:
        rate = _numbers(pool, "transfer_coefficient", 0.0) * _numbers(pool, "surface", 1.0)
    else:
        rate = 1.0 if pool.rate_law else _numbers(pool, "rate", math.inf)
    if pool.sizes is not None:
        classes = list(zip(pool.sizes.radii, pool.sizes.shares, strict=True))
    elif pool.radius is not None:
        classes = [(pool.radius, 1.0)]
    else:
        return [replace(whole, rate=rate)]
    # A rate is shared out by surface. A transfer coefficient acts on the surface that the sizes give.
    per_radius: Values = 1 / sum(share / radius for radius, share in classes)
    if pool.transfer_coefficient is not None:
        per_radius = DIMENSIONS[pool.shape] * whole.fraction
    return [
        replace(
            whole, rate=rate * per_radius * share / radius, fraction=whole.fraction * share, radius=radius
        )
        for radius, share in classes
    ]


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
