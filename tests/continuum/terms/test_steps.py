"""Pools and the front through FiPy's ways of stepping: coupled, swept, rejected, dumped and copied."""

import copy
import inspect
import itertools
import operator
import pickle
from functools import reduce
from types import SimpleNamespace

import fipy
import numpy as np
import pytest
from fipy.terms.term import Term

import porex_fipy as porex
import porex_fipy.terms.equations

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning")

GRAINS = porex.GrainDiffusion(0.05, 1.0)
CELL, COLUMN = fipy.Grid1D(nx=1), fipy.Grid1D(nx=4, dx=0.25)


def batch(start=0.0, mesh=CELL, hasOld=True, **pool):
    liquid = fipy.CellVariable(mesh=mesh, value=start, hasOld=hasOld)
    solid = porex.SolidVariable(liquid, 1.0, **{"rate": 0.3, "volume_fraction": 0.5} | pool)
    return liquid, solid, fipy.TransientTerm(0.5, var=liquid) == porex.ExchangeTerm(solid, var=liquid)


def nested_to_the_right(equations):
    return reduce(lambda coupled, equation: equation & coupled, reversed(equations))


@pytest.mark.parametrize("order", [order for order in itertools.permutations(range(4)) if order[0] in (0, 1)])
def test_any_order_and_nesting_of_coupling_keeps_mass_and_slow_kinetics(order):
    (a, solid_a, first), (b, solid_b, second) = batch(0.5, rate=1e-7), batch(0.5, rate=2e-7)
    equations = [[first, solid_a.equation, second, solid_b.equation][index] for index in order]
    coupled = [
        reduce(operator.and_, equations),
        nested_to_the_right(equations),
        (equations[0] & equations[1]) & (equations[2] & equations[3]),
    ][(order[1] + order[2]) % 3]
    for _ in range(2):
        a.updateOld()
        b.updateOld()
        coupled.solve(dt=1.0)
    for liquid, solid, rate in ((a, solid_a, 1e-7), (b, solid_b, 2e-7)):
        moved = (1 - (1 + 4 * rate) ** -2) / 4  # two backward Euler steps of the difference
        assert [liquid.value[0] - 0.5, 1 - solid.value[0]] == pytest.approx([moved, moved], rel=1e-6)


def test_coupling_the_liquids_alone_does_not_freeze_them():
    (a, _, first), (_, _, second) = batch(0.5, rate=1e-7), batch(0.5, rate=1e-7)
    (first & second).solve(dt=1.0)
    assert a.value - 0.5 == pytest.approx(1e-7, rel=1e-5)


def test_the_same_equations_may_be_coupled_anew_or_solved_apart():
    liquid, solid, equation = batch(rate=0.5)
    for each in ([equation & solid.equation], [solid.equation & equation], [equation, solid.equation]):
        liquid.updateOld()
        for part in each:
            part.solve(dt=0.5)
    assert [liquid.value[0], solid.value[0]] == pytest.approx([0.5 - 0.5**4, 0.5 + 0.5**4])


def test_a_chosen_solver_that_would_freeze_the_exchange_gives_a_warning():
    _, _, equation = batch(0.5, rate=1e-7)
    with pytest.warns(porex.AccuracyWarning, match="skips this step"):
        equation.solve(dt=1.0, solver=fipy.LinearLUSolver())
    liquid, _, equation = batch(0.5, rate=1e-7)
    equation.solve(dt=1.0, solver=fipy.LinearLUSolver(tolerance=1e-12))
    assert liquid.value - 0.5 == pytest.approx(1e-7, rel=1e-5)


def test_an_array_for_the_wetted_share_may_be_changed_in_place():
    wetted = np.zeros(1)
    liquid, solid, equation = batch(rate=0.5, wetted=wetted)
    wetted[:] = 1
    liquid_first(liquid, solid, equation, 0.5)
    assert liquid.value == pytest.approx(0.25)


