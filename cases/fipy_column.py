"""The paper's espresso as a plain FiPy script, checked against the exact solution. SI units."""

from fipy import CellVariable, ConvectionTerm, DiffusionTerm, Grid1D, TransientTerm, parallelComm

from porex_fipy import ArrivalTime, ExchangeTerm, FluxInletTerm, Invasion, OutletTerm, SolidVariable, exact

length, porosity, flux, dispersion = 0.01, 0.5, 0.005, 1e-9
rate, loading = 0.05, 70.0  # 1/s and kg/m³

mesh = Grid1D(nx=50, dx=length / 50)
caffeine = CellVariable(mesh=mesh, name="caffeine")
front = Invasion(ArrivalTime(mesh, (flux,), porosity))
grains = SolidVariable(caffeine, loading, rate=rate, volume_fraction=1 - porosity, wetted=front)

boundaries = FluxInletTerm((flux,), mesh.facesLeft, concentration=0.0) + OutletTerm((flux,), mesh.facesRight)
transport = TransientTerm(porosity) + ConvectionTerm((flux,)) + boundaries
liquid = transport == DiffusionTerm(porosity * dispersion) + ExchangeTerm(grains)

dt = 0.1
for step in range(1, 101):
    front.advance(dt)
    liquid.solve(caffeine, dt=dt)
    grains.equation.solve(dt=dt)  # after the liquid, so that the grains lose what it gained

    outlet = caffeine.globalValue[-1]  # under mpiexec, `value` is one rank's part
    if step % 20 == 0 and parallelComm.procID == 0:
        bed = {"darcy_flux": flux, "porosity": porosity, "rate": rate, "initial": loading}
        expected = exact.plug_flow(length, step * dt, **bed)
        print(f"{step * dt:4.1f} s: outlet {1e3 * outlet:4.0f} mg/L, exact {1e3 * expected:4.0f}")
