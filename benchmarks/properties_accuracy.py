"""The errors of `porex-lbm properties` against exact and published values."""

import warnings
from itertools import product

import harness
import numpy as np
from harness import Row, data

import porex_taichi as lbm
from porex_fipy.closures import rayleigh, taylor_aris

# Solid fraction and drag, as tabulated in Basilisk's test cases.
CYLINDERS = {0.05: 15.56, 0.1: 24.83, 0.2: 51.53, 0.3: 102.90, 0.4: 217.89, 0.5: 532.55, 0.6: 1763}
SPHERES = {0.027: 2.008, 0.064: 2.810, 0.125: 4.292, 0.216: 7.442, 0.343: 15.4, 0.45: 28.1}


def plates():
    for gap in (4, 10, 20, 40):
        image = np.pad(np.ones((4, gap)), [(0, 0), (1, 1)])
        got = lbm.properties(image, pore=1, axis=0, voxel_size=1, velocity=100 / gap, diffusivity=1)
        label = f"plates {gap} voxels apart"
        yield Row(f"{label}, permeability", got.permeability_m2, image.mean() * gap**2 / 12, "exact")
        yield Row(f"{label}, dispersion", got.dispersion_m2_s, taylor_aris(1, 100 / gap, gap), "exact")
        yield Row(f"{label}, film coefficient", got.film_coefficient_m_s, 6 / gap, "exact")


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
        for solid in table:
            radius = size * radius_of(solid, dimensions)
            cell = lbm.grain_lattice((size,) * dimensions, (1,) * dimensions, radius, periodic_x=True)
            smooth = lbm.properties(cell, voxel_size=1 / size, only="permeability").permeability_m2
            voxels = lbm.properties(cell.fluid, pore=True, axis=0, voxel_size=1 / size, periodic=True)
            own = published(1 - voxels.porosity, dimensions)
            label, ideal = f"{dimensions}D array at {solid}", published(solid, dimensions)
            yield Row(f"{label}, smooth, permeability", smooth, ideal, "published")
            yield Row(f"{label}, image, permeability", voxels.permeability_m2, ideal, "published")
            yield Row(
                f"{label}, image, permeability", voxels.permeability_m2, own, "at its own solid fraction"
            )
            if dimensions == 2:
                exact = 1 / rayleigh(1, radius, size)
                yield Row(f"{label}, image, tortuosity factor", voxels.tortuosity_factor, exact, "Rayleigh")


def rounding():
    for solid, size in product((0.4, 0.5, 0.6), (58, 60, 62, 64)):
        cell = lbm.grain_lattice((size, size), (1, 1), size * radius_of(solid, 2)).fluid
        got = lbm.properties(cell, pore=1, axis=0, voxel_size=1 / size, periodic=True).permeability_m2
        yield Row(f"2D array at {solid}, {size} voxels, permeability", got, published(solid, 2), "published")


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
        yield Row("pack, permeability", steady.permeability + steady.leak, marched, f"marched at τ = {tau}")


def electrode():
    got = lbm.properties(data("images/electrode.tiff"), pore=0, axis=0, voxel_size=1, only="tortuosity")
    yield Row("electrode.tiff, tortuosity factor", got.tortuosity_factor, 2.077, "TauFactor")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    harness.main(plates, arrays, rounding, viscosity, electrode)
