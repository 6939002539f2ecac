"""Reading the tables that a case names as observations, and checking them against the case."""

from contextlib import suppress
from dataclasses import replace

from porex_fipy.case.amounts import SOLID
from porex_fipy.case.case import Case
from porex_fipy.case.pore_water import check_pore_water
from porex_fipy.case.solute import Solute
from porex_fipy.case.spatial import typical
from porex_fipy.errors import InputError, under_key, warn
from porex_fipy.files.tables.logs import names_a_gauge, read_log
from porex_fipy.files.tables.measurements import Known, Measurements, read_measurements
from porex_fipy.files.tables.profiles import LIQUID
from porex_fipy.files.tables.source import option
from porex_fipy.files.toml import suggest
from porex_fipy.files.units import same_dimension, unit_of
from porex_fipy.files.units.reading import as_used_in
from porex_fipy.files.units.vocabulary import WATERWORKS
from porex_fipy.report.gauges import has_pressure, telling_series, unused_columns
from porex_fipy.report.observations import FlowObservation, Observation
from porex_fipy.solvers.cores.times import moments_of

_HIGHEST_RATIO = 10  # a solute that its rivals push out seldom passes a few times its inlet


def read_observations(case: Case) -> list[Observation]:
    """Read every table that the case names."""
    is_large = typical(case.bed.area or case.bed.diameter) > 1
    with as_used_in([*(case.flow.rate.units if case.flow.rate else ()), *WATERWORKS * is_large]):
        observations = [own for source in case.measurements for own in _read_table(case, source)]
    for source in case.measurements:
        _check_c0(case, source)
    for observation in (own for own in observations if own.gauge is None):
        observation.measured(case)
        observation.question_c0(case)
        _question_range(observation)
        if observation.is_profile:
            _check_profile(case, observation)
        if observation.counts_pore_volumes:
            name = observation.series.solute
            check_pore_water(observation.source, name, case.solutes[name])
    return observations


def _read_table(case: Case, source: Measurements) -> list[Observation]:
    """Its concentrations, with any gauges that options name. A table without concentrations is a log."""
    units = {name: solute.unit for name, solute in case.solutes.items()}
    known = {name: _known(solute) for name, solute in case.solutes.items()}
    stated = source
    if source.density is None and "density" in case.flow.model_fields_set and not moments_of(source, case):
        stated = source.model_copy(update={"density": case.flow.density})
    try:
        solutes, fault = read_measurements(stated, units, known), None
    except InputError as error:
        solutes, fault = [], error
    if solutes and not (names_a_gauge(source) or has_pressure(case)):
        return [Observation(source, series) for series in solutes]
    log = read_log(source, units, source.density or case.flow.density, has_solutes=bool(solutes))
    if fault and (log.has_solutes or not log.columns):
        raise InputError(f"{fault}{log.advice}") from None
    gauges, remarks = (
        ([], unused_columns(case, log)) if solutes and not log.is_named else telling_series(case, log)
    )
    found = [Observation(source, series) for series in solutes]
    found += [FlowObservation(source, series) for series in gauges]
    return [replace(found[0], _remarks=tuple(remarks)), *found[1:]]


def _known(solute: Solute) -> Known:
    factors = {}
    for kind in ("kg/m^3", "mol/m^3", "eq/m^3"):
        with suppress(InputError):
            factors[kind] = solute.substance.factor("inlet", kind)
    return Known(
        solute.pools, {kind: x for kind, x in factors.items() if not same_dimension(kind, solute.unit)}
    )


def _check_profile(case: Case, observation: Observation) -> None:
    with under_key(str(observation.source.file)):
        if (
            observation.reading(case).basis == SOLID
            and not case.solutes[observation.series.solute].substance.weighed
        ):
            raise InputError(
                f'"{observation.unit(case)}" is per mass of solid, which needs bed.bulk_density or '
                "bed.solid_mass. Add one"
            )
    if case.bed.length:
        observation._require_within(case.bed.length)


def _question_range(observation: Observation) -> None:
    """Percentages and logarithms are often headed plain C/C0."""
    series = observation.series
    low, high = series.value.min(), series.value.max()
    is_plain = series.form.kind == "plain" and series.content == LIQUID
    if series.relative and is_plain and (low < -0.5 or high > _HIGHEST_RATIO):
        value, meant = (low, "log10(C/C0)") if low < -0.5 else (high, "% C/C0")
        warn(
            f"{observation.source.file}: {series.solute} is taken as C/C0, but reaches {value:.3g}. If it is "
            f"something else, say what, like {option('units', meant, series.solute)}"
        )


def _check_c0(case: Case, source: Measurements) -> None:
    for name, c0 in source.c0.items():
        if name not in case.solutes:
            raise InputError(
                f'{source.file}: c0: the case has no solute "{name}". {suggest(name, case.solutes)}'
            )
        unit = case.solutes[name].unit
        if not same_dimension(unit_of(c0) or "", unit):
            example = option("c0", f"1 {unit}".strip(), name)
            raise InputError(f"{source.file}: c0 needs a unit that fits {name}, like {example}")
