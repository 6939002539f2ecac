"""`make test-mpi` repeats these on PETSc, whose solvers are iterative."""

import fipy
import numpy as np
import pytest

import porex_fipy as porex


@pytest.mark.parametrize("size", [1e-7, 1e4])
@pytest.mark.parametrize("level", [1e-20, 1e12])
def test_a_steady_problem_is_solved_to_round_off_at_any_scale(size, level):
    """Wide and ill-conditioned, so that incomplete factors do not suffice. The exact C is linear."""
    mesh = fipy.Grid2D(nx=200, ny=30, dx=size / 200, dy=size / 200)
    liquid, still = fipy.CellVariable(mesh=mesh), (0.0, 0.0)
    held = [(mesh.facesLeft, 0.0), (mesh.facesRight, level)]
    ends = sum(porex.FixedInletTerm(still, faces, value, size**2) for faces, value in held)
    (ends == porex.DispersionTerm(size**2)).solve(liquid)
    assert np.abs(liquid.value / level - mesh.x.value / size).max() < 1e-10


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["liquid first", "grains first"])
def test_coupling_does_not_freeze_slow_kinetics(order):
    liquid = fipy.CellVariable(mesh=fipy.Grid1D(nx=5), value=1.0)
    grains = porex.SolidVariable(liquid, 2.0, rate=1e-7, volume_fraction=0.5)
    equation = fipy.TransientTerm(0.5, var=liquid) == porex.ExchangeTerm(grains, var=liquid)
    first, second = [equation, grains.equation][order]
    (first & second).solve(dt=1.0)
    moved = (1 - 1 / (1 + 4e-7)) / 2  # a backward Euler step of the difference
    assert liquid.value - 1 == pytest.approx(moved, rel=1e-6)
    assert 2 - grains.value == pytest.approx(moved, rel=1e-6)
