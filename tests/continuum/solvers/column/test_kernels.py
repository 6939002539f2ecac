"""The column's own stencils, against the FiPy terms and against polynomials."""

import fipy
import numpy as np
import pytest

import porex_fipy as porex
from porex_fipy.case.schedule import Schedule, carried_amount
from porex_fipy.solvers.column import grid as cells
from porex_fipy.solvers.stepping.forcing import Table, fit_step


def weights_on(widths):
    """The matrices (face, cell) of the carried value and of the gradient."""
    n, grid = len(widths), cells.Grid.uniform(len(widths), np.zeros(0))
    grid.widths[:] = widths
    cells.set_weights(grid, n, 0, False)
    matrices = np.zeros((2, n + 1, n + 3))
    for face in range(n + 1):
        matrices[:, face, face : face + 3] = grid.weights[:, :, face]
    return matrices[:, :, 2:-1]


def test_the_fluxes_between_equal_cells_are_those_of_the_fipy_terms():
    mesh, (carried, gradient) = fipy.Grid1D(nx=9, dx=1.0), weights_on(np.ones(9))
    convection = porex.DarcyConvectionTerm(1.0, order=3).face_operator(mesh).matrix.toarray()
    dispersion = porex.DispersionTerm(1.0).face_operator(mesh).matrix.toarray()
    assert carried[1:-1] == pytest.approx(convection[1:-1], abs=1e-10)
    assert -gradient[1:-1] == pytest.approx(dispersion[1:-1], abs=1e-10)


def test_the_fluxes_between_unequal_cells_are_exact_for_a_parabola():
    widths = np.array([1, 1, 2, 4, 4, 2, 1, 1, 4.0])
    faces, parabola = np.append(0, np.cumsum(widths)), np.polynomial.Polynomial([3, -2, 0.7])
    carried, gradient = weights_on(widths) @ (np.diff(parabola.integ()(faces)) / widths)
    assert carried[2:-1] == pytest.approx(parabola(faces[2:-1]))
    assert gradient[2:-1] == pytest.approx(parabola.deriv()(faces[2:-1]))


def test_cells_merge_away_from_a_front_and_keep_what_they_hold():
    n, grid = 512, cells.Grid.uniform(512, np.zeros(0))
    exact = np.tanh((200 - np.arange(n) - 0.5) / 4)[None] + 1
    state = exact.copy()
    for _ in range(6):
        n = (
            cells.adapt(
                grid, n, state, np.empty((1, 512)), state.copy(), 1, np.ones(1), 1e-4, 0.03, 16.0, False
            )
            or n
        )
    places, spread = np.cumsum(grid.widths[:n]), np.empty((1, 512))
    assert n < 170 and places[-1] == 512 and (grid.widths[:n][np.abs(places - 200) < 10] == 1).all()
    cells.spread_out(grid, n, state, np.zeros(1), 1.0, spread)
    assert spread.sum() == pytest.approx(exact.sum(), rel=1e-14)
    assert spread == pytest.approx(exact, abs=1e-3)


def logged(noise, seed):
    return Schedule(np.arange(200.0), 1 + noise * np.random.default_rng(seed).normal(size=200), ramps=True)


@pytest.mark.parametrize("start", [0.0, 3.0, 7.3])
def test_a_step_over_many_rows_brings_in_what_the_table_does(start):
    flow, inlet, ends = logged(0.01, 1), logged(0.02, 2), np.zeros((2, 2))
    end = fit_step(Table.of(flow, [inlet], 199), start, 90.5, np.ones(2), ends)
    nodes = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
    flows, inlets = ends[:, :1] + np.diff(ends) * nodes
    assert end == 90.5
    assert flows.mean() * (end - start) == pytest.approx(flow.integral(end) - flow.integral(start), rel=1e-12)
    amount = carried_amount(flow, inlet, np.array([start, end]))[0]
    assert (flows * inlets).mean() * (end - start) == pytest.approx(amount, rel=1e-12)


def test_a_step_stops_short_of_a_spike():
    inlet = Schedule(np.arange(200.0), 1.0 + (np.arange(200) == 50), ramps=True)
    end = fit_step(Table.of(logged(0, 1), [inlet], 199), 0.0, 199.0, np.full(2, 1e-3), np.zeros((2, 2)))
    assert 10 < end <= 49
