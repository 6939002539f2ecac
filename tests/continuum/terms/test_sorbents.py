"""Grains with pores, solutes that compete, and the other physics of filters and soils in a FiPy script."""

import copy
import operator
from functools import reduce
from types import SimpleNamespace

import fipy
import numpy as np
import pytest
from scipy.optimize import brentq

import porex_fipy as porex

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning")

CELL, FLUX = fipy.Grid1D(nx=1), (0.4,)
LANGMUIR = porex.Langmuir(2.0, 1.5), porex.Langmuir(6.0, 1.0)
FREUNDLICH = porex.Freundlich(2.0, 0.5), porex.Freundlich(3.0, 0.3)
IONS = porex.Ion(1, 3.0), porex.Ion(2, 3.0, 0.004)
MASSES = np.array([0.1, 0.3])
PORES = {"grain_porosity": 0.5, "diffusion": porex.GrainDiffusion(0.0, 1.0, pore_diffusivity=0.4)}


def bed(laws, starts, values="equilibrium", inlets=None, mesh=CELL, masses=(1, 1), hasOld=True, **pool):
    """A stirred batch, or with `inlets` the unit column."""
    liquids = [fipy.CellVariable(mesh=mesh, value=start, hasOld=hasOld) for start in starts]
    values, pool = np.broadcast_to(values, len(laws)).tolist(), {"rate": 1.0, "volume_fraction": 0.6} | pool
    solids = [
        porex.SolidVariable(liquid, value, isotherm=law, **pool)
        for liquid, value, law in zip(liquids, values, laws, strict=True)
    ]
    if len(solids) > 1:
        porex.compete(*solids, molar_masses=masses)
    return with_equation(solids, inlets)


def with_equation(solids, inlets=None):
    equations = []
    for place, solid in enumerate(solids):
        var, mesh = solid.liquid, solid.mesh
        left = fipy.TransientTerm(0.4, var=var)
        if inlets:
            left += fipy.CentralDifferenceConvectionTerm(FLUX, var=var) - fipy.DiffusionTerm(0.04, var=var)
            left += porex.FluxInletTerm(FLUX, mesh.facesLeft, inlets[place], var=var)
            left += porex.OutletTerm(FLUX, mesh.facesRight, var=var)
        equations.append(left == porex.ExchangeTerm(solid, var=var))
    liquids, coupled = [solid.liquid for solid in solids], reduce(operator.and_, equations)
    return SimpleNamespace(liquids=liquids, solids=solids, equations=equations, coupled=coupled)


def renew(run):
    for liquid in run.liquids:
        liquid.updateOld()


def attempt(run, dt, sweeps=2):
    for _ in range(sweeps):
        run.coupled.sweep(dt=dt)
    for solid in run.solids:
        solid.equation.solve(dt=dt)


def step(run, dt, sweeps=2):
    renew(run)
    attempt(run, dt, sweeps)


def state(run):
    return np.array([[each.value for each in own] for own in (run.liquids, run.solids)])


@pytest.mark.parametrize("dt", [1e-8, 1e-4, 1.0])
@pytest.mark.parametrize(("surface", "partition"), [(0.0, 2.5), (0.6, 2.5), (0.0, None)])
def test_a_step_of_linear_pore_diffusion_is_the_laplace_transform_of_a_sphere(dt, surface, partition):
    grain, held = porex.GrainDiffusion(surface, 1.0, pore_diffusivity=3.0), 0.5 + (partition or 0.0)
    pool = {"partition": partition, "grain_porosity": 0.5, "diffusion": grain}
    solid = porex.SolidVariable(
        fipy.CellVariable(mesh=CELL, value=1.0), rate=np.inf, volume_fraction=0.6, **pool
    )
    solid.equation.solve(dt=dt)
    depth = np.sqrt(held / (dt * (0.5 * 3.0 + surface * (held - 0.5))))
    assert solid.value == pytest.approx(held * 3 * (1 / np.tanh(depth) - 1 / depth) / depth, rel=1e-6)


