"""A user's script with every public term. It saves whole fields, to compare numbers of ranks."""

import gc
import pickle
import sys
from pathlib import Path

import fipy
import numpy as np
from fipy.meshes.gmshMesh import _GmshTopology
from fipy.meshes.mesh import Mesh
from fipy.meshes.mesh2D import Mesh2D

import porex_fipy as porex

RANKS = fipy.parallelComm
FOLDER = Path(sys.argv[1])
if RANKS.procID > 0:
    gc.disable()  # ranks that free PETSc's matrices at different moments must not deadlock


def split_like_gmsh(name):
    """An unstructured mesh with a ragged cut and one layer of ghosts, as FiPy reads it from Gmsh."""
    whole = porex.read_mesh(FOLDER / name).fipy
    along = np.asarray(whole.cellCenters)[:2].sum(0) + 1e-6 * np.arange(whole.numberOfCells)
    own = np.sort(np.array_split(np.argsort(along), RANKS.Nproc)[RANKS.procID])
    pairs = np.ma.filled(whole.faceCellIDs, -1)
    ghosts = np.setdiff1d(pairs[:, np.isin(pairs, own).any(0)], [*own, -1])
    table = np.asarray(whole.cellFaceIDs)[:, [*own, *ghosts]]
    faces, sides = np.unique(table, return_inverse=True)
    kind = Mesh if whole.dim == 3 else Mesh2D
    mesh = kind.__new__(kind)
    mesh.cellGlobalIDs, mesh.gCellGlobalIDs, mesh.globalNumberOfCells = [*own], [*ghosts], whole.numberOfCells
    parts = whole.vertexCoords, whole.faceVertexIDs[:, faces], sides.reshape(table.shape)
    mesh.__init__(*parts, communicator=RANKS, _TopologyClass=_GmshTopology)
    return mesh


def ends(mesh, axis):
    position = mesh.faceCenters[axis]
    return position < float(position.min()) + 1e-9, position > float(position.max()) - 1e-9


def extraction(mesh, axis, coupled=False, **grain):
    """Uneven Darcy flow through a dry bed, with third-order convection and cross dispersion."""
    rng, count = np.random.default_rng(1), mesh.globalNumberOfCells
    porosity, permeability = rng.uniform(0.3, 0.5, count), 10 ** rng.uniform(-1, 0, count)  # over all cells
    inlet, outlet = ends(mesh, axis)
    flow = porex.solve_darcy(mesh, permeability, inlet, outlet, pressure_drop=1.0, viscosity=1.0)
    tensor = porex.dispersion_tensor(mesh, flow.flows, porosity, 1e-3, 0.1, 0.01)
    arrival = porex.ArrivalTime(mesh, flow.flows, porosity)
    front, liquid = porex.Invasion(arrival), fipy.CellVariable(mesh=mesh, hasOld=True)
    grains = porex.SolidVariable(liquid, 1.0, rate=porosity, volume_fraction=0.5, wetted=front, **grain)
    feed = porex.FixedInletTerm(flow.flows, inlet, 0.2, tensor, var=liquid)
    drain = porex.OutletTerm(flow.flows, outlet, var=liquid)
    stored = fipy.TransientTerm(fipy.CellVariable(mesh=mesh, value=porosity), var=liquid)
    carried = porex.DarcyConvectionTerm(flow.flows, order=3, var=liquid) + feed + drain
    spread = porex.DispersionTerm(tensor, var=liquid) + porex.ExchangeTerm(grains, var=liquid)
    equation, crossing = stored + carried == spread, []
    for _ in range(3):
        liquid.updateOld()
        front.advance(0.3)
        for each in [equation & grains.equation] if coupled else [equation, equation, grains.equation]:
            each.sweep(dt=0.3)
        crossing += [feed.outflow(liquid), drain.outflow(liquid)]
    fields = {
        "pressure": flow.pressure,
        "arrival": arrival,
        "wetted": front,
        "liquid": liquid,
        "solid": grains,
    }
    return {name: field.globalValue for name, field in fields.items()} | {
        "rate": flow.rate,
        "outflow": crossing,
    }


