"""A value that changes with depth: a list of steps, or a measured table."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationInfo

from porex_fipy.case.schedule import Schedule
from porex_fipy.errors import InputError
from porex_fipy.files.paths import beside_the_case
from porex_fipy.files.toml import nested, normal_key
from porex_fipy.files.units import same_dimension, to_si, unit_of


class Profile(Schedule):
    """A schedule whose `times` are depths from the inlet."""

    @property
    def unit(self) -> str | None:
        return next(iter(self.units), None)

    def means(self, tops: NDArray, bottoms: NDArray) -> NDArray:
        """Between those depths."""
        means = (self.integral(bottoms) - self.integral(tops)) / (bottoms - tops)
        return np.clip(means, self.values.min(), self.values.max())


def are_pairs(given: object) -> bool:
    return isinstance(given, list | tuple) and {
        len(step) if isinstance(step, list | tuple) else 0 for step in given
    } == {2}


def profile_of_steps(steps: Sequence[Any], read: Callable[..., float]) -> Profile:
    """It is zero before the first step."""
    depths: list[float] = [to_si(depth, "m") for depth, _ in steps]
    values = [read(value) for _, value in steps]
    if depths[0] < 0 or (np.diff(depths) <= 0).any():
        raise InputError("the depths of a profile must start at zero or later, and rise. Sort the steps")
    units = tuple(dict.fromkeys(unit for value in values if (unit := unit_of(value))))
    if not all(same_dimension(unit, units[0]) for unit in units):
        raise InputError(f"a profile takes one kind of unit, but has {', '.join(units)}. Convert them")
    if depths[0] > 0:
        depths, values = [0.0, *depths], [0.0, *values]
    typed = tuple(zip(map(unit_of, depths), map(unit_of, values), strict=True))
    return Profile(np.array(depths, dtype=float), np.array(values, dtype=float), units=units, typed=typed)


def profile_of_table(given: Mapping[object, object], info: ValidationInfo) -> Profile | None:
    """None if the keys are those of an array file, and the file has no column of depths."""
    from porex_fipy.files.tables.depth_curves import has_depths, read_depth_curve
    from porex_fipy.files.tables.source import TableSource, keys_only

    keys = {normal_key(key): value for key, value in given.items()}
    if keys.keys() <= {"file", "unit", "scale"} and not has_depths(beside_the_case(keys["file"], info)):
        return None
    if "unit" in keys and "units" not in keys:
        keys["units"] = {"initial": keys.pop("unit")}
    source = nested(TableSource, keys, info)
    with keys_only():
        depths, values, unit = read_depth_curve(source, "initial")
    if depths[0] > 0:
        depths, values = np.append(0.0, depths), np.append(values[0], values)
    return Profile(depths, values, True, (unit,), source.file)