def test_an_equation_without_our_terms_keeps_fipys_solver():
    a, b = fipy.CellVariable(mesh=CELL), fipy.CellVariable(mesh=CELL)
    coupled = fipy.TransientTerm(var=a) & fipy.TransientTerm(var=b)
    assert coupled.getDefaultSolver().tolerance == fipy.DefaultAsymmetricSolver().tolerance


def liquid_first(liquid, solid, equation, dt):
    liquid.updateOld()
    equation.solve(dt=dt)
    solid.equation.solve(dt=dt)


def solid_coupled_first(liquid, solid, equation, dt):
    liquid.updateOld()
    (solid.equation & equation).solve(dt=dt)


def renewed_in_between(liquid, solid, equation, dt):
    equation.solve(dt=dt)
    liquid.updateOld()
    solid.equation.solve(dt=dt)


def both_renewed_at_the_end(liquid, solid, equation, dt):
    equation.solve(dt=dt)
    solid.equation.solve(dt=dt)
    solid.updateOld()
    liquid.updateOld()


def with_residuals_in_between(liquid, solid, equation, dt):
    liquid.updateOld()
    for each in (equation, solid.equation):
        each.justResidualVector(dt=dt)
        each.solve(dt=dt)
        each.justResidualVector(dt=dt)


def negated_and_scaled(liquid, solid, equation, dt):
    liquid.updateOld()
    (-3 * equation).solve(dt=dt)
    (0.1 * solid.equation).solve(dt=dt)


@pytest.mark.parametrize(
    "habit",
    [
        solid_coupled_first,
        renewed_in_between,
        both_renewed_at_the_end,
        with_residuals_in_between,
        negated_and_scaled,
    ],
)
def test_each_habit_takes_the_same_step_and_keeps_mass(habit):
    """The isotherm is not swept, so that a second linearisation would show."""
    runs = []
    for take_step in (liquid_first, habit):
        liquid, solid, equation = batch(0.1, isotherm=porex.Langmuir(4.0, 1.5), diffusion=GRAINS)
        for dt in (0.5, 0.5, 0.2):
            take_step(liquid, solid, equation, dt)
        assert liquid.value + solid.value == pytest.approx(1.1, rel=1e-12)
        runs.append(liquid.value)
    assert runs[1] == pytest.approx(runs[0], rel=1e-10)


def test_under_relaxed_sweeps_converge_to_the_implicit_step():
    liquid, solid, equation = batch(rate=0.5)
    both = [equation, solid.equation]
    residuals = [sum(each.sweep(dt=0.5, underRelaxation=0.99) for each in both) for _ in range(5)]
    assert residuals[-1] < 1e-6 * residuals[0]
    assert [liquid.value[0], solid.value[0]] == pytest.approx([0.25, 0.75])


def test_a_product_equation_sees_the_transfer_without_disturbing_it():
    liquid, solid, equation = batch(0.1, isotherm=porex.Langmuir(4.0, 1.5))
    heat = fipy.CellVariable(mesh=CELL)
    equation.solve(dt=1.0)
    (fipy.TransientTerm(var=heat) == -2 * porex.ExchangeTerm(solid, var=liquid)).solve(heat, dt=1.0)
    solid.equation.solve(dt=1.0)
    assert liquid.value + solid.value == pytest.approx(1.1, rel=1e-12)
    assert heat.value == pytest.approx(solid.value - 1, rel=1e-10)


def test_a_bath_held_by_a_constraint_on_cells_loads_the_grains():
    liquid, solid, equation = batch(rate=0.5)
    liquid.constrain(3.0, where=CELL.x > 0)
    for _ in range(2):
        liquid_first(liquid, solid, equation, 1.0)
    assert solid.value == pytest.approx(3 - 2 / 4)


def bed(hasOld=True, solid_has_old=False, wetted=lambda front: front):
    """A dry column of diffusing grains, which the front crosses in 0.5 s."""
    liquid = fipy.CellVariable(mesh=COLUMN, hasOld=hasOld)
    front = porex.Invasion(porex.ArrivalTime(COLUMN, (1.0,), 0.5))
    pool = {"rate": 2.0, "volume_fraction": 0.5, "diffusion": GRAINS, "hasOld": solid_has_old}
    solid = porex.SolidVariable(liquid, 1.0, wetted=wetted(front), **pool)
    return with_equation(liquid, solid, front)


