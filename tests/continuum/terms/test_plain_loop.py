"""The public terms in a plain FiPy loop, against the fast stepper and exact solutions."""

import re
import runpy

import fipy
import numpy as np
import pytest

import porex_fipy as porex
from porex_fipy import exact

POROSITY, FLUX = 0.4, (0.4,)


def plain_loop(cells, steps, duration, dispersion, inlet, fixed, dry, sweeps=1, **pool):
    """The outlet after each backward Euler step on the unit column."""
    mesh = fipy.Grid1D(nx=cells, dx=1 / cells)
    liquid = fipy.CellVariable(mesh=mesh, hasOld=True)
    front = porex.Invasion(porex.ArrivalTime(mesh, FLUX, POROSITY))
    solid = porex.SolidVariable(liquid, volume_fraction=0.6, wetted=front if dry else 1.0, **pool)
    spreading = POROSITY * dispersion
    ends = porex.OutletTerm(FLUX, mesh.facesRight) + (
        porex.FixedInletTerm(FLUX, mesh.facesLeft, inlet, spreading)
        if fixed
        else porex.FluxInletTerm(FLUX, mesh.facesLeft, inlet)
    )
    equation = fipy.TransientTerm(POROSITY) + fipy.CentralDifferenceConvectionTerm(
        FLUX
    ) + ends == fipy.DiffusionTerm(spreading) + porex.ExchangeTerm(solid)
    outlet = []
    for _ in range(steps):
        liquid.updateOld()
        front.advance(duration / steps)
        for _ in range(sweeps):
            equation.solve(liquid, dt=duration / steps)
        solid.equation.solve(dt=duration / steps)
        outlet.append(liquid.value[-1])
    return np.array(outlet)


@pytest.mark.parametrize(
    ("fixed", "dry", "inlet", "terms", "keys"),
    [
        (True, True, 0.0, {"value": 1.0, "partition": 2.0}, {"initial": 1, "partition": 2}),
        (
            False,
            False,
            1.0,
            {"isotherm": porex.Langmuir(2.0, 1.5), "diffusion": porex.GrainDiffusion(0.05, 1.0), "sweeps": 2},
            {"isotherm": "langmuir", "partition": 2, "capacity": 1.5, "diffusivity": 0.05, "radius": 1},
        ),
    ],
    ids=["extraction", "retention in Langmuir grains"],
)
def test_plain_loop_converges_to_the_stepper(unit_column, fixed, dry, inlet, terms, keys):
    solute = {"dispersion": 0.1, "inlet": inlet, "inlet_condition": "fixed" if fixed else "flux"}
    result = porex.simulate(
        unit_column(solute | {"pools": {"g": keys | {"rate": 0.5}}}, 3, "dry" if dry else "wet")
    )
    expected = result.concentration("a", [1.5, 2.25, 3])  # after the kink that the wetting front leaves
    coarse, fine = (
        plain_loop(60, steps, 3, 0.1, inlet, fixed, dry, rate=0.5, **terms)[steps // 2 - 1 :: steps // 4]
        for steps in (24, 48)
    )
    assert np.abs(fine - expected).max() < 0.6 * np.abs(coarse - expected).max()
    assert np.abs(2 * fine - coarse - expected).max() < 5e-3 * expected.max()


def test_steady_solve_gives_solution_c():
    mesh = fipy.Grid1D(nx=200, dx=1 / 200)
    liquid = fipy.CellVariable(mesh=mesh)
    solid = porex.SolidVariable(liquid, 1.0, rate=7.0, volume_fraction=0.5)
    carried = porex.DarcyConvectionTerm(3.0, order=3) + porex.OutletTerm(3.0, mesh.facesRight)
    inlet = porex.FixedInletTerm(3.0, mesh.facesLeft, 0.0, dispersion=1.0)
    (carried + inlet == porex.DispersionTerm(1.0) + porex.ExchangeTerm(solid)).solve(liquid)
    assert liquid.value == pytest.approx(exact.steady_state(mesh.x.value, peclet=3, damkohler=7), abs=1e-4)


def test_column_script_follows_the_exact_solution(root, capsys):
    runpy.run_path(str(root / "cases/fipy_column.py"))
    pairs = np.array(re.findall(r"outlet +(\d+) mg/L, exact +(\d+)", capsys.readouterr().out), dtype=float)
    assert len(pairs) == 5
    assert pairs[:, 0] == pytest.approx(pairs[:, 1], rel=0.02)


def test_grid_script_conserves_mass(root):
    script = runpy.run_path(str(root / "cases/fipy_grid.py"))
    assert script["cup"] > 0.2 * script["initial"]
    assert script["cup"] + script["in_bed"]() == pytest.approx(script["initial"], rel=1e-12)
