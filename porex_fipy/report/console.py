"""What `porex run` prints of a summary."""

import math

from porex_fipy.case.case import Case
from porex_fipy.case.clock import Volumes
from porex_fipy.case.solute import Solute
from porex_fipy.files.results.display import DisplayUnit, number, shown
from porex_fipy.files.tables.gauges import GAUGES
from porex_fipy.report.display import TimeAxis, amount_unit, flow_units, loading_unit, time_unit, volume_unit
from porex_fipy.report.flow import is_of_interest
from porex_fipy.solvers.stepping.scales import FAINTEST, FAINTEST_PEAK
from porex_fipy.typing import Json

_OVERSHOOT = 1.01
_FEW_BED_VOLUMES = 10  # a bed that treats no more is a soil, and not a sorbent that is used up


def describe(case: Case, summary: Json, time: TimeAxis | None = None) -> str:
    time, collected = time or TimeAxis(*time_unit(case)), summary["volume_collected_m3"]
    batch = not summary["bed_volumes"]
    volume = volume_unit(collected)
    opening = f"{volume.text(collected)} collected in {time.text(summary['duration_s'])}"
    if batch:
        opening = f"no flow for {time.text(summary['duration_s'])}"
    elif time.flow is not None:
        opening += f", which take {_readable(summary['duration_s'])}"
    if case.flow.start == "dry":
        drip = summary["first_drip_s"]
        opening += (
            "; the bed is not yet wet through" if drip is None else f", first drip at {time.text(drip)}"
        )
    lines = [case.title, opening] if case.title else [opening]
    if summary["bed"]["solid_mass_kg"] or time.flow or case.flow.given("empty_bed_contact_time", "ebct"):
        lines += ["", "bed", *(f"  {label:<14}{text}" for label, text in _bed_rows(summary))]
    gauges = [own for own in summary["measurements"] if not own["solute"]]
    if gauges or (is_of_interest(case) and summary["volume_pumped_m3"]):
        rows = [*_flow_rows(case, summary, gauges, time), *map(_measurement_row, gauges)]
        lines += ["", "flow", *(f"  {label:<14}{text}" for label, text in rows)]
    for name, figures in summary["solutes"].items():
        solute = case.solutes[name]
        rows = _batch_rows(solute, figures, time) if batch else _outlet_rows(solute, figures, time, volume)
        if produced := figures["ledger"]["produced"]:
            amount = amount_unit(solute.unit, abs(produced)).text(abs(produced))
            rows.append(("produced" if produced > 0 else "lost", f"{amount} at the zero-order rate"))
        if figures["loading"] is not None:
            rows.append(("loading", f"{loading_unit(solute).text(figures['loading'])} at the end"))
        rows += _method_rows(figures, batch)
        rows += [_measurement_row(m) for m in summary["measurements"] if m["solute"] == name]
        lines += ["", name, *(f"  {label:<14}{text}" for label, text in rows)]
    return "\n".join([*lines, *(f"\nNote: {note}" for note in summary["notes"])])


def _flow_rows(case: Case, summary: Json, gauges: list[Json], time: TimeAxis) -> list[tuple[str, str]]:
    volumes = Volumes(summary["bed"]["pore_volume_m3"], summary["bed"]["volume_m3"])
    pumped, last, highest = (
        summary[key] for key in ("volume_pumped_m3", "pressure_drop_pa", "peak_pressure_pa")
    )
    measured = [own["unit"] for own in gauges]
    rate, cup, pressure = flow_units(case, volumes, pumped, summary["duration_s"], highest or 0.0, measured)
    collected = cup.text(summary["volume_collected_m3"])
    rows = [
        ("pumped", cup.text(pumped)),
        ("collected", f"{collected}, with {rate.text(summary['cup_rate_m3_s'])} at the end"),
    ]
    if last is not None:
        peak = f", after {pressure.text(highest)} at {time.text(summary['peak_pressure_time_s'])}"
        rows.append(("pressure drop", f"{pressure.text(last)} at the end" + peak * (highest > 1.001 * last)))
    return rows


def _readable(seconds: float) -> str:
    units = map(shown, ("d", "h", "min"))
    return next((unit for unit in units if seconds >= 2 * unit.scale), shown("s")).text(seconds)


def _bed_rows(summary: Json) -> list[tuple[str, str]]:
    bed = summary["bed"]
    volume, pores, mass = bed["volume_m3"], bed["pore_volume_m3"], bed["solid_mass_kg"]
    unit = volume_unit(volume)
    rows = [
        ("bed volume", unit.text(volume)),
        (
            "pore volume",
            f"{unit.text(pores)}: the porosity of {pores / volume:.3g}, without water in any pool",
        ),
    ]
    if mass:
        weight = shown("g" if mass < 1 else "kg").text(mass)
        rows.append(("solid", f"{weight}, or {shown('g/mL').text(mass / volume)} of bed"))
    if contact := summary["empty_bed_contact_time_s"]:
        counts = (
            f"{number(summary['bed_volumes'])} bed volumes, {number(summary['pore_volumes'])} pore volumes"
        )
        rows += [("contact time", f"{_readable(contact)} in the empty bed"), ("fed", counts)]
    return rows


