"""Writing a comparison into a folder."""

import os
from dataclasses import asdict
from pathlib import Path

from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import versions, write_json
from porex_fipy.studies.compare import plots
from porex_fipy.studies.compare.curves import LATTICE, scale
from porex_fipy.studies.compare.measures import Shape
from porex_fipy.studies.compare.result import Comparison, Difference
from porex_fipy.typing import Json

INDEX = "compare.json"


def write_comparison(comparison: Comparison, folder: str | os.PathLike[str]) -> Json:
    """Write the files of `porex compare`, all or none, and return the contents of compare.json."""
    figures = summarise(comparison)
    names = ["compare.png", "compare.pdf", *["compare_slabs.png"] * bool(comparison.profiles)]
    with result_folder(Path(folder), INDEX, names=names) as staging:
        plots.plot_sections(comparison, staging / "compare.png", staging / "compare.pdf")
        if comparison.profiles:
            plots.plot_profiles(comparison, staging / "compare_slabs.png")
        write_json(staging / INDEX, figures)
    return figures


def summarise(comparison: Comparison) -> Json:
    """Lengths and times are in `units`, and concentrations in A's unit of each solute."""
    a, b = comparison.a, comparison.b
    length, time = (LATTICE, LATTICE) if a.in_lattice_units else ("m", "s")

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
