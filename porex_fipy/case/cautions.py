"""Warnings about cases that porex can solve, but not as their author means them."""

import warnings
from collections.abc import Iterator, Mapping

from porex_fipy.case.case import Case
from porex_fipy.case.flow import Flow
from porex_fipy.case.pool import Pool
from porex_fipy.case.solute import Solute
from porex_fipy.errors import AccuracyWarning
from porex_fipy.files.toml import leaves, normal_key


def warn_of_limits(case: Case) -> None:
    for message in (
        *_missing_competition(case.solutes),
        *_beyond_the_solver(case),
        *_under_pressure(case.flow),
    ):
        warnings.warn(message, AccuracyWarning, stacklevel=3)


def _beyond_the_solver(case: Case) -> Iterator[str]:
    for name, solute in case.solutes.items():
        if case.flow.front == "closed" and any(
            isinstance(own, float) and own < 1 for own in leaves(solute.retardation)
        ):
            yield (
                f"{name}: with a retardation below 1 it outruns the liquid and would pile up at a closed "
                "front, which porex cannot follow. Its curves are wrong around the first drip. "
                'Use flow.front = "open"'
            )
    if (case.run.stop_breakthrough or 1) < 1e-6:
        yield "run.stop_breakthrough is below 1e-6, which counts as clean, so the stop may be mistimed"


def _under_pressure(flow: Flow) -> Iterator[str]:
    if flow.pushing_key and flow.start == "dry" and "resistance" not in flow.model_fields_set:
        yield (
            "flow.resistance is not stated, so the dry bed resists as if it were wet, and the first drip "
            'comes up to twice too late. Set it to "wetted", or to "saturated" to keep this result'
        )
    if flow.dead_volume and flow.pressure_drop is not None:
        yield (
            "flow.dead_volume has no effect with pressure_drop, since nothing resists its filling. "
            "Give flow.pump or flow.rate, or start the pressure once it is full"
        )


def _missing_competition(solutes: Mapping[str, Solute]) -> Iterator[str]:
    """Pools of one name are one sorbent. Only linear isotherms let its solutes ignore each other."""
    sorbents: dict[str, list[tuple[str, str, Pool]]] = {}
    for name, solute in solutes.items():
        for pool_name, pool in solute.pools.items():
            sorbents.setdefault(normal_key(pool_name), []).append((name, pool_name, pool))
    for sharers in sorbents.values():
        names, spellings, pools = zip(*sharers, strict=True)
        compete = len(set(spellings)) == 1 and all(pool.competes for pool in pools)
        advised = next(
            (pool.isotherm for pool in pools if pool.competes),
            "competitive_freundlich"
            if all(pool.isotherm == "freundlich" for pool in pools)
            else "competitive_langmuir",
        )
        needs = ", a molar_mass" * (advised == "competitive_freundlich")
        nonlinear = any(pool.capacity is not None or pool.exponent not in (None, 1) for pool in pools)
        if len(set(names)) > 1 and nonlinear and not compete:
            yield (
                f'{", ".join(names[:-1])} and {names[-1]} share the pool "{spellings[0]}" but do not all '
                "compete for it. Each is solved as if it had the sorbent to itself, so it breaks through too "
                f'late. Give them isotherm = "{advised}"{needs} and the very same pool name. If they use '
                "separate sites, give the pools different names"
            )
