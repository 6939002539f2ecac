"""Study 1: caffeine against volume, with the paper's parameters and its measured vials."""

import numpy as np
from study import HERE, figure, folder, percent, report

from porex_fipy import load_case, simulate

MILLILITRE, MG_PER_LITRE = 1e-6, 1e-3


def main():
    out = folder("espresso")
    result = simulate(load_case(HERE.parent / "espresso.toml"))
    start, end, measured, error = np.loadtxt(HERE.parent / "espresso_vials.csv", delimiter=",", skiprows=3).T
    average = result.fractions["caffeine"] / MG_PER_LITRE
    at_end = result.concentration("caffeine", result.time_at(end * MILLILITRE)) / MG_PER_LITRE

    with figure(out / "figure.png") as drawing:
        axes, dripping = drawing.subplots(), result.volume > 0
        outlet = result.outlet["caffeine"][dripping] / MG_PER_LITRE
        axes.semilogy(result.volume[dripping] / MILLILITRE, outlet, label="outlet")
        axes.stairs(average, [0, *end], baseline=None, color="C5", label="its average over each vial")
        axes.errorbar(end, measured, error, fmt="ks", ms=4, label="measured, at the vial's end")
        axes.set(xlabel="volume [mL]", ylabel="caffeine [mg/L]")
        axes.legend()

    columns = {
        "from mL": start,
        "measured mg/L": measured,
        "outlet at the end": at_end,
        "end off %": percent(at_end, measured),
        "vial average": average,
        "average off %": percent(average, measured),
    }
    vials = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    checks = {"the outlet falls from the first drop on": (np.diff(outlet) < 0).all()}
    report(out, "1. Caffeine in an espresso", {"vials": vials}, checks)


if __name__ == "__main__":
    main()
