"""The figures of summary.json, in SI as their names or `units` say, and what `porex run` prints of them."""

import math
from dataclasses import asdict

import numpy as np

from porex_fipy.case.case import Case
from porex_fipy.case.schedule import carried_amount
from porex_fipy.case.spatial import typical
from porex_fipy.closures import peclet, sherwood
from porex_fipy.files.results.display import DisplayUnit, number, shown, si_amount
from porex_fipy.files.results.tables import versions
from porex_fipy.report.display import amount_unit, time_unit, volume_unit
from porex_fipy.report.observations import Observation
from porex_fipy.solvers.result import Result
from porex_fipy.solvers.stepping.scales import FAINTEST, FAINTEST_PEAK
from porex_fipy.typing import Json

BREAKTHROUGH_LEVELS = (0.05, 0.5, 0.95)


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
        "bed": {
            "length_m": geometry.length,
            "volume_m3": geometry.volume,
            "pore_volume_m3": geometry.pore_volume,
            "flow_axis": "xyz"[bed.direction.axis] if bed else "x",
            "flow_sign": 1 if bed is None or bed.direction.rising else -1,
            "axisymmetric": bed is not None and bed.mesh.axisymmetric,
        },
        "sections": case.sections,
        "mass_balance_error": result.mass_balance_error,
        "solutes": {name: _solute(result, name) for name in case.solutes},
        "measurements": [_agreement(result, observation) for observation in observations],
        "versions": versions("scipy", "fipy", "meshio"),
    }


def _solute(result: Result, name: str) -> Json:
    solute, ledger, numerics = result._solute(name), result.ledgers[name], result.numerics[name]
    curve, collected = result._curve(name, None, False), result.volume[-1]
    inlet = solute.inlet.highest(result.time[-1])
    times = curve.sample_times()
    outlet = curve.at(times)
    cup = max(ledger.left, 0.0)
    return {
        "unit": solute.unit,
        "amount_unit": si_amount(solute.unit),
        "ledger": {key: amount for key, amount in asdict(ledger).items() if key != "error"},
        "mass_balance_error": ledger.error,
        "cup_mass": cup,
        "yield": cup / ledger.initial if ledger.initial and not inlet else None,
        "strength": cup / collected if collected else None,
        "retained": 1 - cup / ledger.entered if inlet and ledger.entered > 0 else None,
        "evenness": result.evenness[name],
        "peak": outlet.max(),
        "peak_time_s": times[outlet.argmax()],
        "breakthrough_times_s": {
            f"{level:g}": curve.first_reaches(level * inlet * (1 - 1e-6)) if inlet else None
            for level in BREAKTHROUGH_LEVELS
        },
        "service_life": _service_life(result, name, inlet) if inlet else None,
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


def _service_life(result: Result, name: str, inlet: float) -> Json:
    """When the outlet first reaches the solute's limit, and what the bed has done by then."""
    case, curve, end = result.case, result._curve(name, None, False), result.time[-1]
    solute, stop = result._solute(name), case.run.stop_breakthrough
    limit = solute.limit or inlet * (stop or BREAKTHROUGH_LEVELS[0])
    time = curve.first_reaches(limit)
    if time is None and stop is not None and curve.at(end) >= limit * (1 - 10 * case.run.tolerance):
        time = end  # the run stopped on this very level
    if time is None:
        return {"limit": limit, "time_s": None, "volume_m3": None, "bed_volumes": None, "capacity_used": None}
    volume = float(result.volume_at(time))
    outcome = result._outcomes[name]
    entered = carried_amount(result._flow, solute.inlet, np.array([0.0, time])).sum()
    kept = entered - outcome.curves[-1].amount_until(time)
    fills = np.isfinite(outcome.capacity) and not outcome.ledger.decayed
    return {
        "limit": limit,
        "time_s": time,
        "volume_m3": volume,
        "bed_volumes": volume / result._geometry.volume,
        "capacity_used": kept / outcome.capacity if fills else None,
    }


def _dimensionless(result: Result, name: str) -> Json:
    """The Péclet and Sherwood numbers, on the bed's length and the highest mean interstitial velocity."""
    solute, geometry = result.case.solutes[name], result._geometry
    velocity = result._flow.highest(result.time[-1]) * geometry.length / geometry.pore_volume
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
        "conventions": observation.conventions(result),
    }


