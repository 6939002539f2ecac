"""Past the paper: how far the two scales' outlets differ over Pe and Sh, each with its best D*.

The bed is that of study 2 in Stokes flow, with two spacings of the discs. One row stands for all.
"""

import warnings

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from study import figure, folder, report

import porex_fipy as porex
import porex_taichi as lbm

LENGTH, RADIUS, SPACINGS = 240, 4, (12, 24)
PECLET, SHERWOOD = (30, 100, 300, 1000, 3000), (1, 10, 100, 1000)
FASTEST, MOST_DIFFUSIVE, FASTEST_TRANSFER = 0.04, 1 / 6, 0.5  # what the lattice resolves


def pore_case(spacing, peclet, sherwood, zoom):
    """The run lasts three arrival times plus three of the pool's own. `zoom` refines the lattice."""
    coarse = lbm.grain_lattice((LENGTH, spacing), (LENGTH // spacing, 1), RADIUS)
    length = zoom * LENGTH
    diffusivity = min(MOST_DIFFUSIVE, FASTEST * length / peclet, FASTEST_TRANSFER * length / sherwood)
    speed, transfer = peclet * diffusivity / length, sherwood * diffusivity / length
    duration = 3 * length / speed + 3 * zoom * coarse.shell_volume / coarse.area.sum(dtype=float) / transfer
    pool = {
        "transfer_coefficient": transfer,
        "initial": 1,
        "volume_fraction": coarse.shell_volume / coarse.fluid.size,
    }
    viscosity = 0.1 if zoom * spacing < 20 else 1.0  # whichever settles sooner
    return lbm.Case(
        units="lattice",
        domain={"shape": [length, zoom * spacing]},
        grains={"count": [LENGTH // spacing, 1], "radius": zoom * RADIUS},
        flow={"darcy_flux": speed * coarse.porosity, "kinematic_viscosity": viscosity, "start": "dry"}
        | {"inertia": False, "tolerance": 1e-3},
        solutes={"solute": {"diffusivity": diffusivity, "pools": {"grains": pool}}},
        run={"duration": round(duration), "frames": 1, "threads": 1},
    )


def disagreement(spacing, peclet, sherwood, zoom=1):
    case = pore_case(spacing, peclet, sherwood, zoom)
    pore = lbm.simulate(case)
    outlet = porex.Curve("solute", pore.length, True, np.array(pore.time), pore.outlet["solute"])
    reference = porex.Curves("pore scale", [outlet], {"solute": ""})
    match = porex.Case(**lbm.matching_case(case, pore.geometry))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", porex.AccuracyWarning)  # the refinement below checks both grids
        dispersion = porex.fit_dispersion(match, reference)
        fitted = match.changed({"solutes.solute.dispersion": dispersion, "run.cells": zoom * LENGTH})
        rms = porex.compare(reference, porex.simulate(fitted)).rms_over_peak
    row = {"spacing": spacing, "Pe": peclet, "Sh": sherwood, "RMS/peak %": 100 * rms}
    return row | {"D*/D": dispersion / case.solutes["solute"].diffusivity}


def draw(path, rows):
    colours = ListedColormap(["#d7ecf7", "#9ccbe6", "#f7d59c", "#ec9a5c"])
    with figure(path, size=(7.0, 3.3)) as drawing:
        panels = drawing.subplots(1, len(SPACINGS), sharey=True)
        for axes, spacing in zip(panels, SPACINGS, strict=True):
            own = np.reshape([row for row in rows if row["spacing"] == spacing], (len(SHERWOOD), -1))
            rms = [[row["RMS/peak %"] for row in line] for line in own]
            image = axes.imshow(
                rms, colours, BoundaryNorm([0, 2, 4, 8, 32], 4), origin="lower", aspect="auto"
            )
            for (y, x), row in np.ndenumerate(own):
                axes.text(x, y + 0.12, f"{row['RMS/peak %']:.1f} %", ha="center", va="center")
                ratio = f"{float(format(row['D*/D'], '.2g')):g} D"
                axes.text(x, y - 0.2, ratio, ha="center", va="center", fontsize=7, color="0.3")
            axes.set(xlabel="Pe = u L / D", title=f"Centres {spacing / RADIUS:g} radii apart")
            axes.set_xticks(range(len(PECLET)), map(str, PECLET))
        panels[0].set_yticks(range(len(SHERWOOD)), map(str, SHERWOOD))
        panels[0].set_ylabel("Sh = k$_c$ L / D")
        drawing.colorbar(image, ax=panels, label="RMS difference at the outlet [% of peak]")


def main():
    out = folder("trust_map")
    rows = [disagreement(gap, pe, sh) for gap in SPACINGS for sh in SHERWOOD for pe in PECLET]
    draw(out / "figure.png", rows)
    refined = []
    for spacing in SPACINGS:
        worst = max((row for row in rows if row["spacing"] == spacing), key=lambda row: row["RMS/peak %"])
        finer = disagreement(spacing, worst["Pe"], worst["Sh"], zoom=2)
        refined += [{"radius": RADIUS} | worst, {"radius": 2 * RADIUS} | finer]
    report(out, "7. Where the continuum model holds", {"map": rows, "the worst, refined": refined}, {})


if __name__ == "__main__":
    main()
