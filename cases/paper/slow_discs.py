"""Study 3: slow transfer among discs. The outlet against Pe, for several densities of the 216 × 144 bed.

The rows of discs are alike and the sides periodic, so one row stands for the bed.
"""

import numpy as np
from steady import DIFFUSIVITY, PECLET, TRANSFER, draw_outlet, outlet_legend, pore_scale, unit_flow
from study import figure, folder, percent, report

import porex_taichi as lbm
from porex_fipy import closures, exact

LENGTH, WIDTH, RADIUS = 216, 144, 4
LAYOUTS = [(12, 13), (6, 9), (4, 6), (2, 3)]  # discs across and along the flow
SHERWOOD = TRANSFER * LENGTH / DIFFUSIVITY


def damkohler(bed, sherwood):
    """The paper's Sh ξ, with the molecular diffusivity."""
    return sherwood * bed.area.mean(dtype=float) * bed.shape[0] / bed.porosity


def theory(peclet, number, slowing):
    return float(exact.steady_state(1, peclet=peclet * slowing, damkohler=number * slowing))


def density(axes, across, along):
    bed = lbm.grain_lattice((LENGTH, WIDTH // across), (along, 1), RADIUS)
    spacing = np.sqrt(LENGTH * WIDTH / (along * across))  # of the square array with as many discs
    slowing, number = 1 / closures.dagdug(1, RADIUS, spacing), damkohler(bed, SHERWOOD)
    flow, rows = unit_flow(bed), []
    for peclet in PECLET:
        outlet, expected = pore_scale(bed, flow, peclet, SHERWOOD)[-1], theory(peclet, number, slowing)
        row = {"discs": f"{across} x {along}", "Pe": peclet, "lattice": outlet, "exact": expected}
        rows.append(row | {"off %": percent(outlet, expected)})
    draw_outlet(axes, rows, number, slowing, f"{across} × {along} discs, ξ = {bed.area.mean():.3f}")
    return rows


def correction(radius):
    """A dense bed far from saturation and nearly at rest, where the outlet goes as 1 / D*."""
    spacing, peclet, sherwood = 3 * radius, 0.01, 0.005
    bed = lbm.grain_lattice((6 * spacing, spacing), (6, 1), radius)
    outlet = pore_scale(bed, unit_flow(bed), peclet, sherwood)[-1]
    estimates = {
        "D": 1,
        "Dagdug": closures.dagdug(1, radius, spacing),
        "Rayleigh": closures.rayleigh(1, radius, spacing),
    }
    return {"radius": radius} | {
        f"off % with {name}": percent(outlet, theory(peclet, damkohler(bed, sherwood), 1 / ratio))
        for name, ratio in estimates.items()
    }


def main():
    out = folder("slow_discs")
    with figure(out / "figure.png") as drawing:
        axes = drawing.subplots()
        rows = [row for layout in LAYOUTS for row in density(axes, *layout)]
        outlet_legend(axes)
    tables = {"outlet": rows, "corrected diffusivity": [correction(radius) for radius in (4, 8, 16)]}
    checks = {"within 5 % of the steady solution": max(abs(row["off %"]) for row in rows) <= 5}
    report(out, "3. Slow transfer among discs", tables, checks)


if __name__ == "__main__":
    main()