def describe(case: Case, summary: Json) -> str:
    time, collected = time_unit(case), summary["volume_collected_m3"]
    volume = volume_unit(collected)
    opening = f"{volume.text(collected)} collected in {time.text(summary['duration_s'])}"
    if case.flow.start == "dry":
        drip = summary["first_drip_s"]
        opening += (
            "; the bed is not yet wet through" if drip is None else f", first drip at {time.text(drip)}"
        )
    lines = [case.title, opening] if case.title else [opening]
    for name, figures in summary["solutes"].items():
        rows = _solute_rows(figures, time, volume)
        rows += [_measurement_row(m, figures["unit"]) for m in summary["measurements"] if m["solute"] == name]
        lines += ["", name, *(f"  {label:<14}{text}" for label, text in rows)]
    return "\n".join(lines)


def _solute_rows(figures: Json, time: DisplayUnit, volume: DisplayUnit) -> list[tuple[str, str]]:
    unit, grid = shown(figures["unit"]), figures["grid"]
    amount = amount_unit(figures["unit"], max(figures["ledger"].values()))
    rows = [("cup mass" if figures["retained"] is None else "passed", amount.text(figures["cup_mass"]))]
    if figures["yield"] is not None:
        initial = amount.text(figures["ledger"]["initial"])
        rows.append(("yield", f"{100 * figures['yield']:.1f} % of {initial}"))
    if figures["retained"] is not None:
        entered = amount.text(figures["ledger"]["entered"])
        rows.append(("retained", f"{100 * figures['retained']:.1f} % of {entered}"))
    if figures["strength"] is not None:
        name = "strength" if figures["retained"] is None else "mean outlet"
        rows.append((name, unit.text(figures["strength"])))
    rows.append(("peak", f"{unit.text(figures['peak'])} at {time.text(figures['peak_time_s'])}"))
    if (life := figures["service_life"]) is not None:
        levels = [
            f"{100 * float(level):g} % " + ("not reached" if when is None else f"at {time.text(when)}")
            for level, when in figures["breakthrough_times_s"].items()
        ]
        rows += [("breakthrough", ", ".join(levels)), ("service life", _life_text(life, unit, time, volume))]
    for pool, film in figures["films"].items():
        speeds = dict.fromkeys(f"{film[key]:.4g}" for key in ("lowest_m_s", "highest_m_s"))
        rows.append(("film", f"k_c = {' to '.join(speeds)} m/s on {pool}, by {film['correlation']}"))
    numbers = [f"Pe = {figures['peclet']:.3g}", *(f"Sh = {sh:.3g}" for sh in figures["sherwood"].values())]
    accuracy = f"error about {100 * grid['estimated_error']:.2g} % of the peak"
    if grid["sharp_front"]:
        accuracy += ", except while a sharp front passes"
    if grid["error_scale"] > max(figures["peak"], 1e-300):
        clean = grid["error_scale"] / FAINTEST * FAINTEST_PEAK
        accuracy = f"the outlet is below {unit.text(clean)}, and counts as clean"
    if math.isnan(grid["estimated_error"]):  # on a mesh
        accuracy = "refine the mesh to see its error"
        if not math.isnan(figures["evenness"]):
            rows.append(("evenness", f"{figures['evenness']:.3f} (1 if all grains took part equally)"))
    return [
        *rows,
        ("regime", ", ".join(numbers)),
        ("grid", f"{grid['cells']} cells, {grid['steps']} steps, {accuracy}"),
        ("mass balance", f"closes to {figures['mass_balance_error']:.0e}"),
    ]


def _life_text(life: Json, unit: DisplayUnit, time: DisplayUnit, volume: DisplayUnit) -> str:
    if life["time_s"] is None:
        return f"the outlet stays below {unit.text(life['limit'])}"
    text = (
        f"{time.text(life['time_s'])} until {unit.text(life['limit'])}: {volume.text(life['volume_m3'])}, "
        f"{number(life['bed_volumes'])} bed volumes"
    )
    used = life["capacity_used"]
    return text if used is None else f"{text}, {100 * used:.1f} % of the capacity used"


def _measurement_row(agreement: Json, unit: str) -> tuple[str, str]:
    parts = [f"{agreement['points']} samples of {agreement['file']}"]
    if agreement["rms"] is not None:
        parts.append(f"RMS difference {shown(unit).text(agreement['rms'])}")
    if agreement["chi_squared"] is not None:
        parts.append(f"chi-squared {number(agreement['chi_squared'])}")
    if agreement["points_beyond_the_run"]:
        parts.append(f"{agreement['points_beyond_the_run']} more lie beyond the run")
    return "measured", "; ".join([", ".join(parts), *agreement["conventions"]])
