"""The forms in which a value that varies in space is written. `meshes.values` puts them on cells."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import PlainValidator, ValidationInfo, model_validator

from porex_fipy.case.profile import Profile, are_pairs, profile_of_steps, profile_of_table
from porex_fipy.case.values import Lengths, Positive, count
from porex_fipy.errors import InputError, under_key
from porex_fipy.files.paths import beside_the_case
from porex_fipy.files.toml import Choice, Section, leaves, nested, normal_key
from porex_fipy.files.units import Quantity, checked_unit, quantity, same_dimension, scale_of, to_si
from porex_fipy.typing import Values

REST = "default"
SOURCE_KEYS = ("field", "file", "unit", "log_std", "correlation_length", "seed")
"""Those that make a table a source of values, and so can name no layer."""

StoredT = TypeVar("StoredT", bound="Stored")


def file_path(given: object, info: ValidationInfo) -> Path:
    """Absolute, so that checking a changed case does not add its folder a second time."""
    return beside_the_case(given, info).absolute()


class Stored(Section):
    """Numbers kept elsewhere, in `unit`, and multiplied by `scale`."""

    unit: str | None = None
    scale: Positive = 1.0


class MeshField(Stored):
    """A cell field in the mesh's own file."""

    field: str


class ArrayFile(Stored):
    """A file with a value for each cell or face."""

    file: Annotated[Path, PlainValidator(file_path)]


class RandomField(Section):
    """A log-normal field. `log_std` is the standard deviation of its natural logarithm."""

    mean: Annotated[float, quantity(None)] | None = None
    median: Annotated[float, quantity(None)] | None = None
    log_std: Annotated[float, quantity("", zero=True)]
    correlation_length: Lengths
    covariance: Choice[Literal["exponential", "gaussian"]] = "exponential"
    seed: Annotated[int, count(0, 2**53)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("mean", "median")
        if self.log_std > 10:
            raise InputError(f"log_std is that of the natural logarithm, at most 10, but is {self.log_std:g}")
        return self


class GivenArray:
    """A copy of an array or a FiPy variable, in SI. `unit` is the one in which it was given, if any."""

    def __init__(self, given: object, unit: str | None = None) -> None:
        self.unit = unit
        if hasattr(given, "to_base_units"):
            self.unit = to_si(type(given)(1.0, given.units)).unit  # type: ignore[attr-defined, call-arg]
            given = given.to_base_units().magnitude
        self.from_fipy = hasattr(given, "mesh")
        try:
            self.values = np.array(getattr(given, "value", given), dtype=float, order="C")
        except (TypeError, ValueError):
            raise InputError("an array must hold plain numbers, in SI units") from None
        self.values.flags.writeable = False
        self.identity = (self.values.shape, self.from_fipy, hashlib.sha256(self.values.data).digest())

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GivenArray) and self.identity == other.identity

    def __repr__(self) -> str:
        return f"<array of shape {self.values.shape}>"


if TYPE_CHECKING:
    # One value, values by region, or a source of values. A tensor is a list: its diagonal, or its rows.
    _Source: TypeAlias = MeshField | ArrayFile | RandomField | GivenArray | Profile
    SpatialValue: TypeAlias = float | dict[str, "SpatialValue"] | list["SpatialValue"] | _Source
else:
    SpatialValue = object  # `Spatial` reads it, so pydantic and the advice on keys must not look inside


@dataclass(frozen=True)
class Spatial:
    """Reads one key. `uniform` checks a value for the whole bed, and `local` one for a part of it.

    With `by_depth` it may also be a Profile.
    """

    like: str | None
    uniform: Callable[..., float]
    local: Callable[..., float]
    tensor: bool = False
    by_depth: bool = False

    def read(self, given: object, info: ValidationInfo, whole: bool = True) -> SpatialValue:
        if isinstance(given, GivenArray | MeshField | ArrayFile | RandomField | Profile):
            return given
        if isinstance(given, Mapping):
            return self._table(given, info)
        if isinstance(given, list | tuple):
            if self.by_depth and are_pairs(given):
                try:
                    return profile_of_steps(given, self.local)
                except InputError:
                    if any(isinstance(item, str) for step in given for item in step):
                        raise  # bare numbers may be the rows of an array
            if self.tensor and 0 < len(given) <= 3:
                return self._components(given, info)
            items = [self.local(item) if isinstance(item, str) else item for item in given]
            units = list(dict.fromkeys(unit for item in items if (unit := unit_in(item))))
            if not all(same_dimension(unit, units[0]) for unit in units):
                raise InputError(f"a list takes one kind of unit, but has {', '.join(units)}. Convert them")
            return GivenArray(items, next(iter(units), None))
        if len(getattr(given, "shape", ())) > 0:
            return GivenArray(given)
        if isinstance(given, str) and given.strip().lower().endswith((".txt", ".csv", ".npy", ".dat")):
            raise InputError(f'write an array file as {{ file = "{given}", unit = ... }}')
        return (self.uniform if whole else self.local)(given)

    def _table(self, given: Mapping[object, object], info: ValidationInfo) -> SpatialValue:
        keys = {normal_key(key) for key in given}
        if keys & {"log_std", "correlation_length", "seed"}:
            random = nested(RandomField, given, info)
            self.uniform(random.mean or random.median)
            return random
        if self.by_depth and "file" in keys and (profile := profile_of_table(given, info)):
            return profile
        if keys & {"field", "file", "unit"}:
            kind: type[MeshField | ArrayFile] = MeshField if "field" in keys else ArrayFile
            return stored(kind, given, self.like, info)
        if not given:
            raise InputError("the table is empty. Give a value for each region, or a field or file")
        by_region = {}
        for region, value in given.items():
            with under_key(str(region)):
                by_region[str(region)] = self.read(value, info, whole=False)
        return by_region

    def _components(self, given: Sequence[Any], info: ValidationInfo) -> list[SpatialValue]:
        entry = Spatial(self.like, self.uniform, self.local)
        if not any(isinstance(row, list | tuple) for row in given):
            return [entry.read(item, info, whole=False) for item in given]
        if any(not isinstance(row, list | tuple) or len(row) != len(given) for row in given):
            raise InputError("a tensor is a list of one value per axis, or a square list of rows")
        signed = Spatial(self.like, self.uniform, lambda value: to_si(value, self.like))
        return [[signed.read(item, info, whole=False) for item in row] for row in given]

    @property
    def validator(self) -> PlainValidator:
        return PlainValidator(lambda given, info: self.read(given, info))


