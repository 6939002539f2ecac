"""A plain FiPy loop whose flow answers to the bed, against exact solutions and against `simulate`."""

import copy
import pickle
import runpy

import fipy
import numpy as np
import pytest
from scipy.special import exp1

import porex_fipy as porex

LENGTH, POROSITY, K, MU, DROP = 0.014, 0.4, 2e-15, 0.315e-3, 9e5
AREA, FLUX = np.pi * 0.029**2, K * DROP / (MU * LENGTH)
LOCAL = {"law": "local", "pressure": "12 bar"}


def column(cells=20, **keys):
    mesh = fipy.Grid1D(nx=cells, dx=LENGTH / cells)
    return mesh, porex.BedFlow(mesh, mesh.facesLeft, mesh.facesRight, **keys)


def carried(mesh, flow, order=1):
    ends = porex.FluxInletTerm(flow.flows, mesh.facesLeft) + porex.OutletTerm(flow.flows, mesh.facesRight)
    return fipy.TransientTerm(POROSITY) + porex.DarcyConvectionTerm(flow.flows, order) + ends


def wet(flow, front, steps, dt, permeability=K, **drive):
    for _ in range(steps):
        flow.solve(permeability, MU, front=front, dt=dt, **drive)
        front.advance(dt)


def test_a_pressure_wets_as_the_root_of_the_time():
    mesh, flow = column()
    front = porex.WettingFront(flow.flows, POROSITY)
    wet(flow, front, 2, 1.0, pressure_drop=0.0)
    for time in range(1, 7):
        wet(flow, front, 1, 1.0, pressure_drop=DROP)
        assert front.filled.value.mean() == pytest.approx(np.sqrt(time / 6.860), rel=1e-6)
    wet(flow, front, 2, 1.0, pressure_drop=DROP)
    assert float(flow.rate) == pytest.approx(FLUX, rel=1e-9)
    np.testing.assert_allclose(
        front.wet_time, 8 - 6.860 * (mesh.x.value / LENGTH) ** 2, atol=1 / 3
    )  # of a step


def test_a_pump_wets_along_its_curve():
    _, flow = column()
    front = porex.WettingFront(flow.flows, POROSITY)
    wet(flow, front, 5, 1.0, pump={"pressure": "15 bar", "rate": 5e-6 / AREA})
    depth = LENGTH * front.filled.value.mean()
    assert POROSITY * (AREA * depth / 5e-6 + MU * depth**2 / (2 * K * 15e5)) == pytest.approx(5, rel=1e-6)
    assert float(flow.pressure_drop) == pytest.approx(15e5 * (1 - float(flow.rate) * AREA / 5e-6))


def test_a_given_rate_needs_a_pressure_that_rises_with_the_wetted_depth():
    _, flow = column()
    front = porex.WettingFront(flow.flows, POROSITY)
    wet(flow, front, 3, 2.0, rate=FLUX)
    assert float(flow.pressure_drop) == pytest.approx(DROP * 5 * FLUX / (POROSITY * LENGTH), rel=1e-6)


def test_lanes_wet_each_at_its_own_pace():
    """Nothing crosses between them, and the faster one drips while the other still wets."""
    mesh = fipy.Grid2D(nx=20, ny=2, dx=LENGTH / 20, dy=1.0)
    flow = porex.BedFlow(mesh, mesh.facesLeft, mesh.facesRight)
    front, along = porex.WettingFront(flow.flows, POROSITY), np.repeat([K, 4 * K], 20)
    wet(flow, front, 20, 0.15, np.array([along, 0 * along]), pressure_drop=DROP)
    np.testing.assert_allclose(front.filled.value.reshape(2, -1).mean(1), [np.sqrt(3 / 6.860), 1], rtol=0.01)


