"""How well `porex-lbm upscale` predicts the pore-scale run, which it never sees.

It takes about three minutes.
"""

import tempfile
import warnings

import harness
import numpy as np
from harness import ROOT, Row

import porex_fipy
import porex_taichi as lbm

PAPER = ROOT / "cases" / "paper" / "grains_pore.toml"
LENGTH, DIAMETER, POROSITY = 160, 10, 0.45
DIFFUSIVITIES = {2: 0.05, 10: 0.02, 50: 0.006}  # by Péclet number; each suits the lattice's limits


def sphere_pack(peclet):
    """Extraction behind a front, with as many transfer units at each Péclet number u d / D."""
    diffusivity = DIFFUSIVITIES[peclet]
    speed = peclet * diffusivity / DIAMETER
    pools = {"grains": {"transfer_coefficient": 0.06 * speed, "initial": 1}}
    return lbm.Case(
        units="lattice",
        domain={"shape": [LENGTH, 32, 32]},
        grains={"radius": DIAMETER / 2, "porosity": POROSITY, "seed": 1},
        flow={"darcy_flux": speed * POROSITY, "start": "dry", "inertia": False, "tolerance": 1e-3},
        solutes={"solute": {"diffusivity": diffusivity, "inlet_condition": "flux", "pools": pools}},
        run={"duration": round(2.5 * LENGTH / speed), "sections": [40, 80, 120], "frames": 1},
    )


def report(label, case):
    upscaled = lbm.upscale(case)
    ratio = upscaled.convergence["dispersion of solute"].value / case.solutes["solute"].diffusivity
    continuum = porex_fipy.simulate(porex_fipy.Case(**upscaled.tables))
    with tempfile.TemporaryDirectory() as folder:
        pore = lbm.run_case(case, folder)
        comparison = porex_fipy.compare(folder, continuum)
    yield Row(f"{label}, D* / D", ratio)
    for section in comparison.sections:
        place = "outlet" if section.is_outlet else f"x = {section.position:g}"
        yield Row(f"{label}, {place}, RMS difference, % of peak", 100 * section.rms_over_peak)
    # The lattice's sections leave out what diffuses across them, which matters in slow flow.
    for index, curve in enumerate(pore.sections["solute"].T):
        resident = continuum.concentration("solute", pore.time, index, resident=True)
        error = np.sqrt(np.mean((resident - curve) ** 2)) / curve.max()
        yield Row(f"{label}, x = {case.run.sections[index]:g}, the same against resident C", 100 * error)


def paper():
    yield from report("the paper's discs", lbm.load_case(PAPER))


def spheres(peclet=0):
    """At one of the Péclet numbers, or else at each."""
    for number in [peclet] if peclet else DIFFUSIVITIES:
        yield from report(f"spheres at Pe = {number}", sphere_pack(number))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    harness.main(paper, spheres)
