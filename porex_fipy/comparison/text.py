"""The report of `porex compare`."""

import math

from porex_fipy.comparison.curves import scale
from porex_fipy.comparison.outcome import Comparison
from porex_fipy.output.tables import heading


def describe(comparison: Comparison) -> str:
    a, b = comparison.a, comparison.b
    lines = [f"A: {a.name} ({a.solver})", f"B: {b.name} ({b.solver})"]
    for solute in dict.fromkeys(section.solute for section in comparison.sections):
        lines += ["", *_table(comparison, solute)]
    worst = comparison.worst
    lines += [
        "",
        f"Worst RMS over peak: {worst.rms_over_peak:.2%}, {worst.solute} at {comparison.place(worst)}",
    ]
    if comparison.profiles:
        profile = max(comparison.profiles, key=lambda profile: profile.rms_over_peak)
        when = f"t = {profile.time / scale(a.time_unit):g} {a.time_unit}"
        lines.append(
            f"Worst over {len(profile.a)} slabs: {profile.rms_over_peak:.2%}, {profile.solute} at {when}"
        )
    return "\n".join(lines + [f"Note: {note}" for note in comparison.notes])


def _table(comparison: Comparison, solute: str) -> list[str]:
    unit, time_unit = comparison.a.units[solute], comparison.a.time_unit
    columns = {"peak": ("peak", unit), "peak_time": ("at", time_unit), "mean_time": ("mean time", time_unit)}
    rows = [[solute, "RMS/peak", "max/peak", *(heading(f"{n} A, B", u) for n, u in columns.values())]]
    for section in comparison.sections:
        if section.solute == solute:
            pairs = [
                ", ".join(_number(getattr(shape, key) / scale(own)) for shape in section.shapes)
                for key, (_, own) in columns.items()
            ]
            shares = [
                f"{share:.2%}" for share in (section.rms_over_peak, section.norms.largest / section.peak)
            ]
            rows.append([comparison.place(section), *shares, *pairs])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _number(value: float) -> str:
    return "none" if math.isnan(value) else f"{float(f'{value:.4g}'):g}"
