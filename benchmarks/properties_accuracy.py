"""The errors of `porex-lbm properties` against exact and published values.

python benchmarks/properties_accuracy.py [plates] [arrays] [rounding] [viscosity] [electrode]
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np

import porex_taichi as lbm
from porex_fipy.closures import rayleigh, taylor_aris

DATA = Path(os.environ.get("POREX_DATA", Path(__file__).parents[2] / "shared" / "data"))
# Solid fraction and drag, as tabulated in Basilisk's test cases.
CYLINDERS = {0.05: 15.56, 0.1: 24.83, 0.2: 51.53, 0.3: 102.90, 0.4: 217.89, 0.5: 532.55, 0.6: 1763}
SPHERES = {0.027: 2.008, 0.064: 2.810, 0.125: 4.292, 0.216: 7.442, 0.343: 15.4, 0.45: 28.1}


def row(label, errors):
    print(f"| {label} | " + " | ".join(f"{100 * error:+.2f}" for error in errors) + " |", flush=True)


def plates():
    gaps, found = (4, 10, 20, 40), []
    for gap in gaps:
        image = np.pad(np.ones((4, gap)), [(0, 0), (1, 1)])
        got = lbm.properties(image, pore=1, axis=0, voxel_size=1, velocity=100 / gap, diffusivity=1)
        exact = (image.mean() * gap**2 / 12, taylor_aris(1, 100 / gap, gap), 6 / gap)
        found.append(
            np.divide((got.permeability_m2, got.dispersion_m2_s, got.film_coefficient_m_s), exact) - 1
        )
    print(f"Plates, gaps of {gaps} voxels")
    for label, errors in zip(("Permeability", "Dispersion", "Film"), np.transpose(found), strict=True):
        row(label, errors)


def radius_of(solid, dimensions):
    return (solid / np.pi) ** (1 / 2) if dimensions == 2 else (3 * solid / 4 / np.pi) ** (1 / 3)


def published(solid, dimensions):
    """The permeability of a cell of side 1. Between the table's entries, log drag is a spline."""
    from scipy.interpolate import CubicSpline

    table = CYLINDERS if dimensions == 2 else SPHERES
    radii = [radius_of(entry, dimensions) for entry in table]
    radius = radius_of(solid, dimensions)
    drag = np.exp(CubicSpline(radii, np.log(list(table.values())))(radius))
    return 1 / drag if dimensions == 2 else 1 / (6 * np.pi * radius * drag)


def arrays(size=60):
    for dimensions, table in ((2, CYLINDERS), (3, SPHERES)):
        found = []
        for solid in table:
            radius = size * radius_of(solid, dimensions)
            cell = lbm.grain_lattice((size,) * dimensions, (1,) * dimensions, radius, periodic_x=True)
            smooth = lbm.properties(cell, voxel_size=1 / size, only="permeability").permeability_m2
            voxels = lbm.properties(cell.fluid, pore=True, axis=0, voxel_size=1 / size, periodic=True)
            own = published(1 - voxels.porosity, dimensions)
            ratios = [smooth / published(solid, dimensions)]
            ratios += [voxels.permeability_m2 / published(solid, dimensions), voxels.permeability_m2 / own]
            ratios += [voxels.tortuosity_factor * rayleigh(1, radius, size)] * (dimensions == 2)
            found.append(np.subtract(ratios, 1))
        print(f"{dimensions}D arrays, {size} voxels across, solid fractions {list(table)}")
        labels = ("Smooth", "Image", "Image, at its own solid fraction", "Image's tortuosity")
        for label, errors in zip(labels, np.transpose(found), strict=False):
            row(label, errors)


def rounding():
    sizes = (58, 60, 62, 64)
    print(f"Images of dense cylinders, {sizes} voxels across")
    for solid in (0.4, 0.5, 0.6):
        cells = [lbm.grain_lattice((size, size), (1, 1), size * radius_of(solid, 2)).fluid for size in sizes]
        found = [
            lbm.properties(cell, pore=1, axis=0, voxel_size=1 / len(cell), periodic=True) for cell in cells
        ]
        row(solid, [got.permeability_m2 / published(solid, 2) - 1 for got in found])


def viscosity():
    """The lattice solver, marched to its steady state, against the equations that `properties` solves."""
    from porex_taichi.steady.krylov import SolverControl
    from porex_taichi.steady.space import PoreSpace

    pack = lbm.random_pack((32, 32, 32), 0.45, 6, seed=1, periodic_x=True)
    pack = lbm.Geometry(~pack.fluid, periodic_x=True)
    steady = PoreSpace.of(pack).solve_flow(SolverControl(1e-5))
    for tau in (0.6, 1, 2):
        nu, device = (tau - 0.5) / 3, lbm.Device(precision="f64")
        flow = lbm.Flow(pack, viscosity=nu, force=1e-6, magic=1 / 4, inertia=False, device=device)
        marched = flow.converge(1e-6).darcy_flux * nu / 1e-6
        print(f"τ = {tau}: marched {marched:.6f}, solved {steady.permeability + steady.leak:.6f}")


def electrode():
    got = lbm.properties(DATA / "images" / "electrode.tiff", pore=0, axis=0, voxel_size=1, only="tortuosity")
    print(f"electrode.tiff: tortuosity factor {got.tortuosity_factor:.4f}; TauFactor gives 2.077")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in (plates, arrays, rounding, viscosity, electrode):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
