"""A comparison's files. Its plots show A as lines and B as dashes, above their difference."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from porex_fipy.files.plots.style import COLOURS, figure, label
from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import heading, versions, write_json
from porex_fipy.studies.compare.curves import LATTICE, scale
from porex_fipy.studies.compare.result import Comparison, Difference, Shape
from porex_fipy.typing import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INDEX = "compare.json"
_MOST_SOLUTES = 12
Entry = tuple[str, NDArray, Difference]  # a pair of curves, after its label and its abscissa


def write_comparison(comparison: Comparison, folder: str | os.PathLike[str]) -> Json:
    """Write the files of `porex compare`, all or none, and return the contents of compare.json."""
    figures = summarise(comparison)
    names = ["compare.png", "compare.pdf", *["compare_slabs.png"] * bool(comparison.profiles)]
    with result_folder(Path(folder), INDEX, names=names) as staging:
        plot_sections(comparison, staging / "compare.png", staging / "compare.pdf")
        if comparison.profiles:
            plot_profiles(comparison, staging / "compare_slabs.png")
        write_json(staging / INDEX, figures)
    return figures


def summarise(comparison: Comparison) -> Json:
    """Lengths and times are in `units`, and concentrations in A's unit of each solute."""
    a, b = comparison.a, comparison.b
    si_time = a.time_unit if a.time_unit == a.count else "s"
    length, time = (LATTICE, LATTICE) if a.in_lattice_units else ("m", si_time)

    def difference(pair: Difference) -> Json:
        unit = a.units[pair.solute]
        norms = asdict(pair.norms)
        return (
            {"solute": pair.solute, "unit": unit, "peak": pair.peak / scale(unit)}
            | {key: value / scale(unit) for key, value in norms.items()}
            | {f"{key}_over_peak": value / pair.peak for key, value in norms.items()}
        )

    def shape(own: Shape, solute: str) -> dict[str, float]:
        return asdict(own) | {key: getattr(own, key) / scale(a.units[solute]) for key in ("peak", "area")}

    return {
        "rms_over_peak": comparison.rms_over_peak,
        "a": {"name": a.name, "solver": a.solver},
        "b": {"name": b.name, "solver": b.solver},
        "units": {"length": length, "time": time},
        "sections": [
            {"name": comparison.place(each), "position": each.position, "outlet": each.is_outlet}
            | difference(each)
            | {"start": each.time[0], "end": each.time[-1], "times": len(each.time)}
            | {key: shape(own, each.solute) for key, own in zip("ab", each.shapes, strict=True)}
            for each in comparison.sections
        ],
        "profiles": [
            {"time": each.time, "slabs": len(each.a)} | difference(each) for each in comparison.profiles
        ],
        "notes": comparison.notes,
        "versions": versions(),
    }


def plot_sections(comparison: Comparison, *paths: Path) -> None:
    unit = comparison.a.time_unit
    entries = [(comparison.place(each), each.time / scale(unit), each) for each in comparison.sections]
    _plot(comparison, entries, heading("time", unit), paths)


def plot_profiles(comparison: Comparison, *paths: Path) -> None:
    time, length = comparison.a.time_unit, comparison.a.length_unit
    entries = []
    for each in comparison.profiles:
        centres = (each.edges[1:] + each.edges[:-1]) / 2 / scale(length)
        entries.append((f"t = {each.time / scale(time):.5g} {time}", centres, each))
    _plot(comparison, entries, heading("x", length), paths)


def _plot(comparison: Comparison, entries: Sequence[Entry], axis: str, paths: Sequence[Path]) -> None:
    solutes = list(dict.fromkeys(entry[2].solute for entry in entries))[:_MOST_SOLUTES]
    with figure(*paths, size=(7.0, 0.4 + 3.6 * len(solutes))) as drawing:
        panels = drawing.subplots(2 * len(solutes), sharex=True, height_ratios=[3, 1] * len(solutes))
        for solute, upper, lower in zip(solutes, panels[::2], panels[1::2], strict=True):
            _overlay(upper, lower, [e for e in entries if e[2].solute == solute], comparison.a.units[solute])
        for key, run, style in (("A", comparison.a, "-"), ("B", comparison.b, "--")):
            name = run.name if len(run.name) <= 36 else "…" + run.name[-35:]
            panels[-1].plot([], [], style, color="0.3", label=label(f"{key}: {name} ({run.solver})"))
        drawing.legend(*panels[-1].get_legend_handles_labels(), loc="outside upper center", ncols=2)
        panels[-1].set_xlabel(axis)


def _overlay(upper: Axes, lower: Axes, entries: list[Entry], unit: str) -> None:
    chosen = np.unique(np.linspace(0, len(entries) - 1, len(COLOURS)).round().astype(int))
    for index, colour in zip(chosen, COLOURS, strict=False):
        name, axis, pair = entries[index]
        style: dict = {"color": colour, "marker": "." if len(axis) < 2 else None}
        upper.plot(axis, pair.a / scale(unit), label=f"{name}: {pair.rms_over_peak:.1%}", **style)
        upper.plot(axis, pair.b / scale(unit), linestyle="--", **style)
        lower.plot(axis, 100 * (pair.b - pair.a) / pair.peak, linewidth=1, **style)
    upper.set_ylabel(label(heading(entries[0][2].solute, unit)))
    upper.legend(title="RMS over peak", loc="upper left", bbox_to_anchor=(1, 1), alignment="left")
    lower.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    lower.set_ylabel("B − A\n[% of peak]")
