"""A table of ordinary FiPy usages, each run with FiPy's own terms and with ours.

A row is a short script. It gets the terms as `t`, and returns what is to be compared.
"""

import copy
import pickle
from functools import cache, partial
from types import SimpleNamespace

import fipy
import numpy as np
import pytest
from fipy.boundaryConditions.constraint import Constraint

import porex_fipy as porex

Transient, Source = fipy.TransientTerm, fipy.ImplicitSourceTerm
Q, D, DT = (0.8,), 0.3, 0.2


def face_flux(flux, faces):
    return fipy.FaceVariable(mesh=faces.mesh, rank=1, value=flux) * faces


def fipy_outlet(flux, faces, var=None):
    return Source(face_flux(flux, faces).divergence, var=var)


def fipy_inlet(flux, faces, concentration, var=None):
    return Source(0.0, var=var) + (face_flux(flux, faces) * concentration).divergence


def exact_solver():
    return fipy.LinearLUSolver(criterion="initial", tolerance=1e-13)


FIPY = SimpleNamespace(
    convection=fipy.UpwindConvectionTerm,
    diffusion=fipy.DiffusionTerm,
    outlet=fipy_outlet,
    inlet=fipy_inlet,
    solver=exact_solver,
)
POREX = SimpleNamespace(
    convection=porex.DarcyConvectionTerm,
    diffusion=porex.DispersionTerm,
    outlet=porex.OutletTerm,
    inlet=porex.FluxInletTerm,
    solver=lambda: None,
)

GROWING = 0.1 * 1.3 ** np.arange(4)
MESHES = {
    "1D": lambda: fipy.Grid1D(nx=6, dx=0.2),
    "one cell": lambda: fipy.Grid1D(nx=1),
    "uneven 1D": lambda: fipy.Grid1D(dx=GROWING),
    "shifted 1D": lambda: fipy.Grid1D(nx=5, dx=0.2) + np.array([[-3.0]]),
    "2D": lambda: fipy.Grid2D(nx=4, ny=3, dx=0.2, dy=0.3),
    "uneven 2D": lambda: fipy.Grid2D(dx=GROWING, dy=GROWING[::-1]),
    "3D": lambda: fipy.Grid3D(nx=3, ny=2, nz=2, dx=0.2, dy=0.3, dz=0.4),
    "uneven 3D": lambda: fipy.Grid3D(dx=GROWING, dy=[0.1, 0.3], dz=[0.2, 0.1]),
    "triangles": lambda: fipy.Tri2D(nx=2, ny=2, dx=0.4, dy=0.4),
    "periodic 2D": lambda: fipy.PeriodicGrid2DTopBottom(nx=3, ny=4, dx=0.2, dy=0.3),
    "periodic 3D": lambda: fipy.PeriodicGrid3DFrontBack(nx=3, ny=2, nz=3, dx=0.2, dy=0.3, dz=0.2),
    "annulus": lambda: fipy.CylindricalGrid1D(nr=5, dr=0.2, origin=(1.0,)),
    "uneven annulus": lambda: fipy.CylindricalGrid1D(dr=GROWING, origin=(1.0,)),
    "cylinder": lambda: fipy.CylindricalGrid2D(nr=3, nz=3, dr=0.2, dz=0.3),
    "uneven cylinder": lambda: fipy.CylindricalGrid2D(dr=GROWING, dz=GROWING),
    "sphere": lambda: fipy.SphericalGrid1D(nr=5, dr=0.2),
}


@cache
def mesh_of(name):
    return MESHES[name]()


def field(mesh="1D", **keys):
    mesh = mesh_of(mesh) if isinstance(mesh, str) else mesh
    return fipy.CellVariable(mesh=mesh, value=1 + np.sin(np.arange(mesh.numberOfCells)), **keys)


def column(mesh="1D", **keys):
    """FiPy's usual inlet and outlet."""
    c = field(mesh, **keys)
    c.constrain(3.0, c.mesh.facesLeft)
    c.faceGrad.constrain(0.0, c.mesh.facesRight)
    return c


def usual(t, q=Q, d=D, var=None):
    return Transient(0.4, var=var) + t.convection(q, var=var) == t.diffusion(d, var=var)


def step(t, equation, c=None, dt=DT, **keys):
    equation.solve(c, dt=dt, solver=t.solver(), **keys)
    return None if c is None else c.value.copy()


