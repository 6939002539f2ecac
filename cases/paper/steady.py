"""Slow transfer at both scales: constant C_s = 1, a clean fixed inlet, and the steady state."""

import numpy as np
from fipy import CellVariable, ConvectionTerm, DiffusionTerm, Grid1D

import porex_taichi as lbm
from porex_fipy import ExchangeTerm, FixedInletTerm, OutletTerm, SolidVariable

DIFFUSIVITY, TRANSFER = 1 / 300, 1e-5  # the paper's, in lattice units
PECLET = np.logspace(-1, 3, 9)

_FASTEST, _MOST_DIFFUSIVE = 0.1, 3.0


def continuum(peclet, damkohler, cells=400):
    """x / L and C, from FiPy. Both numbers are formed with D*."""
    mesh = Grid1D(nx=cells, dx=1 / cells)
    solute = CellVariable(mesh=mesh)
    grains = SolidVariable(solute, 1.0, rate=damkohler, volume_fraction=1.0)
    inlet = FixedInletTerm((peclet,), mesh.facesLeft, concentration=0.0, dispersion=1.0)
    transport = ConvectionTerm((peclet,)) + inlet + OutletTerm((peclet,), mesh.facesRight)
    (transport == DiffusionTerm(1.0) + ExchangeTerm(grains)).solve(solute)  # without dt, C_s is constant
    return mesh.x.value, solute.value


def unit_flow(bed):
    """Stokes flow with an interstitial speed of 1. It is linear, so one solution serves every Pe."""
    viscosity = 0.1 if bed.shape[1] < 20 else 1.0  # whichever settles sooner
    flow = lbm.Flow(bed, viscosity=viscosity, darcy_flux=0.01, inertia=False, device=lbm.Device(threads=1))
    return flow.converge(1e-3).velocity * bed.porosity / 0.01


def pore_scale(bed, flow, peclet, sherwood, point_spacing=None):
    """The flux-weighted C of each plane of nodes, from the lattice.

    The steady state depends only on Pe and Sh, so u, D and k_c are all raised as far as the lattice allows.
    Above τ = 1, TRT with Λ = 1/4 has the steady state of BGK at τ = 1.
    """
    length = bed.shape[0]
    diffusivity = min(_MOST_DIFFUSIVE, _FASTEST / np.linalg.norm(flow, axis=-1).max() * length / peclet)
    rate = diffusivity / length
    solute = lbm.Solute(
        bed,
        flow * peclet * rate,
        diffusivity=diffusivity,
        pool=lbm.Pool(sherwood * rate, initial=1, depletes=False, point_spacing=point_spacing),
        magic=1 / 4 if diffusivity > 1 / 6 else None,
        device=lbm.Device(threads=1),
    )
    settling = length / rate / (peclet + np.pi**2 / 4)
    profile = np.zeros(length)
    for _ in range(100):
        solute.advance(round(settling / 2))
        before, profile = (
            profile,
            (solute.concentration() * flow[..., 0]).sum((1, 2)) / flow[..., 0].sum((1, 2)),
        )
        if abs(profile[-1] - before[-1]) < 1e-4 * profile[-1]:
            return profile
    raise RuntimeError(f"no steady state at Pe = {peclet:g}")


def draw_outlet(axes, rows, damkohler, slowing, name):
    """Lattice as dots, FiPy as a line, and the paper's two limits. `slowing` is D / D*."""
    peclet = np.logspace(-1, 3, 25)
    line = [continuum(each * slowing, damkohler * slowing)[1][-1] for each in peclet]
    colour = axes.loglog(peclet, line)[0].get_color()
    axes.plot([row["Pe"] for row in rows], [row["lattice"] for row in rows], "o", c=colour, ms=4, label=name)
    axes.plot([0.1, 30], [1 - 1 / np.cosh(np.sqrt(damkohler * slowing))] * 2, ":", c=colour, lw=1)
    axes.plot(peclet[6:], -np.expm1(-damkohler / peclet[6:]), "--", c=colour, lw=0.8)
    axes.set(xlabel="Pe", ylabel="outlet C / C$_s$")


def outlet_legend(axes):
    """The colours of `draw_outlet`, and then what its marks mean."""
    marks = {"o": "lattice", "-": "FiPy", ":": "limit Pe ≪ 1", "--": "limit Pe ≫ 1"}
    for style, meaning in marks.items():
        axes.plot([], [], style, c="0.3", ms=4, lw=1, label=meaning)
    axes.legend(loc="lower left", ncols=2, columnspacing=0.8, fontsize=7)
