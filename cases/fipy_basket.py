"""The basket of basket.toml as a plain FiPy script: Darcy flow, the wetting front and extraction. SI units.

The basket is straight-sided here, since it is built on FiPy's own cylindrical grid.
"""

import numpy as np
from fipy import CellVariable, CylindricalGrid2D, TransientTerm, parallelComm

import porex_fipy as porex

mesh = CylindricalGrid2D(nr=29, nz=14, dr=1e-3, dz=1e-3)
channel = mesh.x < 3e-3
porosity = CellVariable(mesh=mesh, value=np.where(channel, 0.5, 0.35))
permeability = CellVariable(mesh=mesh, value=np.where(channel, 6e-14, 3e-15))
inlet, outlet = mesh.facesBottom, mesh.facesTop
flows = porex.solve_darcy(mesh, permeability, inlet, outlet, pressure_drop=9e5, viscosity=3e-4).flows

volumes = CellVariable(mesh=mesh, value=2 * np.pi * np.asarray(mesh.cellVolumes))  # FiPy's are per radian
loading = 200e-6 / float(((1 - porosity) * volumes).sum())
caffeine = CellVariable(mesh=mesh, name="caffeine")
front = porex.Invasion(porex.ArrivalTime(mesh, flows, porosity))
grains = porex.SolidVariable(caffeine, loading, rate=0.1, volume_fraction=1 - porosity, wetted=front)

drain = porex.OutletTerm(flows, outlet)
carried = porex.DarcyConvectionTerm(flows, order=3) + porex.FluxInletTerm(flows, inlet) + drain
liquid = TransientTerm(porosity) + carried == porex.DispersionTerm(porosity * 1e-9) + porex.ExchangeTerm(
    grains
)

cup, dt = 0.0, 0.25
for _ in range(120):
    front.advance(dt)
    liquid.solve(caffeine, dt=dt)
    grains.equation.solve(dt=dt)
    cup += 2 * np.pi * drain.outflow(caffeine) * dt

# Under mpiexec, all ranks take part in `globalValue` and in sums, and one prints.
given, weights, inside = 1 - grains.globalValue / loading, volumes.globalValue, channel.globalValue
if parallelComm.procID == 0:
    print(f"{1e6 * cup:.1f} mg of 200 mg are in the cup after 30 s")
    for name, cells in {"the channel": inside, "the rest": ~inside}.items():
        print(f"{name} has given up {np.average(given[cells], weights=weights[cells]):.0%}")
