"""Starting values and limits that follow from the case, where the user gave none."""

import math

import numpy as np

from porex_fipy.case.amounts import RESISTING_KEYS, SOLID
from porex_fipy.case.flow import LIQUID_WATER, ROOM_TEMPERATURE
from porex_fipy.case.pool import InEquilibrium
from porex_fipy.case.schedule import Schedule
from porex_fipy.case.sizes import Sizes
from porex_fipy.case.spatial import typical
from porex_fipy.errors import InputError
from porex_fipy.files.units import scale_of, unit_of
from porex_fipy.physics.pool import MOST_FLOW_EXPONENT
from porex_fipy.studies.fit.experiment import Experiment
from porex_fipy.studies.keys import Key, children_of

SHARES = ("porosity", "grain_porosity", "volume_fraction", "share")
_SLIGHT_EXPONENT = 0.5  # of the resistance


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
    if key.kind == "transfer_coefficient" and isinstance(key.value, str):
        return  # the fit starts from the correlation's value, and replaces it
    if not isinstance(key.value, float | None) or (key.value is None and key.unit is None):
        raise InputError(f"{name}: this is not a number, so it cannot be fitted. porex sweep can vary it")


def natural_limits(experiment: Experiment, key: Key, asks_negative: bool = False) -> tuple[float, float]:
    """The range of a key that makes physical sense, in SI. `asks_negative` if its start or a bound is."""
    if key.kind in RESISTING_KEYS and asks_negative:
        return -math.inf, math.inf
    if key.kind == "exponent":
        return 0.1, 10.0
    if key.kind == "flow_exponent":
        return 0.0, MOST_FLOW_EXPONENT
    if key.kind == "temperature":
        return LIQUID_WATER
    if key.kind in ("parameters", "production") or (isinstance(key.value, float) and key.value < 0):
        return -math.inf, math.inf
    if key.kind == "position":
        return 0.0, experiment.first_result._geometry.length
    if key.kind == "volume_fraction":
        return 0.0, _solid_share(experiment)
    return 0.0, 1.0 if key.kind in SHARES else math.inf


def starting_value(name: str, experiment: Experiment, key: Key) -> float:
    """The case's value. For one that is zero or left out, a value that has a slight effect."""
    if key.value and isinstance(key.value, float) and math.isfinite(key.value):
        return float(key.value)
    result = experiment.first_result
    geometry, duration = result._geometry, experiment.last_sample(result)
    for film in result._films if isinstance(key.value, str) else ():
        if (film.solute, film.pool) == key.path[1:4:2] and (highest := film.figures(duration)["highest_m_s"]):
            return float(highest)
    if isinstance(key.value, InEquilibrium) and (held := result.fields[".".join(key.path[1:4:2])][0].max()):
        return float(held)
    # Pore volumes in a second. Where nothing flows, as in a batch test, the run sets the pace.
    pace = (float(result._flow.integral(duration)) / geometry.pore_volume or 1.0) / duration
    peak = _peak(experiment, key)
    starts = {
        "dispersion": pace * geometry.length**2 / 100,
        "dispersivity": geometry.length / 100,
        "transverse_dispersivity": geometry.length / 1000,
        "decay": 0.1 * pace,
        "production": 0.01 * peak * pace,
        "inlet": peak / 10,
        "initial": peak,
        "mass": peak * geometry.volume,
        "partition": 1.0,
        "selectivity": 1.0,
        "parameters": 1.0,
        "grain_porosity": 0.5,
        "flow_exponent": 0.5,
        "temperature": ROOM_TEMPERATURE,
        "dead_volume": geometry.pore_volume / 5,
    }
    if key.kind in RESISTING_KEYS:
        starts[key.kind] = _SLIGHT_EXPONENT / _most_resisting(name, experiment, key)
    if "pools" in key.path and key.kind == "volume_fraction":
        pools = experiment.case.solutes[key.path[1]].pools.values()
        given = [typical(pool.volume_fraction) for pool in pools if pool.volume_fraction]
        return (_solid_share(experiment) - sum(given)) / (len(pools) - len(given))
    if "pools" in key.path and key.kind == "rate" and key.value == 0:
        return pace
    if key.kind not in starts:
        raise InputError(f"{name}: the case gives no number above zero to start from. Give one, or --start")
    return float(starts[key.kind]) / _per_volume(experiment, key)


def _peak(experiment: Experiment, key: Key) -> float:
    """The size of C: the highest that was measured, of the key's own solute if possible."""
    case, result = experiment.case, experiment.first_result
    peaks: dict[str, float] = {}
    for observation in (own.observation for own in experiment.samples if own.observation.gauge is None):
        factor, basis = observation.reading(case)
        highest = np.abs(observation.measured(case, result).value).max() * factor * _size(experiment, basis)
        peaks[observation.series.solute] = max(peaks.get(observation.series.solute, 0.0), highest)
    name = key.path[1] if key.path[0] == "solutes" else next(iter(case.solutes))
    modelled = float(result.fields[name].max()) or scale_of(case.solutes[name].unit)
    return peaks.get(name) or max(peaks.values(), default=modelled)


def _most_resisting(name: str, experiment: Experiment, key: Key) -> float:
    """About the highest C, or amount per volume of bed, that a `thickening` or a `blocking` multiplies."""
    result, solute = experiment.first_result, key.path[1]
    ledger, curve = result.ledgers[solute], result._curve(solute, None, False)
    if key.kind == "thickening":
        most = max(float(result.fields[solute].max()), curve.peak())
    else:
        most = max(ledger.initial, ledger.grains) / result._geometry.volume
    if not most > 0:
        raise InputError(
            f"{name}: the bed holds no {solute} in this run, so this does nothing. Vary another key"
        )
    return most


def _per_volume(experiment: Experiment, key: Key) -> float:
    """About what one SI unit of the key, as it was typed, is in the solute's own terms."""
    if key.path[0] != "solutes" or key.kind not in (
        "initial",
        "partition",
        "production",
        "mass",
        *RESISTING_KEYS,
    ):
        return 1.0
    pool = key.path[3] if key.path[2] == "pools" else ""
    factor, basis = experiment.case.solutes[key.path[1]].reading(pool, key.kind, unit_of(key.value))
    return factor * _size(experiment, basis)


def _size(experiment: Experiment, basis: str) -> float:
    result = experiment.first_result
    return result._solid.mass / result._geometry.volume if result._solid and basis == SOLID else 1.0


def _solid_share(experiment: Experiment) -> float:
    geometry = experiment.first_result._geometry
    return 1 - geometry.pore_volume / geometry.volume
