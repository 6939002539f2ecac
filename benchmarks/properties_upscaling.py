"""How well `porex-lbm upscale` predicts the pore-scale run, which it never sees. Takes about three minutes.

python benchmarks/properties_upscaling.py [paper] [2] [10] [50]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import porex_fipy
import porex_taichi as lbm

PAPER = Path(__file__).parents[1] / "cases" / "paper" / "grains_pore.toml"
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
    errors = ", ".join(f"{100 * section.rms_over_peak:.1f}" for section in comparison.sections)
    print(f"| {label} | {ratio:.3g} | {errors} |", flush=True)
    # The lattice's sections leave out what diffuses across them, which matters in slow flow.
    for index, curve in enumerate(pore.sections["solute"].T):
        resident = continuum.concentration("solute", pore.time, index, resident=True)
        error = np.sqrt(np.mean((resident - curve) ** 2)) / curve.max()
        print(f"    section {index + 1}, against the resident concentration: {100 * error:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Bed | D* / D | RMS difference at each section, % of the peak |")
    for name in sys.argv[1:] or ["paper", *DIFFUSIVITIES]:
        if name == "paper":
            report("The paper's discs", lbm.load_case(PAPER))
        else:
            report(f"Spheres, Pe = {name}", sphere_pack(int(name)))