def test_water_displaces_a_thick_liquid():
    mesh, flow = column(40)
    liquid = fipy.CellVariable(mesh=mesh, value=1.0)
    viscosity, equation = porex.Viscosity(MU, {liquid: np.log(4.7)}), carried(mesh, flow, order=3)
    time, portion = 0.0, POROSITY * LENGTH / 40
    for _ in range(40):
        # The midpoint rule, since backward Euler would smear the front.
        start = liquid.value.copy()
        flow.solve(K, viscosity, rate=portion)
        equation.solve(liquid, dt=0.5)
        flow.solve(K, viscosity, pressure_drop=DROP)
        time += portion / float(flow.rate)
        liquid.value = 2 * liquid.value - start
    assert time == pytest.approx(39.102, rel=0.02)


def test_compaction_leaves_an_effective_pressure_and_a_highest_flow():
    _, flow = column(compaction=LOCAL)
    flow.solve(K, MU, pressure_drop=DROP)
    assert AREA * float(flow.rate) == pytest.approx(0.358062e-6, rel=2e-6)
    assert float(flow.effective_pressure) == pytest.approx(3e5 * (1 - 0.25**4))
    flow.solve(K, MU, rate=float(flow.rate))
    assert flow.pressure.faceValue.value[[0, -1]] == pytest.approx([DROP, 0])
    with pytest.raises(porex.InputError, match=f"at most {FLUX / 3:.4g}"):
        flow.solve(K, MU, rate=FLUX)
    _, flow = column(compaction={"law": "whole_bed", "pressure": 6e5})
    flow.solve(K, MU, pressure_drop=DROP)
    assert float(flow.rate) == pytest.approx(FLUX * np.exp(-1.5))


def test_dissolving_opens_the_bed():
    mesh, flow = column(3)
    grains = porex.SolidVariable(fipy.CellVariable(mesh=mesh), rate=0, volume_fraction=0.6)
    permeability, volume = porex.Permeability(K, {grains: 5.0}), 0.0
    for time in np.arange(0.5, 30):
        grains.value = np.exp(-0.1 * time)
        flow.solve(permeability, MU, pressure_drop=DROP)
        volume += float(flow.rate)
    assert volume == pytest.approx(FLUX / 0.1 * (exp1(3 * np.exp(-3)) - exp1(3)), rel=1e-3)


def test_rates_and_dispersion_follow_the_flow():
    _, flow = column(4)
    factors = porex.FlowFactor(flow.speed, 0.6, 1e-3), porex.FlowFactor(flow.speed, 2, 1e-3, 5e-4)
    tensor = flow.dispersion_tensor(POROSITY, 1e-9, 1e-3)
    for flux, expected in [(3e-3, (3**0.6, 9)), (0, (0.01**0.6, 0.25))]:
        flow.solve(K, rate=flux)
        assert [factor.value[2] for factor in factors] == pytest.approx(expected)
        np.testing.assert_allclose(tensor, POROSITY * 1e-9 + 1e-3 * flux)


def extraction(flow, grains):
    spreading = porex.DispersionTerm(flow.dispersion_tensor(POROSITY, dispersivity=1e-3))
    return carried(grains.mesh, flow, order=3) == spreading + porex.ExchangeTerm(grains)


def shot(cells):
    mesh, flow = column(cells, compaction=LOCAL)
    front, liquid = porex.WettingFront(flow.flows, POROSITY), fipy.CellVariable(mesh=mesh)
    rate = 0.03 * porex.FlowFactor(flow.speed, 0.6, 5e-4)
    grains = porex.SolidVariable(liquid, 200.0, rate=rate, volume_fraction=0.6, wetted=front)
    equation = extraction(flow, grains)
    permeability = porex.Permeability(2e-14 * np.exp(-front.wet_time / 30), {grains: 5e-3})
    return flow, front, liquid, grains, permeability, porex.Viscosity(MU, {liquid: 6.2e-3}), equation


def step(parts, dt):
    flow, front, liquid, grains, permeability, viscosity, equation = parts
    flow.solve(permeability, viscosity, pressure_drop=DROP, front=front, dt=dt)
    front.advance(dt)
    equation.solve(liquid, dt=dt)
    grains.equation.solve(dt=dt)
    return float(flow.rate) * dt


