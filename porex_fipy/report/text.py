"""The short summary that `porex run` prints."""

import math

from porex_fipy.case.case import Case
from porex_fipy.files.results.display import DisplayUnit, number, shown
from porex_fipy.report.display import amount_unit, time_unit, volume_unit
from porex_fipy.solvers.stepping.control import FAINTEST, FAINTEST_PEAK
from porex_fipy.typing import Json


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
        rows.append(
            ("yield", f"{100 * figures['yield']:.1f} % of {amount.text(figures['ledger']['initial'])}")
        )
    if figures["retained"] is not None:
        entered = amount.text(figures["ledger"]["entered"])
        rows.append(("retained", f"{100 * figures['retained']:.1f} % of {entered}"))
    if figures["strength"] is not None:
        rows.append(
            ("strength" if figures["retained"] is None else "mean outlet", unit.text(figures["strength"]))
        )
    rows.append(("peak", f"{unit.text(figures['peak'])} at {time.text(figures['peak_time_s'])}"))
    if (life := figures["service_life"]) is not None:
        levels = [
            f"{100 * float(level):g} % " + ("not reached" if when is None else f"at {time.text(when)}")
            for level, when in figures["breakthrough_times_s"].items()
        ]
        rows += [("breakthrough", ", ".join(levels)), ("service life", _life_text(life, unit, time, volume))]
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