def with_equation(liquid, solid, front):
    carried = porex.DarcyConvectionTerm((1.0,), var=liquid)
    equation = fipy.TransientTerm(0.5, var=liquid) + carried == porex.ExchangeTerm(solid, var=liquid)
    return SimpleNamespace(liquid=liquid, solid=solid, front=front, equation=equation)


def attempt(run, dt, advance=True):
    if advance:
        run.front.advance(dt)
    run.equation.solve(dt=dt)
    run.solid.equation.solve(dt=dt)


def renew(run):
    for variable in (run.liquid, run.solid):
        if variable.old is not variable:
            variable.updateOld()


def put_back(run):
    run.liquid.value, run.solid.value = run.liquid.old, run.solid.old


def state(run):
    return np.array([run.liquid.value, run.solid.value, run.front.value, run.front.age + 0 * run.front.value])


STEPS = (0.1, 0.15, 0.1)


@pytest.fixture(scope="module")
def accepted():
    """The run that the others must match, though it rejects nothing."""
    run = bed()
    for dt in STEPS:
        attempt(run, dt)
        renew(run)
    assert run.front.age == pytest.approx(sum(STEPS))
    return pytest.approx(state(run), rel=1e-9)


def as_in_fipys_examples(run, dt):
    attempt(run, 3 * dt)
    put_back(run)
    attempt(run, dt)
    renew(run)


def only_the_liquid_put_back(run, dt):
    attempt(run, 3 * dt)
    run.liquid.value = run.liquid.old
    attempt(run, dt)
    run.liquid.updateOld()


def nothing_put_back(run, dt):
    renew(run)
    for length in (4 * dt, 2 * dt, dt):
        attempt(run, length)


def renewed_before_each_attempt(run, dt):
    renew(run)
    attempt(run, 3 * dt)
    run.solid.equation.justResidualVector(dt=3 * dt)
    put_back(run)
    renew(run)
    attempt(run, dt)


def advanced_before_renewing(run, dt):
    run.front.advance(3 * dt)
    renew(run)
    attempt(run, 3 * dt, advance=False)
    put_back(run)
    run.front.advance(dt)
    renew(run)
    attempt(run, dt, advance=False)


def rejected_before_the_grains(run, dt):
    run.front.advance(3 * dt)
    run.equation.sweep(dt=3 * dt)
    attempt(run, dt)
    renew(run)


def saved_and_put_back_by_two_steps(run, dt):
    saved = run.liquid.copy(), run.solid.value.copy()
    for _ in range(2):
        attempt(run, dt / 2)
        renew(run)
    run.liquid.value, run.solid.value = saved
    renew(run)
    attempt(run, dt)
    renew(run)


def age_put_back_by_the_script(run, dt):
    age = run.front.age
    attempt(run, 3 * dt)
    put_back(run)
    run.front.age = age
    attempt(run, dt)
    renew(run)


@pytest.mark.parametrize(
    ("habit", "keys"),
    [
        (as_in_fipys_examples, {}),
        (as_in_fipys_examples, {"solid_has_old": True, "wetted": lambda front: 1.0 * front}),
        (only_the_liquid_put_back, {}),
        (nothing_put_back, {}),
        (renewed_before_each_attempt, {}),
        (advanced_before_renewing, {}),
        (rejected_before_the_grains, {}),
        (saved_and_put_back_by_two_steps, {}),
        (saved_and_put_back_by_two_steps, {"hasOld": False}),
        (age_put_back_by_the_script, {}),
    ],
)
def test_a_rejected_step_leaves_no_trace(accepted, habit, keys):
    run = bed(**keys)
    for dt in STEPS:
        habit(run, dt)
    assert state(run) == accepted


