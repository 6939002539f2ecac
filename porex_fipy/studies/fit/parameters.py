"""From what the user asked to vary, to the space in which the fit moves."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from porex_fipy.errors import InputError, under_key
from porex_fipy.files.toml import suggest
from porex_fipy.files.units import same_dimension, to_si
from porex_fipy.studies.fit.defaults import SHARES, check_numeric, natural_limits, starting_value
from porex_fipy.studies.fit.experiment import Experiment
from porex_fipy.studies.fit.space import Parameter, Space, Total, Transform
from porex_fipy.studies.key_values import value_for
from porex_fipy.studies.keys import Key, find_key

Places = dict[int, Key]  # a parameter's key in each experiment that has it, by the experiment's index
Bounds = tuple[object, object]  # lower and upper, as typed
Option = TypeVar("Option")
_STIFF_WATER = 225.0  # K. Water's viscosity is nearly a power of the temperature above it


def build_space(
    experiments: list[Experiment],
    vary: Sequence[str],
    vary_each: Sequence[str],
    start: Mapping[str, object],
    bounds: Mapping[str, Bounds],
    totals: Sequence[str],
) -> Space:
    varied = varied_keys(experiments, vary, vary_each)
    groups = [group for text in totals for group in _groups(experiments, varied, text)]
    if not varied:
        raise InputError("nothing is to be fitted. Name a key of the case, such as --vary bed.porosity")
    starts, limits = _by_parameter(experiments, varied, start), _by_parameter(experiments, varied, bounds)
    parameters = [
        _parameter(experiments, name, places, starts.get(name), limits.get(name, (None, None)))
        for name, places in varied.items()
    ]
    indices = [[list(varied).index(name) for name in names] for _, names in groups]
    if len({index for members in indices for index in members}) < sum(map(len, indices)):
        raise InputError("--total: a key is named twice. Each may be part of one total")
    fixed = [
        _total(experiments, text, members, parameters)
        for (text, _), members in zip(groups, indices, strict=True)
    ]
    return Space(parameters, fixed)


def varied_keys(
    experiments: list[Experiment], vary: Sequence[str], vary_each: Sequence[str]
) -> dict[str, Places]:
    varied: dict[str, Places] = {}
    for name in vary:
        _add(varied, name, _places(experiments, name))
    for name in vary_each:
        for index, key in _places(experiments, name).items():
            _add(varied, f"{name}@{experiments[index].name}", {index: key})
    return varied


def _places(experiments: list[Experiment], name: str) -> Places:
    """The key in each experiment that has it, or with `KEY@NAME` in that one."""
    names = [experiment.name for experiment in experiments]
    text, at, only = name.rpartition("@")
    if not (at and only in names):
        if at and "." not in only:
            raise InputError(f'{name}: no experiment is called "{only}". {suggest(only, names)}')
        text, only = name, ""
    places, faults = {}, []
    for index, experiment in enumerate(experiments):
        if only in ("", experiment.name):
            try:
                with experiment.case.naming_its_file():
                    places[index] = find_key(experiment.case, text)
            except InputError as fault:
                faults.append(fault)
    if not places:
        raise faults[0]
    for index, key in places.items():
        with experiments[index].case.naming_its_file():
            check_numeric(text, key)
    return places


def _overlapping(varied: Mapping[str, Places], places: Places) -> list[str]:
    wanted = {(index, key.path) for index, key in places.items()}
    return [name for name, own in varied.items() if wanted & {(i, key.path) for i, key in own.items()}]


def _add(varied: dict[str, Places], name: str, places: Places) -> None:
    if twice := _overlapping(varied, places):
        raise InputError(f"{name} and {twice[0]} vary the same key. Keep one")
    varied[name] = places


def _groups(
    experiments: list[Experiment], varied: dict[str, Places], text: str
) -> list[tuple[str, list[str]]]:
    """The parameters of `KEY+KEY=VALUE`: one group, or one for each experiment. New keys are added."""
    keys = [""]
    for piece in text.partition("=")[0].split("+"):
        keys[-1] += piece
        with suppress(InputError):
            _places(experiments, keys[-1].strip())
            keys.append("")
            continue
        keys[-1] += "+"  # as in a solute called Na+
    if keys[-1]:
        _places(experiments, keys[-1].partition("+")[0].strip())
    members = []
    for key in map(str.strip, keys[:-1]):
        places = _places(experiments, key)
        if not _overlapping(varied, places):
            varied[key] = places
        members.append(_overlapping(varied, places))
    if len(members) < 2 or len(set(map(len, members))) > 1:
        raise InputError(
            f"--total {text}: write it as KEY+KEY or KEY+KEY=VALUE, with keys that are all shared or all "
            "given to --vary-each"
        )
    return [(text, list(names)) for names in zip(*members, strict=True)]


def _by_parameter(
    experiments: list[Experiment], varied: Mapping[str, Places], options: Mapping[str, Option]
) -> dict[str, Option]:
    """Starts or bounds, which were given by key, under the names of the parameters that they concern."""
    found: dict[str, Option] = {}
    for key, option in options.items():
        names = _overlapping(varied, _places(experiments, key))
        if not names:
            raise InputError(f"{key} has a start or bounds, but does not vary. Add --vary {key}")
        found |= dict.fromkeys(names, option)
    return found


def _parameter(
    experiments: list[Experiment], name: str, places: Places, start: object, bounds: Bounds
) -> Parameter:
    index, key = next(iter(places.items()))
    case = experiments[index].case
    asks_negative = any(str(given).strip().startswith(("-", "−")) for given in (start, *bounds))
    lower, upper = natural_limits(experiments[index], key, asks_negative)
    with under_key(f"the bounds of {name}"):
        low, high = bounds
        lower = lower if low in (None, -math.inf) else max(lower, value_for(case, key, low))
        upper = upper if high in (None, math.inf) else min(upper, value_for(case, key, high))
        if lower >= upper:
            raise InputError(f"they leave no room, from {lower:g} to {upper:g} in SI. Give the lower first")
    if start is None:
        with experiments[index].case.naming_its_file():
            value = starting_value(name, experiments[index], key)
    else:
        with under_key(f"the start of {name}"):
            value = value_for(case, key, start)
            if not lower <= value <= upper or (value == 0 and lower == 0):
                raise InputError(f"it must lie between {lower:g} and {upper:g} in SI, but is {start}")
    value = min(max(value, lower), upper)
    if key.kind in SHARES:
        transform, value = Transform("share"), min(value, 0.999)
    elif key.kind == "temperature":
        transform = Transform("positive", zero=_STIFF_WATER)
    elif lower < 0:
        transform = Transform("signed", abs(value) / 10 or 1.0)
    else:
        transform = Transform("positive")
    return Parameter(name, places, float(value), float(lower), float(upper), transform)


def _in_the_case(experiments: list[Experiment], parameter: Parameter) -> float:
    index, key = next(iter(parameter.keys.items()))
    if key.value is None and key.kind in ("partition", "volume_fraction"):
        return starting_value(parameter.name, experiments[index], key)  # which is their default
    return key.value or 0.0


def _total(
    experiments: list[Experiment], text: str, members: list[int], parameters: list[Parameter]
) -> Total:
    """Also scales the members' starts to the total, and makes them shares of it."""
    own = [parameters[index] for index in members]
    with under_key(f"--total {text}"):
        units = [p.key.unit for p in own if p.key.unit is not None]
        if not all(same_dimension(unit, units[0]) for unit in units):
            raise InputError("these keys differ in dimension, so they cannot be added")
        stated = text.partition("=")[2].strip()
        value = to_si(stated, own[0].key.unit) if stated else sum(_in_the_case(experiments, p) for p in own)
        if not sum(max(p.lower, 0) for p in own) < value < sum(p.upper for p in own):
            raise InputError(f"a total of {value:g} in SI is out of the keys' bounds. Give KEY+KEY=VALUE")
    factor = value / sum(p.start for p in own)
    for index, p in zip(members, own, strict=True):
        parameters[index] = replace(
            p, start=p.start * factor, lower=max(p.lower, 0), transform=Transform("share", value)
        )
    return Total(members, float(value))