def layered_tensor(mesh):
    """A steady problem with a strongly oblique tensor per cell, whose gradients reach furthest."""
    if RANKS.procID == 0:
        gc.collect()
    strength = np.random.default_rng(2).uniform(0.1, 1, mesh.globalNumberOfCells)
    tensor = (np.ones((mesh.dim, mesh.dim)) + 0.2 * np.eye(mesh.dim))[..., None] * strength
    flux, (inlet, outlet), liquid = np.eye(mesh.dim)[0], ends(mesh, 0), fipy.CellVariable(mesh=mesh)
    feed = porex.FluxInletTerm(flux, inlet, mesh.faceCenters[1])
    carried = porex.DarcyConvectionTerm(flux) + feed + porex.OutletTerm(flux, outlet)
    (carried + fipy.ImplicitSourceTerm(1.0) == porex.DispersionTerm(tensor)).solve(liquid)
    return {"liquid": liquid.globalValue, "outflow": feed.outflow(liquid)}


def constrained(mesh):
    """FiPy's own boundary conditions, with the flux reversed on the side of the dispersion."""
    (inlet, outlet), liquid = ends(mesh, 1), fipy.CellVariable(mesh=mesh)
    liquid.constrain(1 + mesh.faceCenters[0], inlet)
    liquid.faceGrad.constrain(0.0, outlet)
    carried = porex.DarcyConvectionTerm((0.0, -1.0), order=3) + porex.OutletTerm((0.0, -1.0), outlet)
    (porex.DispersionTerm([np.eye(2) + 0.3]) + carried - fipy.ImplicitSourceTerm(2.0)).solve(liquid)
    return {"liquid": liquid.globalValue}


def rejected_and_dumped():
    """The front is on the first rank alone when the first step is rejected."""
    mesh = fipy.Grid1D(nx=18)
    liquid, front = (
        fipy.CellVariable(mesh=mesh, hasOld=True),
        porex.Invasion(porex.ArrivalTime(mesh, 1.0, 1.0)),
    )
    pool = {"partition": np.linspace(1, 2, 18), "diffusion": porex.GrainDiffusion(0.01, 1.0)}
    solid = porex.SolidVariable(liquid, 1.0, rate=1.0, volume_fraction=0.5, wetted=0.5 * front, **pool)
    for lengths in [(2.0, 1.0), (12.0,), (9.0, 3.0)]:
        for dt in lengths:
            liquid.value, solid.value = liquid.old, solid.old
            liquid.updateOld()
            front.advance(dt)
            (fipy.TransientTerm() == porex.ExchangeTerm(solid)).solve(liquid, dt=dt)
            solid.equation.solve(dt=dt)
        liquid.updateOld()
        fipy.dump.write((liquid, solid, front), str(FOLDER / "dump"))
        liquid, solid, front = fipy.dump.read(str(FOLDER / "dump"))
    return {"liquid": liquid.globalValue, "solid": solid.globalValue, "age": front.age}


def competition(laws, starts, ny=0, **grain):
    """Two solutes in one coupled equation. One is lost at zero order, and the first cells lack the pool."""
    mesh = fipy.Grid2D(nx=18, ny=ny, dx=1 / 18) if ny else fipy.Grid1D(nx=18, dx=1 / 18)
    flux = np.eye(mesh.dim)[0]
    liquids = [fipy.CellVariable(mesh=mesh, value=start, hasOld=True) for start in starts]
    pool = {"rate": np.inf, "volume_fraction": 0.5 * (np.arange(18) > 2)} | grain
    solids = [
        porex.SolidVariable(liquid, "equilibrium", isotherm=law, **pool)
        for liquid, law in zip(liquids, laws, strict=True)
    ]
    porex.compete(*solids, molar_masses=[1, 1])
    first, second = (
        fipy.TransientTerm(0.5, var=var)
        + porex.DarcyConvectionTerm(flux, var=var)
        + porex.FluxInletTerm(flux, mesh.facesLeft, 0.6, var=var)
        + porex.OutletTerm(flux, mesh.facesRight, var=var)
        == porex.ExchangeTerm(solid, var=var)
        for var, solid in zip(liquids, solids, strict=True)
    )
    coupled = first & (second + porex.ZeroOrderLossTerm(0.3, var=liquids[1]))
    for _ in range(2):
        for liquid in liquids:
            liquid.updateOld()
        for each in [coupled] * 6 + [solid.equation for solid in solids]:
            each.sweep(dt=0.5)
    return {place: variable.globalValue for place, variable in enumerate(liquids + solids)}


def dead_core():
    mesh = fipy.Grid1D(nx=18, dx=1 / 18)
    liquid = fipy.CellVariable(mesh=mesh)
    liquid.constrain(1.0, mesh.facesLeft)
    (fipy.DiffusionTerm(1.0) - porex.ZeroOrderLossTerm(np.linspace(4, 5, 18))).solve(liquid)
    return {"liquid": liquid.globalValue}