def test_a_loop_with_everything_agrees_with_simulate():
    pool = {"rate": 0.03, "initial": 200, "blocking": 5e-3, "flow_exponent": 0.6, "reference_flux": 5e-4}
    bed = {"length": LENGTH, "area": 1, "porosity": POROSITY, "permeability": 2e-14, "compaction": LOCAL}
    case = porex.Case(
        bed=bed | {"permeability_law": lambda loading, wet_time: np.exp(-wet_time / 30)},
        flow={"pressure_drop": DROP, "viscosity": MU, "start": "dry", "resistance": "wetted"},
        solutes={"a": {"dispersivity": 1e-3, "thickening": 6.2e-3, "pools": {"p": pool}}},
        run={"duration": 16},
    )
    result, parts = porex.simulate(case), shot(30)
    entered = sum(step(parts, 0.25) for _ in range(64))
    assert entered == pytest.approx(result.volume[-1] + POROSITY * LENGTH, rel=0.02)
    assert parts[2].value[-1] == pytest.approx(result.outlet["a"][-1], rel=0.02)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_goes_on_to_the_same_result(copied):
    parts = shot(8)
    step(parts, 1.0)
    if fipy.solvers.solver_suite == "petsc":  # whose matrices, which an equation keeps, cannot be copied
        twin = copied(parts[:-1])
        twin += (extraction(twin[0], twin[3]),)
    else:
        twin = copied(parts)
    for _ in range(2):
        assert step(twin, 1.0) == pytest.approx(step(parts, 1.0), rel=1e-9)
    np.testing.assert_allclose(twin[3].value, parts[3].value, rtol=1e-9)


def test_a_step_that_is_taken_back_leaves_no_trace():
    straight, rejecting = shot(8), shot(8)
    _, front, liquid, grains, *_ = rejecting
    for _ in range(2):
        before = front.age, liquid.value.copy(), grains.value.copy()
        step(rejecting, 3.0)
        front.age, liquid.value, grains.value = before
        assert step(rejecting, 1.0) == pytest.approx(step(straight, 1.0), rel=1e-9)
    with pytest.raises(porex.InputError, match="does not remember"):
        front.age = 0.3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "one of"),
        ({"rate": 1, "pressure_drop": 1}, "one of"),
        ({"pressure_drop": "9 bar"}, "in SI"),
        ({"rate": -1}, "zero or more"),
        ({"pump": (1, 1)}, "dictionary"),
        ({"pump": {"pressure": 1}}, "rate"),
        ({"rate": 1, "viscosity": 0}, "viscosity"),
        ({"rate": 1, "permeability": np.ones(21)}, "for each cell"),
        ({"rate": 1, "front": 1.0, "dt": 1}, "WettingFront"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(porex.InputError, match=message):
        column()[1].solve(**{"permeability": K} | keys)


def test_bad_coefficients_are_refused():
    _, flow = column()
    for make, message in [
        (lambda: porex.Viscosity(MU, 6.2e-3), "thickening"),
        (lambda: porex.Permeability(K, {flow.speed: 1.0}), "SolidVariable"),
        (lambda: porex.FlowFactor(flow.flows, 0.6, 1e-3), "speed"),
        (lambda: porex.FlowFactor(flow.speed, 0.6, 0), "reference_flux"),
        (lambda: porex.WettingFront(flow.flows, 40), "porosity"),
    ]:
        with pytest.raises(porex.InputError, match=message):
            make()


def test_the_shipped_script_conserves_mass_and_its_core_feeds_itself(root, capsys):
    script = runpy.run_path(str(root / "cases/fipy_channel.py"))
    volumes = script["volumes"].value
    held = (0.4 * script["coffee"].value + 0.6 * script["grains"].value) @ volumes
    assert held + script["dissolved"] == pytest.approx(0.6 * 240 * volumes.sum(), rel=1e-9)
    leads = [float(line.split("flows ")[1].split()[0]) for line in capsys.readouterr().out.splitlines()]
    assert max(leads) > 1.2 * 1.5  # its permeability alone would give less than 1.5