def slanted(mesh):
    return (0.8, -0.5, 0.3)[: mesh.dim]


TABLE = {}


def row(script):
    TABLE[script.__name__.replace("_", " ")] = script


def rows(**variants):
    def add(script):
        for name, variant in variants.items():
            TABLE[f"{script.__name__}: {name}".replace("_", " ")] = partial(script, variant=variant)

    return add


@rows(**{name: name for name in MESHES})
def mesh(t, variant):
    c = field(variant)
    outer = c.mesh.exteriorFaces & ~c.mesh.facesRight
    c.constrain(2 + c.mesh.faceCenters[-1], outer)
    c.faceGrad.constrain(0.5 * c.mesh.faceNormals, c.mesh.facesRight)
    return step(t, usual(t, slanted(c.mesh)), c)


@rows(
    ring=lambda: fipy.PeriodicGrid1D(nx=5, dx=0.2),
    torus=lambda: fipy.PeriodicGrid2D(nx=3, ny=4, dx=0.2, dy=0.3),
)
def no_boundary(t, variant):
    c = field(variant())
    return step(t, usual(t, slanted(c.mesh)), c)


@rows(
    none=lambda c, m: None,
    value_upstream=lambda c, m: c.constrain(2.0, m.facesLeft),
    value_downstream=lambda c, m: c.constrain(2.0, where=m.facesRight),
    face_value=lambda c, m: c.faceValue.constrain(2.0, m.facesTop),
    an_integer=lambda c, m: c.constrain(2, m.exteriorFaces),
    an_array_for_a_mask=lambda c, m: c.constrain(2.0, m.facesLeft.value),
    part_of_a_side=lambda c, m: c.constrain(2.0, m.facesLeft & (m.faceCenters[1] > 0.3)),
    a_constraint_object=lambda c, m: c.constrain(Constraint(2.0, m.facesLeft)),
    the_later_of_two=lambda c, m: (c.constrain(2.0, m.exteriorFaces), c.constrain(5.0, m.facesLeft)),
    cells=lambda c, m: c.constrain(2.0, m.x < 0.3),
    zero_gradient=lambda c, m: c.faceGrad.constrain(0, m.exteriorFaces),
    gradient_upstream=lambda c, m: c.faceGrad.constrain([[-1.0], [0.5]], m.facesLeft),
    gradient_downstream=lambda c, m: c.faceGrad.constrain(((1.0,), (2.0,)), m.facesRight | m.facesBottom),
    robin=lambda c, m: c.faceGrad.constrain((0.5 - c.faceValue) * m.faceNormals, m.facesRight),
    value_and_gradient=lambda c, m: (c.faceGrad.constrain(0, m.exteriorFaces), c.constrain(2, m.facesLeft)),
)
def constrain(t, variant):
    c = field("2D")
    variant(c, c.mesh)
    return step(t, usual(t, slanted(c.mesh)), c)


@row
def constraints_that_change_in_time(t):
    c, time = field(), fipy.Variable(0.0)
    c.constrain(1 + fipy.numerix.sin(time), c.mesh.facesLeft)
    c.faceGrad.constrain(time * c.mesh.faceNormals, c.mesh.facesRight)
    equation = usual(t)
    step(t, equation, c)
    time.value = 0.7
    return step(t, equation, c)


@row
def a_mask_that_changes(t):
    c, height = field("2D"), fipy.Variable(0.3)
    c.constrain(4.0, c.mesh.facesLeft & (c.mesh.faceCenters[1] < height))
    equation = usual(t, (0.8, 0.0))
    step(t, equation, c)
    height.value = 0.6
    return step(t, equation, c)


@row
def a_constraint_added_after_a_solve(t):
    """FiPy's terms keep the masks of their first solve, so they are built anew here and in the next row."""
    c, equation = field(), usual(t)
    step(t, equation, c)
    c.constrain(4.0, c.mesh.facesLeft)
    if t is FIPY:
        c, equation = fipy.CellVariable(mesh=c.mesh, value=c.value), usual(t)
        c.constrain(4.0, c.mesh.facesLeft)
    return step(t, equation, c)


@row
def a_released_constraint(t):
    c, equation = field(), usual(t)
    constraint = Constraint(4.0, c.mesh.facesLeft)
    c.constrain(constraint)
    step(t, equation, c)
    c.release(constraint)
    if t is FIPY:
        c, equation = fipy.CellVariable(mesh=c.mesh, value=c.value), usual(t)
    return step(t, equation, c)