def complaints():
    """Faults that only the last rank can see."""
    mesh = fipy.Grid1D(nx=18)
    liquid, bad = fipy.CellVariable(mesh=mesh, value=mesh.x), fipy.CellVariable(mesh=mesh, value=17 - mesh.x)

    def exchange(**keys):
        grains = porex.SolidVariable(liquid, volume_fraction=0.5, **keys)
        (fipy.TransientTerm() == porex.ExchangeTerm(grains)).solve(liquid, dt=1.0)

    def law(liquid, solid):
        return solid if (liquid < 17).all() else 1 / 0

    def held_inside():
        held = fipy.CellVariable(mesh=mesh)
        held.constrain(1.0, mesh.faceCenters[0] > 16.5)
        porex.DispersionTerm(1.0).solve(held)

    attempts = [
        held_inside,
        lambda: exchange(rate=bad),
        lambda: exchange(rate=1.0, isotherm=law),
        lambda: porex.solve_darcy(mesh, bad, mesh.facesLeft, mesh.facesRight, rate=1.0),
        lambda: porex.solve_darcy(mesh, 1.0 * (bad > 0), mesh.facesLeft, mesh.facesRight, rate=1.0),
        lambda: porex.ArrivalTime(mesh, (0.0,), 0.5),
    ]
    for attempt in attempts:
        try:
            attempt()
        except (porex.InputError, ZeroDivisionError, RuntimeError) as error:
            yield str(error) if isinstance(error, porex.InputError) else str(error).split(": ")[-1]


grains = porex.GrainDiffusion(0.1, 1.0)
results = {
    "column": extraction(fipy.Grid1D(nx=20, dx=0.05), 0, diffusion=grains, decay=0.1),
    "across the cuts": extraction(
        fipy.Grid2D(nx=5, ny=24, dx=0.2, dy=0.04), 1, isotherm=porex.Langmuir(2.0, 3.0)
    ),
    "isotherm over all cells": extraction(
        fipy.Grid1D(nx=20, dx=0.05), 0, isotherm=porex.Langmuir(np.linspace(1, 2, 20), np.linspace(3, 4, 20))
    ),
    "coupled": extraction(fipy.Grid2D(nx=5, ny=12, dx=0.2, dy=0.1, overlap=1), 0, coupled=True),
    "empty ranks": extraction(fipy.Grid2D(nx=8, ny=1, dx=0.1), 0, isotherm=lambda c, s: s**2 - c),
    "cylinder": extraction(fipy.CylindricalGrid2D(dr=0.1 * 1.2 ** np.arange(4), dz=0.1, nz=9), 1),
    "periodic": extraction(fipy.PeriodicGrid2DLeftRight(nx=4, ny=9, dx=0.2, dy=0.1), 1),
    "box": extraction(fipy.Grid3D(nx=3, ny=3, nz=9, dx=0.3, dy=0.3, dz=0.1), 2),
    "triangles": extraction(split_like_gmsh("triangles.vtu"), 0),
    "tetrahedra": extraction(split_like_gmsh("tetrahedra.vtu"), 0),
    "read_mesh": extraction(porex.read_mesh(FOLDER / "triangles.vtu").fipy, 0),
    "constraints": constrained(fipy.Grid2D(nx=4, ny=12, dx=0.2, dy=0.1)),
    "constraints on triangles": constrained(split_like_gmsh("triangles.vtu")),
    "ions": competition([porex.Ion(1, 3.0), porex.Ion(2, 3.0, 0.004)], [1.0, 0.0]),
    "rivals in pores": competition(
        [porex.Freundlich(2.0, 0.5), porex.Freundlich(3.0, 0.7)],
        [0.2, 0.0],
        grain_porosity=0.5,
        diffusion=porex.GrainDiffusion(0.01, 1.0, pore_diffusivity=0.4),
    ),
    "rivals on empty ranks": competition(
        [porex.Langmuir(2.0, 1.0), porex.Langmuir(3.0, 2.0)], [0.2, 0.1], ny=1, grain_porosity=0.5
    ),
    "dead core": dead_core(),
    "rejected and dumped": rejected_and_dumped(),
    "tensor on a grid": layered_tensor(fipy.Grid2D(nx=4, ny=30, dx=0.2, dy=0.1)),
    "tensor on triangles": layered_tensor(split_like_gmsh("triangles.vtu")),
}
(FOLDER / f"{RANKS.Nproc}-{RANKS.procID}.pickle").write_bytes(pickle.dumps((results, list(complaints()))))