@pytest.mark.parametrize("time", [1e-8, 1e-4, 0.1])
def test_a_rectangular_isotherm_fills_the_pores_as_a_shrinking_core(time):
    grain = porex.GrainDiffusion(0.0, 1.0, pore_diffusivity=2e4)
    run = bed(
        [porex.Langmuir(1e9, 1e4)], [1.0], 0.0, hasOld=False, rate=np.inf, **PORES | {"diffusion": grain}
    )
    for _ in range(4):
        run.solids[0].equation.solve(dt=time / 4)
    filled = brentq(lambda x: (1 - 3 * (1 - x) ** (2 / 3) + 2 * (1 - x)) / 6 - time, 0, 1)
    assert run.solids[0].value == pytest.approx(1e4 * filled, rel=4e-3)


def langmuir_miss(liquid, sorbed):
    return sorbed / (np.array([2, 6]) * liquid / (1 + 2 * liquid[0] / 1.5 + 6 * liquid[1])) - 1


def mixture_miss(liquid, sorbed, masses=MASSES):
    """Raoult's law, with each solute alone at the mixture's spreading pressure."""
    moles, exponents = sorbed / masses, np.array([0.5, 0.3])
    alone = ((moles / exponents).sum() * exponents * masses / [2, 3]) ** (1 / exponents)
    return liquid / (alone * moles / moles.sum()) - 1


def exchange_miss(liquid, sorbed, masses=MASSES):
    """Mass action in mol/L, and a full exchanger."""
    shares, molar = sorbed / masses * [1, 2] / 3, liquid / masses / 1000
    return [shares[1] * molar[0] ** 2 / (shares[0] ** 2 * molar[1] * 0.004) - 1, shares.sum() - 1]