def stored(model: type[StoredT], given: object, like: str | None, info: ValidationInfo) -> StoredT:
    source = nested(model, given, info)
    if source.unit is None:
        return source
    return source.model_copy(update={"unit": checked_unit(source.unit, like)})


def spatial(
    like: str | None, *, zero: bool = False, gaps: bool = False, tensor: bool = False, by_depth: bool = False
) -> PlainValidator:
    """The validator of a positive quantity. It may be `zero` everywhere or, with `gaps`, in places."""
    whole, local = quantity(like, zero=zero).func, quantity(like, zero=zero or gaps).func
    return Spatial(like, whole, local, tensor, by_depth).validator


def varies(value: object) -> bool:
    return value is not None and not isinstance(value, int | float | str)


def uniform(value: SpatialValue) -> float:
    """A value that is known not to vary, as those of a column."""
    assert isinstance(value, int | float)
    return value


def typical(value: SpatialValue | Values | None) -> float:
    """The mean of the numbers in a value, for estimates. A file or a field does not count."""
    numbers = [np.mean(leaf) for leaf in leaves(value) if isinstance(leaf, int | float | np.ndarray)]
    return float(np.mean(numbers)) if numbers else 0.0


def units_in(value: SpatialValue | None) -> Iterator[str]:
    """Every unit that was typed in a spatial value."""
    return (unit for leaf in leaves(value) if (unit := unit_in(leaf)) is not None)


def unit_in(part: object) -> str | None:
    """That of one number, or of one source of values."""
    return getattr((part.mean or part.median) if isinstance(part, RandomField) else part, "unit", None)


def mapped(value: SpatialValue, change: Callable[[SpatialValue], SpatialValue]) -> SpatialValue:
    """With the value, or that of each region, changed."""
    if isinstance(value, dict):
        return {region: mapped(part, change) for region, part in value.items()}
    return change(value)


def rescaled(part: SpatialValue, factor: float, unit: str) -> SpatialValue:
    """One number or source of values, times `factor` in SI, and from then on in `unit`."""
    if isinstance(part, GivenArray):
        return GivenArray(part.values * factor, unit)
    if isinstance(part, Profile):
        return replace(part, values=part.values * factor, units=(unit,), typed=())
    if isinstance(part, RandomField):
        key = "mean" if part.mean else "median"
        return part.model_copy(update={key: rescaled(getattr(part, key), factor, unit)})
    if isinstance(part, Stored):
        scale = part.scale * factor * scale_of(part.unit or "") / scale_of(unit)
        return part.model_copy(update={"unit": unit, "scale": scale})
    return Quantity(uniform(part) * factor, unit)


def as_profile(part: Any) -> Any:
    """The Profile that an array with a row for each step stands for. Any other value stays as it is."""
    if isinstance(part, GivenArray) and part.values.shape[1:] == (2,) and part.values.size:
        with suppress(InputError):
            return profile_of_steps(part.values.tolist(), quantity(None, zero=True).func)
    return part


def read_flows(given: object, info: ValidationInfo) -> GivenArray | ArrayFile:
    if isinstance(given, GivenArray | ArrayFile):
        return given
    if isinstance(given, Mapping):
        return stored(ArrayFile, given, "m^3/s", info)
    if isinstance(given, str | int | float):
        raise InputError('give a value for each face: { file = "flows.npy", unit = "m^3/s" }, or an array')
    return GivenArray(given)