BACK = (-Q[0],)


@rows(
    sides_swapped=lambda t: t.diffusion(D) == Transient() + t.convection(Q),
    all_on_the_right=lambda t: Transient() == t.diffusion(D) - t.convection(Q),
    equal_to_zero=lambda t: t.diffusion(D) - t.convection(Q) - Transient() == 0,
    no_equals_sign=lambda t: Transient() + t.convection(Q) - t.diffusion(D),
    flux_reversed_on_the_right=lambda t: Transient() == t.diffusion(D) + t.convection(BACK),
    flux_reversed_and_subtracted=lambda t: Transient() - t.convection(BACK) == t.diffusion(D),
    negative_diffusion_on_the_left=lambda t: Transient() + t.convection(Q) + t.diffusion(-D),
    negated=lambda t: -usual(t),
    multiplied=lambda t: 2.5 * usual(t),
    multiples=lambda t: Transient() + t.convection(Q) * 2 == t.diffusion(D) / 4,
    negative_multiple=lambda t: Transient() + -2 * t.convection(BACK) == np.float64(3) * t.diffusion(D),
    sum_of_terms=lambda t: sum([Transient(), t.convection(Q), t.convection((0.1,)), -t.diffusion(D)]),
    difference_of_terms=lambda t: Transient() == t.diffusion(D) - t.diffusion(0.1),
    copies=lambda t: Transient() + t.convection(Q).copy() == +t.diffusion(D).copy(),
    coeff_keyword=lambda t: Transient() + t.convection(coeff=Q) == t.diffusion(coeff=D),
    default_coefficient=lambda t: Transient() == t.diffusion(),
    sources=lambda t: Transient() + t.convection(Q) == t.diffusion(D) - Source(2.0) + mesh_of("1D").x + 1,
    convection_alone=lambda t: Transient() + t.convection(Q),
    convection_alone_on_the_right=lambda t: Transient() == t.convection(BACK),
    with_fipys_diffusion=lambda t: Transient() + t.convection(Q) == fipy.DiffusionTerm(D),
    half_explicit=lambda t: Transient() == t.diffusion(D / 2) + fipy.ExplicitDiffusionTerm(D / 2),
)
def algebra(t, variant):
    return step(t, variant(t), column())


@rows(
    power_law=fipy.ConvectionTerm,
    exponential=fipy.ExponentialConvectionTerm,
    hybrid=fipy.HybridConvectionTerm,
    central=fipy.CentralDifferenceConvectionTerm,
    van_leer=fipy.VanLeerConvectionTerm,
)
def with_fipys_convection(t, variant):
    return step(t, Transient() + variant(Q) == t.diffusion(D), column(), dt=0.05)


@rows(
    a_lone_term=lambda t: t.diffusion(D),
    decay_on_the_left=lambda t: t.diffusion(D) - Source(2.0) == t.convection(Q),
    decay_on_the_right=lambda t: t.convection(Q) == t.diffusion(D) - Source(2.0),
    on_one_side=lambda t: t.diffusion(D) + t.convection(BACK) + 1.0,
    no_diffusion=lambda t: t.convection(Q) + Source(2.0),
    no_diffusion_and_reversed=lambda t: Source(2.0) == t.convection(BACK),
    fipys_convection=lambda t: t.diffusion(D) + fipy.ExponentialConvectionTerm(BACK) == Source(2.0),
)
def steady(t, variant):
    return step(t, variant(t), column(), dt=None)


def on_faces(m):
    return 0.1 + m.faceCenters[0] * m.faceCenters[1]


def without_the_left(coefficient):
    coefficient.constrain(0.0, coefficient.mesh.facesLeft)
    return coefficient