def test_a_front_in_fipys_own_terms_is_taken_back_too():
    front = porex.Invasion(porex.ArrivalTime(CELL, (1.0,), 1.0), hasOld=True)
    dose = fipy.CellVariable(mesh=CELL, hasOld=True)
    for dt in (0.9, 0.5):
        front.advance(dt)
        (fipy.TransientTerm() == front).solve(dose, dt=dt)
    assert dose.value == pytest.approx(0.5**2 / 2)


@pytest.mark.parametrize("hasOld", [False, True])
@pytest.mark.parametrize("loading", [0.0, 1.0], ids=["nothing happens", "the liquid is replaced"])
def test_steps_that_begin_with_the_same_liquid_are_not_taken_for_retries(hasOld, loading):
    run = bed(hasOld)
    run.solid.value = loading
    for dt in STEPS:
        run.liquid.value = 0.0
        renew(run)
        attempt(run, dt)
    assert run.front.age == pytest.approx(sum(STEPS))


@pytest.mark.parametrize("rejecting", [False, True])
def test_a_newton_correction_that_begins_at_zero_does_not_hold_the_front_back(rejecting):
    front = porex.Invasion(porex.ArrivalTime(CELL, (1.0,), 1.0))
    dose, change = fipy.CellVariable(mesh=CELL, hasOld=True), fipy.CellVariable(mesh=CELL)
    residual = fipy.ResidualTerm(fipy.TransientTerm(var=dose) == front)
    newton = fipy.TransientTerm(var=change) + fipy.ImplicitSourceTerm(0 * front, var=change) + residual
    for dt in STEPS:
        dose.updateOld()
        for length in (2 * dt, dt) if rejecting else (dt,):
            front.advance(length)
            dose.value = dose.old
            newton.solve(dt=length)
            dose.value, change.value = dose + change, 0.0
    assert dose.value == pytest.approx(sum(STEPS) ** 2 / 2)
    assert copy.deepcopy(front).age == pytest.approx(sum(STEPS))


def test_a_step_is_rejected_for_all_solutes_of_a_front(accepted):
    first = bed(hasOld=False)
    runs = [first, bed(hasOld=False, wetted=lambda _: first.front)]
    for dt in STEPS:
        saved = [(run.liquid.value.copy(), run.solid.value.copy()) for run in runs]
        for length in (3 * dt, dt):
            for run, values in zip(runs, saved, strict=True):
                run.liquid.value, run.solid.value = values
            for run in runs:
                attempt(run, length, advance=run is first)
    assert state(first) == accepted
    assert runs[1].liquid.value == pytest.approx(first.liquid.value)


def dumped(things):
    descriptor, name = fipy.dump.write(things, extension=".gz")
    return fipy.dump.read(name, descriptor)


@pytest.mark.parametrize(
    ("duplicate", "keys"),
    [
        (copy.deepcopy, {}),
        (dumped, {"wetted": lambda front: fipy.numerix.minimum(1 - (1 - front), 2.0)}),
        (dumped, {"hasOld": False}),
        (lambda things: pickle.loads(pickle.dumps(things)), {"solid_has_old": True}),
    ],
)
@pytest.mark.parametrize("moment", ["after a step", "after renewing", "after a rejection"])
def test_a_restored_run_goes_on_to_the_same_result(accepted, duplicate, keys, moment):
    run = bed(**keys)
    attempt(run, STEPS[0])
    if moment != "after a step":
        renew(run)
    if moment == "after a rejection":
        saved = run.liquid.copy(), run.solid.copy()
        attempt(run, 1.0)
        run.liquid.value, run.solid.value = saved
    before, restored = state(run), with_equation(*duplicate((run.liquid, run.solid, run.front)))
    for dt in STEPS[1:]:
        renew(restored)
        attempt(restored, dt)
    assert state(restored) == accepted
    assert (state(run) == before).all()


def test_restored_variables_may_be_assigned_to_new_ones(accepted):
    first, second = bed(), bed()
    attempt(first, STEPS[0])
    second.liquid.value, second.solid.value, second.front.value = dumped(
        (first.liquid, first.solid, first.front)
    )
    for dt in STEPS[1:]:
        renew(second)
        attempt(second, dt)
    assert state(second) == accepted