def _batch_rows(solute: Solute, figures: Json, time: TimeAxis) -> list[tuple[str, str]]:
    unit, c0, flush = shown(figures["unit"]), figures["c0"], figures["flush"]
    share = f", {100 * figures['final'] / c0:.3g} % of the initial {unit.text(c0)}" if c0 and flush else ""
    rows = [("liquid", f"{unit.text(figures['final'])} at the end{share}")]
    if solute.pools:
        amount = amount_unit(figures["unit"], max(figures["ledger"].values()))
        rows.append(("in the grains", amount.text(figures["ledger"]["grains"])))
    if flush and solute.limit:
        rows.append(("limit", _flush_text(flush, unit, time)))
    return rows


def _outlet_rows(solute: Solute, figures: Json, time: TimeAxis, volume: DisplayUnit) -> list[tuple[str, str]]:
    unit, extracts = shown(figures["unit"]), not (figures["c0"] or solute.production)
    amount = amount_unit(figures["unit"], max(figures["ledger"].values()))
    rows = [("cup mass" if extracts else "passed", amount.text(figures["cup_mass"]))]
    if figures["yield"] is not None:
        initial = amount.text(figures["ledger"]["initial"])
        rows.append(("yield" if extracts else "flushed out", f"{100 * figures['yield']:.1f} % of {initial}"))
    if figures["retained"] is not None:
        entered = amount.text(figures["ledger"]["entered"])
        rows.append(("retained", f"{100 * figures['retained']:.1f} % of {entered}"))
    if figures["strength"] is not None:
        name = "strength" if extracts else "mean outlet"
        rows.append((name, unit.text(figures["strength"])))
    peak = f"{unit.text(figures['peak'])} at {time.text(figures['peak_time_s'])}"
    if (ratio := figures["peak_over_c0"] or 0) > _OVERSHOOT:
        peak += f", {ratio:.3g} times the {'inlet' if figures['service_life'] else 'initial'}"
    rows.append(("peak", peak))
    if (life := figures["service_life"]) is not None:
        rows.append(("breakthrough", _levels_text(figures["breakthrough_times_s"], time)))
        rows.append(("service life", _life_text(life, unit, time, volume)))
        if life["usage_rate_kg_m3"] and life["bed_volumes"] > _FEW_BED_VOLUMES:
            usage = " = ".join(own.text(life["usage_rate_kg_m3"]) for own in map(shown, ("mg/L", "lb/kgal")))
            if life["loading"] is not None:
                usage += f", and the solid then holds {loading_unit(solute).text(life['loading'])}"
            rows.append(("usage rate", usage))
    if (flush := figures["flush"]) is not None:
        if figures["c0"]:
            rows.append(("falls to", _levels_text(flush["times_s"], time)))
        clean = _flush_text(flush, unit, time)
        if flush["time_s"]:
            clean += f": {volume.text(flush['volume_m3'])}, {number(flush['pore_volumes'])} pore volumes"
        rows.append(("limit", clean))
    return rows


def _levels_text(times: Json, time: TimeAxis) -> str:
    return ", ".join(
        f"{100 * float(level):g} % " + ("not reached" if when is None else f"at {time.text(when)}")
        for level, when in times.items()
    )


def _flush_text(flush: Json, unit: DisplayUnit, time: TimeAxis) -> str:
    if flush["time_s"] is None:
        return f"still above {unit.text(flush['limit'])} at the end"
    return f"below {unit.text(flush['limit'])} from {time.text(flush['time_s'])} on"


def _method_rows(figures: Json, batch: bool) -> list[tuple[str, str]]:
    unit, grid, rows = shown(figures["unit"]), figures["grid"], []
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
        *[("regime", ", ".join(numbers))] * (not batch),
        ("grid", f"{grid['cells']} cells, {grid['steps']} steps, {accuracy}"),
        ("mass balance", f"closes to {figures['mass_balance_error']:.0e}"),
    ]


def _life_text(life: Json, unit: DisplayUnit, time: TimeAxis, volume: DisplayUnit) -> str:
    if life["time_s"] is None:
        return f"the outlet stays below {unit.text(life['limit'])}"
    count = _readable(life["time_s"]) if time.unit == "BV" else f"{number(life['bed_volumes'])} bed volumes"
    treated = f"{volume.text(life['volume_m3'])}, {count}"
    text = f"{time.text(life['time_s'])} until {unit.text(life['limit'])}: {treated}"
    used = life["capacity_used"]
    if used is not None and used > _OVERSHOOT:
        return f"{text}, holding {used:.3g} times what it will keep"  # until rivals catch up
    return text if used is None else f"{text}, {100 * used:.1f} % of the capacity used"


def _measurement_row(agreement: Json) -> tuple[str, str]:
    parts = [f"{agreement['points']} samples of {agreement['file']}"]
    if not agreement["solute"]:
        parts[0] = f"{GAUGES[agreement['content']].title}: {parts[0]}"
    if agreement["rms"] is not None:
        parts.append(f"RMS difference {shown(agreement['unit']).text(agreement['rms'])}")
    if agreement["chi_squared"] is not None:
        parts.append(f"chi-squared {number(agreement['chi_squared'])}")
    if agreement["points_beyond_the_run"]:
        parts.append(f"{agreement['points_beyond_the_run']} more lie beyond the run")
    return "measured", "; ".join([", ".join(parts), *agreement["conventions"]])
