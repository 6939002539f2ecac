"""The figures of summary.json, in SI as their names or `units` say."""

from dataclasses import asdict

import numpy as np

from porex_fipy.case.spatial import typical
from porex_fipy.closures import peclet, sherwood
from porex_fipy.files.results.display import si_amount
from porex_fipy.files.results.tables import versions
from porex_fipy.report.first_drip import drip_notes
from porex_fipy.report.flow import flow_figures, flow_notes
from porex_fipy.report.observations import Observation
from porex_fipy.report.treatment import throughput, treatment, working_flow
from porex_fipy.solvers.result import Result
from porex_fipy.typing import Json


def summarise(result: Result, observations: list[Observation]) -> Json:
    case, geometry, end = result.case, result._geometry, result.time[-1]
    first_drip, bed = float(result.time_at(0.0)), geometry.bed
    return {
        "solver": "continuum",
        "title": case.title,
        "units": {"length": "m", "time": "s"},
        "duration_s": end,
        "flow_rate_m3_s": result._flow.at(end, within=end * (1 - 1e-12)),
        "first_drip_s": first_drip if first_drip <= end else None,
        "volume_collected_m3": result.volume[-1],
        **throughput(result),
        **flow_figures(result),
        "bed": {
            "length_m": geometry.length,
            "volume_m3": geometry.volume,
            "pore_volume_m3": geometry.pore_volume,
            "pore_water": "mobile",
            "solid_mass_kg": result._solid and result._solid.mass,
            "flow_axis": "xyz"[bed.direction.axis] if bed else "x",
            "flow_sign": 1 if bed is None or bed.direction.rising else -1,
            "axisymmetric": bed is not None and bed.mesh.axisymmetric,
        },
        "sections": case.sections,
        "mass_balance_error": result.mass_balance_error,
        "solutes": {name: _solute(result, name) for name in case.solutes},
        "measurements": [_agreement(result, observation) for observation in observations],
        "notes": [*flow_notes(result), *drip_notes(observations, result)],
        "versions": versions("scipy", "fipy", "meshio"),
    }


def _solute(result: Result, name: str) -> Json:
    solute, ledger, numerics = result._solute(name), result.ledgers[name], result.numerics[name]
    curve, collected = result._curve(name, None, False), result.volume[-1]
    inlet = solute.inlet.highest(result.time[-1])
    filters = inlet > solute.highest_at_start()
    times = curve.sample_times()
    outlet = curve.at(times)
    cup = max(ledger.left, 0.0)
    return {
        "unit": solute.unit,
        "amount_unit": si_amount(solute.unit),
        "ledger": {key: amount for key, amount in asdict(ledger).items() if key != "error"},
        "mass_balance_error": ledger.error,
        "cup_mass": cup,
        "yield": cup / ledger.initial if ledger.initial and not (inlet or solute.production) else None,
        "strength": cup / collected if collected else None,
        "retained": 1 - cup / ledger.entered if filters and ledger.entered > 0 else None,
        "evenness": result.evenness[name],
        "peak": outlet.max(),
        "peak_time_s": times[outlet.argmax()],
        **treatment(result, name),
        **_dimensionless(result, name),
        "films": {film.pool: film.figures(result.time[-1]) for film in result._films if film.solute == name},
        "grid": {
            "cells": numerics.cells,
            "steps": numerics.steps,
            "shortest_step_s": numerics.shortest_step,
            "longest_step_s": numerics.longest_step,
            "estimated_error": numerics.error,
            "error_scale": numerics.error_scale,
            "sharp_front": numerics.sharp_front,
        },
    }


def _dimensionless(result: Result, name: str) -> Json:
    """The Péclet and Sherwood numbers, on the bed's length and the mean velocity at the working flow."""
    solute, geometry = result.case.solutes[name], result._geometry
    velocity = working_flow(result) * geometry.length / geometry.pore_volume
    dispersion = typical(solute.dispersion) + typical(solute.dispersivity) * velocity
    return {
        "peclet": peclet(velocity, geometry.length, dispersion),
        "sherwood": {
            key: sherwood(pool.transfer_coefficient, geometry.length, dispersion)
            for key, pool in solute.pools.items()
            if isinstance(pool.transfer_coefficient, float)
        },
    }


def _agreement(result: Result, observation: Observation) -> Json:
    observation.question_c0(result.case, result)
    series, predicted = observation.measured(result.case, result), observation.predicted(result)
    residuals = predicted - series.value
    reached = ~np.isnan(residuals)
    weighted = None
    if series.error is not None:
        model, measured = (observation.on_own_scale(x, series.value) for x in (predicted, series.value))
        weighted = ((model - measured) / observation.error_on_own_scale(series.error, series.value))[reached]
    return {
        "file": observation.source.file.name,
        "solute": series.solute,
        "points": int(reached.sum()),
        "points_beyond_the_run": int((~reached).sum()),
        "rms": np.sqrt(np.mean(residuals[reached] ** 2)) if reached.any() else None,
        "chi_squared": weighted @ weighted if weighted is not None and reached.any() else None,
        "axis": series.axis,
        "time_s": observation.times(result)[1][0] if observation.is_profile else None,
        "content": series.content,
        "unit": observation.unit(result.case),
        "conventions": observation.conventions(result),
    }
