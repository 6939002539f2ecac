"""Study 4: point sources in plug flow. Profiles, and the outlet against Pe, for the 108 × 72 domain.

The rows of sources are alike and the sides periodic, so one row stands for the domain.
"""

import numpy as np
from steady import DIFFUSIVITY, PECLET, TRANSFER, continuum, draw_outlet, outlet_legend, pore_scale
from study import figure, folder, percent, report

import porex_taichi as lbm
from porex_fipy import exact

LENGTH, SPACINGS = 108, (6, 3, 2, 1)
SHERWOOD = TRANSFER * LENGTH / DIFFUSIVITY
NODES = (np.arange(LENGTH) + 0.5) / LENGTH


def density(profiles, outlets, spacing):
    bed = lbm.Geometry(np.zeros((LENGTH, spacing), bool))
    flow = np.broadcast_to([1.0, 0, 0], (*bed.shape, 3))
    damkohler, rows = SHERWOOD * LENGTH / spacing**2, []
    for index, peclet in enumerate(PECLET):
        profile = pore_scale(bed, flow, peclet, SHERWOOD, spacing)
        expected = exact.steady_state([*NODES, 1], peclet=peclet, damkohler=damkohler)
        rows.append(
            {
                "spacing": spacing,
                "Pe": peclet,
                "lattice": profile[-1],
                "exact": expected[-1],
                "off %": percent(profile[-1], expected[-1]),
                "profile RMS/peak %": 100 * np.sqrt(np.mean((profile - expected[:-1]) ** 2)) / expected[-1],
                "FiPy off %": percent(continuum(peclet, damkohler)[1][-1], expected[-1]),
            }
        )
        if spacing == SPACINGS[0] and index in (0, 2, 3, 4, 5):
            colour = profiles.plot(NODES * LENGTH, expected[:-1])[0].get_color()
            profiles.plot(NODES[::4] * LENGTH, profile[::4], "o", c=colour, ms=3, label=f"Pe = {peclet:.2g}")
    draw_outlet(outlets, rows, damkohler, 1, f"ξ = {1 / spacing**2:.2g}")
    return rows


def main():
    out = folder("point_sources")
    with figure(out / "figure.png", size=(7.0, 3.2)) as drawing:
        profiles, outlets = drawing.subplots(1, 2)
        rows = [row for spacing in SPACINGS for row in density(profiles, outlets, spacing)]
        profiles.set(xlabel="x [nodes]", ylabel="C / C$_s$", title="A source every 6 nodes")
        profiles.legend()
        outlet_legend(outlets)
    checks = {"within 2 % of the steady solution": max(abs(row["off %"]) for row in rows) <= 2}
    report(out, "4. Point sources", {"outlet": rows}, checks)


if __name__ == "__main__":
    main()