@rows(
    an_integer=lambda m: 2,
    zero=lambda m: 0.0,
    a_list_of_one=lambda m: [D],
    a_tuple_of_one=lambda m: (D,),
    a_variable=lambda m: 2 * fipy.Variable(D),
    a_face_expression=on_faces,
    a_listed_face_variable=lambda m: [on_faces(m)],
    negative_in_places=lambda m: 0.2 * on_faces(m) - 0.03,
    a_uniform_cell_variable=lambda m: fipy.CellVariable(mesh=m, value=D),
    a_harmonic_mean=lambda m: (0.1 + m.x).harmonicFaceValue,
    an_arithmetic_mean=lambda m: (0.1 + m.x).faceValue,
    constrained_on_faces=lambda m: without_the_left(fipy.FaceVariable(mesh=m, value=D)),
    cells_constrained_on_faces=lambda m: without_the_left(fipy.CellVariable(mesh=m, value=D)),
    a_listed_tensor=lambda m: [((0.3, 0.0), (0.0, 0.1))],
    a_listed_array=lambda m: [np.diag([0.3, 0.1])],
    a_negative_tensor=lambda m: [np.diag([-0.003, -0.001])],
    a_tensor_on_faces=lambda m: fipy.FaceVariable(mesh=m, rank=2, value=np.diag([0.3, 0.1])[..., None]),
)
def diffusion_coefficient(t, variant):
    c = column("2D")
    return step(t, t.diffusion(variant(c.mesh)) == Transient(), c)


@rows(
    a_list=lambda m: [0.8, -0.5],
    a_column=lambda m: ((0.8,), (-0.5,)),
    an_array=lambda m: np.array([0.8, -0.5]),
    a_variable=lambda m: fipy.Variable((0.8, -0.5)),
    a_face_expression=lambda m: on_faces(m) * [[1.0], [-2.0]],
    a_cell_variable=lambda m: fipy.CellVariable(mesh=m, rank=1, value=m.cellCenters.value[::-1]),
    a_pressure_gradient=lambda m: -(m.x * m.y).faceGrad,
    constrained=lambda m: without_the_left(fipy.FaceVariable(mesh=m, rank=1, value=(0.8, -0.5))),
)
def flux(t, variant):
    c = column("2D")
    return step(t, usual(t, variant(c.mesh)), c)


@row
def coefficients_and_steps_that_change(t):
    c, q, d, dt = column(), fipy.Variable(Q), fipy.Variable(D), fipy.Variable(DT)
    equation = usual(t, q * fipy.FaceVariable(mesh=c.mesh, rank=1, value=1.0), d)
    step(t, equation, c, dt)
    q.value, d.value, dt.value = (2.0,), 0.05, 0.1
    return step(t, equation, c, dt)


@rows(
    fixed_value=lambda m: fipy.FixedValue(m.facesLeft, 2.0),
    values_on_faces=lambda m: [fipy.FixedValue(m.exteriorFaces, m.faceCenters[1])],
    fixed_flux=lambda m: (fipy.FixedFlux(m.facesRight, 0.4), fipy.FixedValue(m.facesLeft, 2.0)),
)
def boundary_conditions(t, variant):
    c = field("2D")
    return step(t, usual(t, slanted(c.mesh)), c, boundaryConditions=variant(c.mesh))


@rows(
    usual=lambda t, ends: Transient() + t.convection(Q) + ends == t.diffusion(D),
    swapped=lambda t, ends: t.diffusion(D) == ends + t.convection(Q) + Transient(),
    subtracted=lambda t, ends: Transient() == t.diffusion(D) - (t.convection(Q) + ends),
    doubled=lambda t, ends: Transient() + 2 * (t.convection(Q) + ends) == t.diffusion(D),
    steady=lambda t, ends: t.diffusion(D) - Source(2.0) == t.convection(Q) + ends,
    fipys_terms=lambda t, ends: Transient() + fipy.ConvectionTerm(Q) + ends == fipy.DiffusionTerm(D),
)
def open_ends(t, variant):
    c = field()
    return step(t, variant(t, t.inlet(Q, c.mesh.facesLeft, 3.0) + t.outlet(Q, c.mesh.facesRight)), c)


@rows(ours=None, power_law=fipy.ConvectionTerm, central=fipy.CentralDifferenceConvectionTerm)
def ends_stated_twice(t, variant):
    c = column()
    equation = Transient() + (variant or t.convection)(Q) == t.diffusion(D)
    if t is POREX:
        equation += porex.OutletTerm(Q, c.mesh.facesRight) + porex.FixedInletTerm(Q, c.mesh.facesLeft, 3.0, D)
    return step(t, equation, c)


@row
def a_flux_inlet_under_a_zero_gradient_everywhere(t):
    c = field()
    c.faceGrad.constrain(0.0, c.mesh.facesRight if t is FIPY else c.mesh.exteriorFaces)
    return step(t, usual(t) + t.inlet(Q, c.mesh.facesLeft, 3.0), c)


