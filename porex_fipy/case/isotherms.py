"""Each isotherm's name and keys in a pool's table, and the law that they make."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from porex_fipy.errors import InputError
from porex_fipy.files.toml import Section
from porex_fipy.physics.isotherms import Freundlich, Langmuir, Linear, Sips, by_solute
from porex_fipy.physics.laws import Law
from porex_fipy.typing import Values


class Conditions(NamedTuple):
    """What a law may depend on besides its keys, in SI. `initial` is the pool's C_s."""

    unit: float
    highest_inlet: float
    initial: Values


@dataclass(frozen=True)
class IsothermKeys:
    """`law` is called with the Conditions and the values of `keys`, which are None where left out.

    A pool must give all that it `needs`, or is told what is `missing`, and just `one_of` some others.
    Where solutes compete for a pool, `mixture` makes one law of their own ones.
    """

    law: Callable[..., Law]
    keys: tuple[str, ...]
    needs: tuple[str, ...] = ()
    missing: str = ""
    one_of: tuple[str, ...] = ()
    mixture: Callable[..., Law] | None = None


def _langmuir(_: Conditions, partition: Values | None, capacity: Values, affinity: float) -> Law:
    return Langmuir(
        by_solute([affinity * capacity if partition is None else partition]), by_solute([capacity])
    )


def _competing(laws: Sequence[Langmuir]) -> Law:
    partitions, capacities = [np.ravel(x.partition) for x in laws], [np.ravel(x.capacity) for x in laws]
    return Langmuir(by_solute(partitions), by_solute(capacities))


def _freundlich(given: Conditions, partition: Values, exponent: float, reference: float | None) -> Law:
    law = Freundlich(partition, exponent, reference or given.unit)
    return law.referred_near(
        max(given.highest_inlet, np.max(law.liquid_in_equilibrium(np.asarray(given.initial))))
    )


_LANGMUIR = IsothermKeys(
    _langmuir,
    keys=("partition", "capacity", "affinity"),
    needs=("capacity",),
    missing="a Langmuir isotherm needs capacity, the highest C_s",
    one_of=("partition", "affinity"),
)

IsothermName = Literal["linear", "langmuir", "competitive_langmuir", "freundlich", "sips"]

ISOTHERMS: dict[IsothermName, IsothermKeys] = {
    "linear": IsothermKeys(
        lambda _, partition: Linear(1.0 if partition is None else partition), ("partition",)
    ),
    "langmuir": _LANGMUIR,
    "competitive_langmuir": replace(_LANGMUIR, mixture=_competing),
    "freundlich": IsothermKeys(
        _freundlich,
        keys=("partition", "exponent", "reference"),
        needs=("partition", "exponent"),
        missing="a Freundlich isotherm needs exponent, and partition: C_s / C at C = reference",
    ),
    "sips": IsothermKeys(
        lambda _, **coefficients: Sips(**coefficients),
        keys=("capacity", "affinity", "exponent"),
        needs=("capacity", "affinity", "exponent"),
        missing="a Sips isotherm needs capacity (highest C_s), affinity (1 / C at half of it) and exponent",
    ),
}


def check_keys(name: IsothermName, pool: Section) -> None:
    """Refuse a pool that has a key of another isotherm, or lacks one of its own."""
    own = ISOTHERMS[name]
    for owner, other in ISOTHERMS.items():
        for key in pool.given(*other.keys):
            if key not in own.keys:
                raise InputError(f'{key} belongs to isotherm = "{owner}", but this pool\'s is "{name}"')
    pool.require_one(*own.one_of, optional=not own.one_of)
    if len(pool.given(*own.needs)) < len(own.needs):
        raise InputError(own.missing)
