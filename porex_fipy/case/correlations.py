"""The correlations that `transfer_coefficient` may name."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import PlainValidator, ValidationInfo

from porex_fipy import closures
from porex_fipy.case.spatial import SpatialValue, spatial
from porex_fipy.errors import InputError
from porex_fipy.files.text.messages import shortened
from porex_fipy.files.toml import suggest


class Correlation(NamedTuple):
    """`coefficient` is a constant plus a term in the flow to the power `exponent`.

    It holds over the ranges `reynolds` and `porosity`. Re is built on the Darcy flux, unless `interstitial`.
    """

    coefficient: Callable[..., Any]
    exponent: float
    reynolds: tuple[float, float]
    porosity: tuple[float, float] = (0.0, 1.0)
    interstitial: bool = False


CORRELATIONS = {
    "gnielinski": Correlation(closures.gnielinski, 1 / 2, (0.1, 1000), interstitial=True),
    "wilson_geankoplis": Correlation(closures.wilson_geankoplis, 1 / 3, (0.0016, 55), (0.35, 0.75)),
    "wakao_funazkri": Correlation(closures.wakao_funazkri, 0.6, (3, 10_000)),
}
_speed: Callable[..., SpatialValue] = spatial("m/s", zero=True).func


def _speed_or_name(given: object, info: ValidationInfo) -> SpatialValue | str:
    if isinstance(given, dict) and any(_name(part) in CORRELATIONS for part in given.values()):
        raise InputError("a correlation is for a whole pool. Give its name alone, or each region a pool")
    if (name := _name(given)) is None:
        return _speed(given, info)
    if name not in CORRELATIONS:
        raise InputError(
            f'"{shortened(str(given))}" is neither a speed, such as "3e-5 m/s", nor a known correlation. '
            + suggest(name, CORRELATIONS)
        )
    return name


def _name(given: object) -> str | None:
    """The words of a text that has no number in it, as a key would be spelled."""
    if not isinstance(given, str) or re.search(r"[\d.]", given):
        return None
    return "_".join(word for word in re.findall(r"[^\W_]+", given.lower()) if word != "and")


SPEED_OR_CORRELATION = PlainValidator(_speed_or_name)
