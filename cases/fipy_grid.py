"""A bed with a fast, loose strip along one wall, as a plain FiPy script on a 2D grid. SI units."""

import numpy as np
from fipy import (
    CellVariable,
    ConvectionTerm,
    DiffusionTerm,
    FaceVariable,
    Grid2D,
    TransientTerm,
    parallelComm,
)

from porex_fipy import ArrivalTime, ExchangeTerm, FluxInletTerm, Invasion, OutletTerm, SolidVariable

mesh = Grid2D(nx=20, ny=20, dx=0.5e-3, dy=1e-3)
loose = mesh.y > 0.015
porosity = CellVariable(mesh=mesh, value=np.where(loose, 0.6, 0.4))
rate = CellVariable(mesh=mesh, value=np.where(loose, 0.2, 0.4))
flux = FaceVariable(mesh=mesh, rank=1, value=0.0)
flux[0] = np.where(mesh.faceCenters[1] > 0.015, 6e-3, 1e-3)

caffeine = CellVariable(mesh=mesh, name="caffeine")
front = Invasion(ArrivalTime(mesh, flux, porosity))
grains = SolidVariable(caffeine, 70.0, rate=rate, volume_fraction=1 - porosity, wetted=front)

outlet = OutletTerm(flux, mesh.facesRight)
transport = TransientTerm(porosity) + ConvectionTerm(flux) + FluxInletTerm(flux, mesh.facesLeft) + outlet
liquid = transport == DiffusionTerm(porosity * 1e-8) + ExchangeTerm(grains)


def in_bed() -> float:
    return float(((porosity * caffeine + (1 - porosity) * grains) * mesh.cellVolumes).sum())


initial, cup, dt = in_bed(), 0.0, 0.2
for _ in range(50):
    front.advance(dt)
    liquid.solve(caffeine, dt=dt)
    grains.equation.solve(dt=dt)
    cup += outlet.outflow(caffeine) * dt

# Under mpiexec, all ranks take part in `globalValue` and in sums, and one prints.
extracted, strip, error = 1 - grains.globalValue / 70, loose.globalValue, abs(1 - (cup + in_bed()) / initial)
if parallelComm.procID == 0:
    for name, cells in {"loose": strip, "tight": ~strip}.items():
        print(f"{name} part: {extracted[cells].mean():.0%} extracted")
    print(f"mass balance error: at most {max(error, 1e-11):.0e}")
