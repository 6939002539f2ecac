"""Each isotherm's name and keys in a pool's table, and the law that they make."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from porex_fipy.errors import InputError
from porex_fipy.files.toml import Section
from porex_fipy.physics.isotherms import Freundlich, Langmuir, Linear, Sips, by_solute
from porex_fipy.physics.laws import Law
from porex_fipy.physics.rivals import IdealMixture, IonExchange
from porex_fipy.typing import Values


class Conditions(NamedTuple):
    """What a solute's law may depend on besides its keys, in SI.

    `highest` is its C in the feed or at the start, `initial` the pool's C_s, and `moles` those in a unit C.
    """

    unit: float
    highest: float
    initial: Values
    moles: float | None
    valence: int | None


@dataclass(frozen=True)
class IsothermKeys:
    """`law` is called with the Conditions and the values of `keys`, which are None where left out.

    A pool must give all that it `needs`, or is told what is `missing`, and just `one_of` some others.
    Where solutes compete for a pool, `mixture` makes one law of their own ones and their Conditions.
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


def _competing(laws: Sequence[Langmuir], _: Sequence[Conditions]) -> Law:
    partitions, capacities = [np.ravel(x.partition) for x in laws], [np.ravel(x.capacity) for x in laws]
    return Langmuir(by_solute(partitions), by_solute(capacities))


def _freundlich(given: Conditions, partition: Values, exponent: float, reference: float | None) -> Law:
    law = Freundlich(partition, exponent, reference or given.unit)
    return law.referred_near(max(given.highest, np.max(law.liquid_in_equilibrium(np.asarray(given.initial)))))


def _ideal_mixture(laws: Sequence[Freundlich], conditions: Sequence[Conditions]) -> Law:
    return laws[0] if len(laws) == 1 else IdealMixture.of(laws, [given.moles or 1.0 for given in conditions])


def _ion(given: Conditions, capacity: Values | None, selectivity: float | None) -> IonExchange:
    """With its capacity still in equivalents, and NaN if that is left to another ion."""
    assert given.valence is not None
    return IonExchange(selectivity or 1.0, np.nan if capacity is None else capacity, given.valence)


def _exchanger(ions: Sequence[IonExchange], conditions: Sequence[Conditions]) -> Law:
    if len(ions) == 1:
        raise InputError(
            "ion exchange needs two ions at least. Add the one that the exchanger holds at the start as a "
            "solute, with a pool of the same name"
        )
    selectivity, valence = by_solute(ion.partition for ion in ions), by_solute(ion.valence for ion in ions)
    if valence.min() < 0 < valence.max():
        raise InputError(
            "cations and anions do not exchange for each other. Give their pools different names"
        )
    stated = by_solute(ion.capacity for ion in ions)
    stated = stated[~np.isnan(stated).all(1)]
    if not len(stated) or not np.allclose(stated, stated[0], rtol=1e-6, atol=0):
        raise InputError(
            'an exchanger has one capacity, in equivalents, such as "2 eq/L bed". Give it for one ion, '
            "or the same for all"
        )
    moles = by_solute(given.moles or 1.0 for given in conditions)
    law = IonExchange.of(selectivity, stated[0], valence, moles)
    highest = by_solute(given.highest for given in conditions)
    return law.referred_near(highest if highest.any() else 1 / moles)


_LANGMUIR = IsothermKeys(
    _langmuir,
    keys=("partition", "capacity", "affinity"),
    needs=("capacity",),
    missing="a Langmuir isotherm needs capacity, the highest C_s",
    one_of=("partition", "affinity"),
)
_FREUNDLICH = IsothermKeys(
    _freundlich,
    keys=("partition", "exponent", "reference"),
    needs=("partition", "exponent"),
    missing="a Freundlich isotherm needs exponent, and partition: C_s / C at C = reference",
)

IsothermName = Literal[
    "linear",
    "langmuir",
    "competitive_langmuir",
    "freundlich",
    "competitive_freundlich",
    "sips",
    "ion_exchange",
]

ISOTHERMS: dict[IsothermName, IsothermKeys] = {
    "linear": IsothermKeys(
        lambda _, partition: Linear(1.0 if partition is None else partition), ("partition",)
    ),
    "langmuir": _LANGMUIR,
    "competitive_langmuir": replace(_LANGMUIR, mixture=_competing),
    "freundlich": _FREUNDLICH,
    "competitive_freundlich": replace(_FREUNDLICH, mixture=_ideal_mixture),
    "ion_exchange": IsothermKeys(_ion, keys=("capacity", "selectivity"), mixture=_exchanger),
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