LAWS = {
    "Langmuir": (LANGMUIR, langmuir_miss),
    "IAST": (FREUNDLICH, mixture_miss),
    "ions": (IONS, exchange_miss),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("grains", [{}, {"diffusion": porex.GrainDiffusion(0.1, 1.0)}, PORES])
def test_one_long_step_at_an_instant_rate_ends_on_the_mixtures_isotherm(law, grains):
    (laws, miss), porosity = LAWS[law], grains.get("grain_porosity", 0.0)
    run = bed(laws, [0.2, 0.01], masses=MASSES, rate=np.inf, **grains)
    liquid, solid = state(run)[..., 0]
    assert miss(liquid, solid - porosity * liquid) == pytest.approx([0, 0], abs=1e-9)
    run.liquids[1].value = 0.5
    before = [0.4, 0.6] @ state(run)[..., 0]
    step(run, 1e9, sweeps=3)
    liquid, solid = state(run)[..., 0]
    assert miss(liquid, solid - porosity * liquid) == pytest.approx([0, 0], abs=1e-5)
    assert 0.4 * liquid + 0.6 * solid == pytest.approx(before, rel=1e-12)


IN_PORES = {"grain_porosity": 0.5, "pore_diffusivity": 0.4, "radius": 1}
COLUMNS = {
    "Langmuir in pores": (
        (LANGMUIR[:1], [0.0], [1.0], PORES),
        [{"isotherm": "langmuir", "partition": 2, "capacity": 1.5} | IN_PORES],
    ),
    "IAST in pores": (
        (FREUNDLICH, [0.5, 0.1], [0.2, 0.6], PORES),
        [
            {"isotherm": "competitive_freundlich", "partition": k, "exponent": n, "reference": 1} | IN_PORES
            for k, n in [(2, 0.5), (3, 0.3)]
        ],
    ),
    "ions in grains": (
        (IONS, [1.0, 0.0], [0.0, 0.5], {"diffusion": porex.GrainDiffusion(0.1, 1.0)}),
        [
            {
                "isotherm": "ion_exchange",
                "capacity": "3 meq/L",
                "selectivity": k,
                "diffusivity": 0.1,
                "radius": 1,
            }
            for k in (1, 0.004)
        ],
    ),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_plain_loop_converges_to_simulate(unit_column, name):
    (laws, starts, inlets, grains), pools = COLUMNS[name]
    solutes = {
        "ab"[place]: {"inlet": f"{inlets[place]} mmol/L", "initial": f"{starts[place]} mmol/L"}
        | {
            "dispersion": 0.1,
            "valence": place + 1,
            "pools": {"g": pool | {"rate": 1, "initial": "equilibrium"}},
        }
        for place, pool in enumerate(pools)
    }
    result = porex.simulate(unit_column(solutes, 3))
    expected, ends = [float(result.concentration(solute, 3.0)) for solute in solutes], []
    for steps in (5, 10):
        run = bed(laws, starts, inlets=inlets, mesh=fipy.Grid1D(nx=40, dx=1 / 40), **grains)
        for count in range(steps):
            step(run, 3 / steps, sweeps=2 + (count == 0))
        ends.append(state(run)[0, :, -1])
    assert 2 * ends[1] - ends[0] == pytest.approx(expected, abs=2e-3)


def rejected(run, dt):
    renew(run)
    attempt(run, 5 * dt, sweeps=1)
    for variable in (*run.liquids, *run.solids):
        variable.value = variable.old
    attempt(run, dt)


def solids_coupled_first(run, dt):
    renew(run)
    for _ in range(2):
        (run.solids[1].equation & run.equations[1] & run.solids[0].equation & run.equations[0]).sweep(dt=dt)


def solids_swept_with_residuals(run, dt):
    renew(run)
    for _ in range(2):
        run.coupled.sweep(dt=dt)
        for solid in reversed(run.solids):
            run.coupled.justResidualVector(dt=dt)
            solid.equation.sweep(dt=dt)


def restored(run, dt):
    descriptor, name = fipy.dump.write(run.solids, extension=".gz")
    vars(run).update(vars(with_equation(copy.deepcopy(fipy.dump.read(name, descriptor)))))
    step(run, dt)


def through(habit):
    run = bed(LANGMUIR, [1.0, 0.5], 0.0, decay=0.1, **PORES)
    for dt in (0.1, 0.3):
        habit(run, dt)
    return state(run)


@pytest.mark.parametrize("habit", [rejected, solids_coupled_first, solids_swept_with_residuals, restored])
def test_each_habit_takes_the_same_steps_with_rivals_in_pores(habit):
    assert through(habit) == pytest.approx(through(step), rel=1e-7)


def test_rivals_without_old_values_take_the_same_steps():
    runs = [bed(LANGMUIR, [1.0, 0.5], 0.0, hasOld=hasOld, **PORES) for hasOld in (True, False)]
    for dt in (0.1, 0.3):
        step(runs[0], dt, sweeps=1)
        attempt(runs[1], dt, sweeps=1)
    assert state(runs[1]) == pytest.approx(state(runs[0]), rel=1e-10)


def test_a_step_that_needs_more_sweeps_gives_a_warning():
    run = bed(FREUNDLICH, [0.0, 0.0], inlets=[1.0, 1.0], mesh=fipy.Grid1D(nx=10, dx=0.1), rate=np.inf)
    step(run, 5.0, sweeps=1)
    with pytest.warns(porex.AccuracyWarning, match="Sweep the liquid more"):
        step(run, 5.0, sweeps=1)


def test_an_exchanger_keeps_its_ions_in_pure_water():
    run = bed(IONS, [1.0, 0.5], inlets=[0.0, 0.0], mesh=fipy.Grid1D(nx=5, dx=0.2), rate=np.inf)
    for _ in range(4):
        step(run, 1e4, sweeps=3)
    liquid, solid = state(run)
    assert np.abs(liquid).max() < 1e-9 and [1, 2] @ solid == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize("hasOld", [False, True])
@pytest.mark.parametrize(
    ("pool", "loading"),
    [
        ({"partition": 3.0}, [3.0, 12.0]),
        ({"isotherm": FREUNDLICH[0], **PORES}, [2.5, 6.0]),
        ({"isotherm": porex.Sips(6.0, 0.5, 2.0), "diffusion": porex.GrainDiffusion(0.1, 1.0)}, [1.2, 4.8]),
    ],
)
def test_a_pool_that_starts_in_equilibrium_stays_there(pool, loading, hasOld):
    liquid = fipy.CellVariable(mesh=fipy.Grid1D(nx=2), value=[1.0, 4.0], hasOld=True)
    solid = porex.SolidVariable(liquid, "equilibrium", rate=1.0, volume_fraction=0.6, hasOld=hasOld, **pool)
    run = with_equation([solid])
    attempt(run, 1.0, sweeps=1)
    assert state(run)[:, 0] == pytest.approx(np.array([[1.0, 4.0], loading]), rel=1e-7)
    liquid.value = [4.0, 1.0]
    solid.value = "equilibrium"
    assert solid.value == pytest.approx(loading[::-1])


@pytest.mark.parametrize("grains", [{}, PORES])
def test_each_layer_acts_as_a_batch_of_its_own_and_one_lacks_the_pool(grains):
    def ended(mesh, capacity, fraction):
        laws = [porex.Ion(ion.valence, capacity, ion.selectivity) for ion in IONS]
        run = bed(laws, [1.0, 0.0], mesh=mesh, volume_fraction=fraction, rate=np.inf, **grains)
        run.liquids[1].value = 0.5
        step(run, 1.0, sweeps=3)
        return state(run)

    mesh = fipy.Grid1D(nx=3)
    layers = ended(mesh, np.array([0.0, 3.0, 1.0]), fipy.CellVariable(mesh=mesh, value=[0.0, 0.6, 0.2]))
    assert layers[..., 0].tolist() == [[1.0, 0.5], [0.0, 0.0]]
    assert layers[..., 1:] == pytest.approx(
        np.dstack([ended(CELL, 3.0, 0.6), ended(CELL, 1.0, 0.2)]), rel=1e-6
    )


def test_a_film_from_a_correlation_follows_the_flux_also_in_a_copy():
    speed = fipy.CellVariable(mesh=CELL, value=5e-3)
    rate = porex.closures.wilson_geankoplis(speed, 1e-3, 0.4, 1e-9) * 6 * 0.6 / 1e-3
    liquid = fipy.CellVariable(mesh=CELL, value=1.0, hasOld=True)
    speed, solid = copy.deepcopy(
        (speed, porex.SolidVariable(liquid, rate=rate, volume_fraction=0.6, partition=1e12))
    )
    run, left = with_equation([solid]), 1.0
    for speed.value, film in [(1e-3, 2.725e-5), (8e-3, 5.45e-5), (0.0, 0.0)]:  # 1.09 (q d / D)^⅓ D / (φ d)
        step(run, 2.0, sweeps=1)
        left /= 1 + 2.0 * 3600 * film / 0.4
        assert solid.liquid.value == pytest.approx(left, rel=1e-9)


def unsolved(**keys):
    return bed(**{"laws": LANGMUIR, "starts": [1.0, 0.5]} | keys)


def unlike(**keys):
    first, second = (bed(LANGMUIR[:1], [1.0], **own).solids[0] for own in ({}, keys))
    porex.compete(first, second)
    step(with_equation([first, second]), 1.0)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: unsolved().equations[0].solve(dt=1.0), "solved together"),
        (lambda: unsolved().solids[0].equation.solve(dt=1.0), "solved together"),
        (lambda: porex.compete(*unsolved().solids), "competes already"),
        (lambda: porex.compete(unsolved().solids), "two or more"),
        (lambda: porex.compete(*unsolved().solids[:1] * 2), "a liquid each"),
        (lambda: copy.copy(unsolved().solids[0]).setValue("equilibrium"), "without its rivals"),
        (lambda: unsolved(laws=[LANGMUIR[0], IONS[0]]), "all Langmuir"),
        (lambda: unsolved(laws=FREUNDLICH, masses=None), "molar_masses needs 2"),
        (lambda: unsolved(laws=[IONS[0], porex.Ion(-1, 3.0)]), "cations and anions"),
        (lambda: unsolved(laws=[IONS[0], porex.Ion(1.5, 3.0)]), "whole number"),
        (lambda: unsolved(laws=[IONS[0], porex.Ion(2, 4.0)]), "same capacity"),
        (lambda: step(unsolved(laws=IONS, values=0.5), 1.0), "hold 50 %"),
        (lambda: step(bed(IONS[:1], [1.0]), 1.0), "two ions"),
        (lambda: unlike(volume_fraction=0.3), "same volume_fraction"),
        (lambda: unlike(wetted=0.5), "same wetted"),
        (lambda: unlike(**PORES), "same grain_porosity"),
        (lambda: unsolved(diffusion=PORES["diffusion"]), "needs grain_porosity"),
        (lambda: unsolved(grain_porosity=[0.5]), "one number"),
        (lambda: unsolved(values="full"), 'or "equilibrium"'),
        (lambda: bed([lambda c, s: s - c], [1.0]), "no meaning"),
        (lambda: bed([lambda c, s: s - c], [1.0], **PORES), "not a function"),
        (
            lambda: porex.ExchangeTerm(solid := bed(LANGMUIR[:1], [1.0], **PORES).solids[0]).solve(
                solid.liquid
            ),
            "a dt",
        ),
    ],
)
def test_misuse_is_named(misuse, message):
    with pytest.raises(porex.InputError, match=message):
        misuse()
