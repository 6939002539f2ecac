"""A shot at 9 bar as a plain FiPy script, in which the flow answers to the bed. SI units.

The pressure wets the dry puck. Thick coffee slows the flow, and dissolving opens the grains, first of all in
a looser core, which then draws ever more of the water.
"""

import numpy as np
from fipy import CellVariable, CylindricalGrid2D, TransientTerm, parallelComm

import porex_fipy as porex

mesh = CylindricalGrid2D(nr=14, nz=10, dr=2e-3, dz=1.4e-3)
porosity, core = 0.4, mesh.x < 6e-3
inlet, outlet = mesh.facesBottom, mesh.facesTop

# The flow's variables are zero for now. All that is built on them follows each `flow.solve`.
flow = porex.BedFlow(mesh, inlet, outlet, compaction={"law": "local", "pressure": 30e5})
front = porex.WettingFront(flow.flows, porosity)
coffee = CellVariable(mesh=mesh, name="coffee")
rate = 0.1 * porex.FlowFactor(flow.speed, flow_exponent=0.6, reference_flux=7.5e-4)
grains = porex.SolidVariable(coffee, 240.0, rate=rate, volume_fraction=1 - porosity, wetted=front)

viscosity = porex.Viscosity(0.315e-3, thickening={coffee: 6.2e-3})
swelling = 0.8 + 0.2 * np.exp(-front.wet_time / 10)
permeability = porex.Permeability(2e-14 * (1 + 0.5 * core) * swelling, blocking={grains: 7e-3})

drain = porex.OutletTerm(flow.flows, outlet)
carried = porex.DarcyConvectionTerm(flow.flows) + porex.FluxInletTerm(flow.flows, inlet) + drain
spreading = porex.DispersionTerm(flow.dispersion_tensor(porosity, 1e-9, 2e-4, 2e-5))
liquid = TransientTerm(porosity) + carried == spreading + porex.ExchangeTerm(grains)

volumes = CellVariable(mesh=mesh, value=2 * np.pi * np.asarray(mesh.cellVolumes))  # FiPy's are per radian
pumped, dissolved, dt = 0.0, 0.0, 0.5
for step in range(1, 51):
    flow.solve(permeability, viscosity, pressure_drop=9e5, front=front, dt=dt)
    front.advance(dt)
    liquid.solve(coffee, dt=dt)
    grains.equation.solve(dt=dt)
    pumped += 2 * np.pi * float(flow.rate) * dt
    dissolved += 2 * np.pi * drain.outflow(coffee) * dt
    if step % 10 == 0:  # under mpiexec, all ranks take part in sums, and one prints
        cup = pumped - float((porosity * front.filled * volumes).sum())
        lead = float((flow.speed * core * volumes).sum() / (core * volumes).sum())
        lead /= float((flow.speed * volumes).sum() / volumes.sum())
        if parallelComm.procID == 0:
            print(
                f"{step * dt:3.0f} s: {1e6 * max(cup, 0):4.1f} mL with {1e3 * dissolved:.2f} g in the cup, "
                f"and the core flows {lead:.2f} times as fast as the mean"
            )
