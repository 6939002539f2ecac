"""Starting values and limits that follow from the case, where the user gave none."""

import math

import numpy as np

from porex_fipy.case.schedule import Schedule
from porex_fipy.case.sizes import Sizes
from porex_fipy.case.spatial import typical
from porex_fipy.errors import InputError
from porex_fipy.studies.fit.experiment import Experiment
from porex_fipy.studies.keys import Key, children_of

SHARES = ("porosity", "volume_fraction", "share")


def check_numeric(name: str, key: Key) -> None:
    if key.path[0] == "run" or (key.path[0] == "measurements" and key.kind != "position"):
        raise InputError(f"{name}: this is a setting, not a property of the experiment. Vary another key")
    if isinstance(key.value, Schedule | Sizes):
        if key.value.file is not None:
            raise InputError(f"{name}: its values come from {key.value.file.name}. Type them to vary one")
        other = "2.time" if isinstance(key.value, Schedule) else "1.share"
        raise InputError(f"{name}: this has several values. Name one, such as {name}.1 or {name}.{other}")
    if names := [str(name + 1) if isinstance(name, int) else name for name in children_of(key.value)]:
        raise InputError(f"{name}: this is a table. Add one of its keys: {', '.join(names)}")
    if isinstance(key.value, int):
        raise InputError(
            f"{name}: this is a count or a switch, so it cannot be fitted. porex sweep can vary it"
        )
    if not isinstance(key.value, float | None) or (key.value is None and key.unit is None):
        raise InputError(f"{name}: this is not a number, so it cannot be fitted. porex sweep can vary it")


def natural_limits(experiment: Experiment, key: Key) -> tuple[float, float]:
    """The range of a key that makes physical sense, in SI."""
    if key.kind == "exponent":
        return 0.1, 10.0
    if key.kind == "parameters" or (key.value or 0) < 0:
        return -math.inf, math.inf
    if key.kind == "position":
        return 0.0, experiment.first_result._geometry.length
    if key.kind == "volume_fraction":
        return 0.0, _solid_share(experiment)
    return 0.0, 1.0 if key.kind in SHARES else math.inf


def starting_value(name: str, experiment: Experiment, key: Key) -> float:
    """The case's value. For one that is zero or left out, a value that has a slight effect."""
    if key.value and math.isfinite(key.value):
        return float(key.value)
    result = experiment.first_result
    geometry, duration = result._geometry, experiment.last_sample(result)
    passed = float(result._flow.integral(duration))
    velocity = passed / duration * geometry.length / geometry.pore_volume
    peak = max(
        np.abs(s.observation.measured(experiment.case, result).value).max() for s in experiment.samples
    )
    starts = {
        "dispersion": velocity * geometry.length / 100,
        "dispersivity": geometry.length / 100,
        "transverse_dispersivity": geometry.length / 1000,
        "decay": 0.1 * velocity / geometry.length,
        "inlet": peak / 10,
        "initial": peak,
        "mass": peak * geometry.volume,
        "partition": 1.0,
        "parameters": 1.0,
    }
    if "pools" in key.path and key.kind == "volume_fraction":
        pools = experiment.case.solutes[key.path[1]].pools.values()
        given = [typical(pool.volume_fraction) for pool in pools if pool.volume_fraction]
        return (_solid_share(experiment) - sum(given)) / (len(pools) - len(given))
    if "pools" in key.path and key.kind == "rate" and key.value == 0:
        return velocity / geometry.length
    if key.kind not in starts:
        raise InputError(f"{name}: the case gives no number above zero to start from. Give one, or --start")
    return float(starts[key.kind])


def _solid_share(experiment: Experiment) -> float:
    geometry = experiment.first_result._geometry
    return 1 - geometry.pore_volume / geometry.volume