def test_copies_of_single_variables_keep_their_values():
    arrival = porex.ArrivalTime(COLUMN, (1.0,), 0.5)
    _, solid, _ = batch(mesh=COLUMN, isotherm=lambda c, s: s - c, solubility=2 * fipy.Variable(1.0))
    for duplicate in (copy.copy, copy.deepcopy, lambda variable: variable.copy()):
        assert duplicate(solid).value.tolist() == [1.0] * 4
    assert dumped(solid.old).value.tolist() == [1.0] * 4
    assert dumped(arrival).exit == pytest.approx([0.125, 0.25, 0.375, 0.5])


def test_an_expression_that_cannot_stay_live_in_a_copy_gives_a_warning():
    run = bed(wetted=lambda front: front.max())
    with pytest.warns(porex.AccuracyWarning, match="no longer change"):
        copy.deepcopy(run.solid)


@pytest.mark.parametrize("refill", [2.0, np.array([1.0])], ids=["a number", "the initial array"])
def test_refilled_grains_are_uniform_again(refill):
    liquid, solid, equation = batch(diffusion=GRAINS)
    liquid_first(liquid, solid, equation, 0.5)
    first = liquid.value.copy()
    for _ in range(5):
        liquid_first(liquid, solid, equation, 0.5)
    liquid.value, solid.value = 0.0, refill
    liquid_first(liquid, solid, equation, 0.5)
    assert liquid.value == pytest.approx(first * refill, rel=1e-10)


def test_scaling_the_grains_scales_their_inside():
    ends = []
    for factor in (1.0, 0.5):
        liquid, solid, equation = batch(diffusion=GRAINS)
        liquid_first(liquid, solid, equation, 0.5)
        liquid.value, solid.value = factor * liquid.value, factor * solid.value
        liquid_first(liquid, solid, equation, 0.5)
        ends.append(liquid.value / factor)
    assert ends[1] == pytest.approx(ends[0], rel=1e-10)


def test_grains_even_out_while_nothing_passes():
    rate = fipy.Variable(0.3)
    liquid, solid, equation = batch(rate=rate, diffusion=GRAINS)
    liquid_first(liquid, solid, equation, 0.5)
    share, rate.value = liquid.value.copy(), 0.0
    liquid_first(liquid, solid, equation, 1e12)
    liquid.value, rate.value = 0.0, 0.3
    liquid_first(liquid, solid, equation, 0.5)
    assert liquid.value == pytest.approx(share * (1 - share), rel=1e-8)


def test_a_steady_solve_in_between_leaves_the_grains_alone(accepted):
    run = bed()
    for dt in STEPS:
        (fipy.ImplicitSourceTerm(1.0) == porex.ExchangeTerm(run.solid)).solve(run.liquid)
        run.liquid.value = run.liquid.old
        attempt(run, dt)
        renew(run)
    assert state(run) == accepted


def test_two_lengths_for_one_step_give_a_warning():
    _, solid, equation = batch()
    equation.solve(dt=1.0)
    with pytest.warns(porex.AccuracyWarning, match="another dt"):
        solid.equation.solve(dt=2.0)


def test_lengths_that_differ_by_round_off_are_one_step():
    liquid, solid, equation = batch()
    equation.solve(dt=0.1 * 3)
    solid.equation.solve(dt=0.3)
    assert liquid.value + solid.value == pytest.approx(1.0, rel=1e-14)


def test_fipy_still_solves_once_the_wrappers_are_loaded_twice(monkeypatch):
    for name in ("getDefaultSolver", "_prepareLinearSystem"):
        monkeypatch.setattr(Term, name, getattr(Term, name))
    module = {"__name__": __name__}
    for _ in range(2):  # as a notebook's reload does, but away from the module that other tests use
        exec(inspect.getsource(porex_fipy.terms.equations), module)
    dose = fipy.CellVariable(mesh=CELL)
    (fipy.TransientTerm() == 2.0).solve(dose, dt=1.0)
    assert dose.value == pytest.approx(2.0)