@row
def ends_with_the_flux_reversed_on_the_right(t):
    c = field()
    ends = t.inlet(BACK, c.mesh.facesLeft, 3.0) + t.outlet(BACK, c.mesh.facesRight)
    return step(t, Transient() == t.diffusion(D) + t.convection(BACK) + ends, c)


@row
def one_equation_for_two_variables(t):
    a, b = column(), field()
    b.constrain(0.0, b.mesh.facesRight)
    equation = Transient() == t.diffusion(D)
    return step(t, equation, a), step(t, equation, b)


@row
def a_term_in_another_variable(t):
    a, b = column(), column()
    b.value = b.value[::-1]
    step(t, usual(t, var=a) - t.diffusion(0.1, var=b), a)
    return a.value


@rows(
    ab=lambda a, b, c: a & b & c,
    backwards=lambda a, b, c: c & b & a,
    nested=lambda a, b, c: b & (c & a),
)
def coupled(t, variant):
    a, b, c = column(), field(), column()
    first = usual(t, var=a) - t.diffusion(0.1, var=b)
    second = Transient(var=b) + t.convection(Q, var=a) == t.diffusion(D, var=b)
    third = Source(1.0, var=b) == t.diffusion(D, var=c)
    step(t, variant(first, second, third))
    return a.value, b.value, c.value


@rows(plain=None, under_relaxed=0.6)
def nonlinear_sweeps(t, variant):
    c = column(hasOld=True)
    equation, c.value = usual(t, d=D * (1 + c.faceValue**2), var=c), 1.0
    residuals = [equation.sweep(dt=DT, underRelaxation=variant, solver=t.solver()) for _ in range(2)]
    return np.append(c.value, residuals)


@row
def a_condition_for_fipys_fourth_order_term(t):
    c = field()
    equation = Transient() == t.diffusion(D) - fipy.DiffusionTerm((1.0, 0.01))
    return step(t, equation, c, boundaryConditions=fipy.NthOrderBoundaryCondition(c.mesh.facesLeft, 1.0, 2))


@row
def a_rejected_step(t):
    c, equation = column(hasOld=True), usual(t)
    step(t, equation, c, dt=5.0)
    c.value = c.old
    return step(t, equation, c)


@row
def residual_and_error_vectors(t):
    c, equation = column(), usual(t)
    residual = equation.justResidualVector(c, dt=DT)
    return residual, equation.justErrorVector(c, dt=DT, solver=t.solver()).value, c.value


@row
def cached_matrices(t):
    c, term = column(), t.diffusion(D)
    equation = term == Transient() + t.convection(Q)
    for each in (equation, term):
        each.cacheMatrix()
        each.cacheRHSvector()
    equation.justResidualVector(c, dt=DT)
    return [np.column_stack([each.matrix.numpyArray, each.RHSvector]) for each in (equation, term)]


@row
def newtons_method_with_a_residual_term(t):
    c, change = column(hasOld=True), field(hasOld=True)
    change.value = change.old.value = 0.0
    change.constrain(0.0, c.mesh.facesLeft)
    change.faceGrad.constrain(0.0, c.mesh.facesRight)
    step(t, usual(t, var=change) + fipy.ResidualTerm(usual(t, var=c)), change)
    return c.value + change.value


@rows(lu=fipy.LinearLUSolver, gmres=fipy.LinearGMRESSolver)
def a_chosen_solver(t, variant):
    c = column()
    usual(t).solve(c, dt=DT, solver=variant(tolerance=1e-13))
    return c.value


@rows(deepcopy=copy.deepcopy, pickle=lambda things: pickle.loads(pickle.dumps(things)))
def copied_terms_keep_their_constraints(t, variant):
    """FiPy's matrices on PETSc cannot be copied, so its own run simply goes on."""
    c, terms = column(), [t.convection(Q), t.diffusion(-D)]
    step(t, Transient() + terms[0] + terms[1], c)
    if t is POREX:
        c, terms = variant((c, terms))
    return step(t, Transient() + terms[0] + terms[1], c)


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:fipy")  # its Péclet number on an axis
@pytest.mark.parametrize("usage", TABLE)
def test_our_terms_give_what_fipys_give(usage):
    expected, found = (np.array(TABLE[usage](terms)) for terms in (FIPY, POREX))
    difference = np.abs(found - expected).max() / np.abs(expected).max()
    assert difference < 1e-10
