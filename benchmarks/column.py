"""The column solver beside CADET and beside a plain FiPy loop, and its memory. `make bench` runs it."""

import argparse
import json
import os
import statistics
import subprocess
import time
import warnings
from pathlib import Path

import fipy
import numpy as np
import psutil

import porex_fipy as porex
from porex_fipy.solvers.column.operators import column_operators

ROOT = Path(__file__).parent.parent
COLUMN = {"length": 0.1, "velocity": 1e-3, "dispersion": 1e-6, "porosity": 0.4}
LINEAR = COLUMN | {"duration": 800.0, "rate": 0.012, "partition": 1.0}
LANGMUIR = COLUMN | {"duration": 800.0, "rate": "instant", "partition": 4.0, "capacity": 4.0}


def seconds(work, repeats):
    """The median time of `work`, with no operators left over from an earlier call, and its result."""
    times = []
    for _ in range(repeats):
        column_operators.cache_clear()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def cadet(environment, column, elements, tolerance, repeats=7):
    programs = environment.absolute() / "bin"
    finished = subprocess.run(
        [programs / "python", ROOT / "benchmarks/column_cadet.py"],
        input=json.dumps(column | {"elements": elements, "tolerance": tolerance, "repeats": repeats}),
        env=os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(finished.stdout)


def case_of(column):
    pool = {key: column[key] for key in ("rate", "partition", "capacity") if key in column}
    pool |= {"isotherm": "langmuir"} if "capacity" in column else {}
    return porex.Case(
        bed={"length": column["length"], "area": 1.0, "porosity": column["porosity"]},
        flow={"darcy_flux": column["velocity"] * column["porosity"]},
        solutes={"a": {"inlet": 1.0, "dispersion": column["dispersion"], "pools": {"grains": pool}}},
        run={"duration": column["duration"], "output_every": column["duration"] / 80},
    )


def beside_cadet(name, column, environment, elements):
    reference = np.array(cadet(environment, column, 128, 1e-9, repeats=1)["outlet"])
    peer, case = cadet(environment, column, elements, 1e-5), case_of(column)
    ours, outlet = seconds(lambda: porex.simulate(case).outlet["a"], 7)
    errors = [np.abs(curve - reference).max() for curve in (outlet, peer["outlet"])]
    print(
        f"{name}: porex {ours:.3f} s (error {errors[0]:.1e}); CADET {peer['call']:.3f} s, its solver alone "
        f"{peer['solver']:.3f} s (error {errors[1]:.1e}); "
        f"ratios {ours / peer['call']:.2f} and {ours / peer['solver']:.1f}"
    )


def plain_espresso(cells, steps, duration):
    """The loop of cases/fipy_column.py, as a generator of the outlet after each step."""
    mesh, flux, dt = fipy.Grid1D(nx=cells, dx=0.01 / cells), (0.005,), duration / steps
    liquid = fipy.CellVariable(mesh=mesh)
    front = porex.Invasion(porex.ArrivalTime(mesh, flux, 0.5))
    grains = porex.SolidVariable(liquid, 70.0, rate=0.05, volume_fraction=0.5, wetted=front)
    carried = fipy.ConvectionTerm(flux) + porex.OutletTerm(flux, mesh.facesRight)
    equation = fipy.TransientTerm(0.5) + carried == fipy.DiffusionTerm(0.5e-9) + porex.ExchangeTerm(grains)
    for _ in range(steps):
        front.advance(dt)
        equation.solve(liquid, dt=dt)
        grains.equation.solve(dt=dt)
        yield liquid.value[-1]


def beside_fipy():
    """Both are judged after 1.1 t*. The loop only gets through the first 1.5 s, where its error is
    largest, and its time for the whole shot is that time per step times the steps."""
    case = porex.load_case(ROOT / "cases/espresso.toml")
    ours, result = seconds(lambda: porex.simulate(case), 3)
    reference = porex.simulate(case.changed({"run.cells": 16384, "run.tolerance": 1e-4}))
    peak = reference.outlet["caffeine"].max()
    later = result.time >= 1.1
    our_error = np.abs(result.outlet["caffeine"] - reference.outlet["caffeine"])[later].max() / peak
    print(f"espresso: porex {ours:.2f} s, error {our_error:.1e} of the peak")
    for steps in (75, 150, 300):
        start = time.perf_counter()
        outlet = np.array(list(plain_espresso(4 * steps, steps, 1.5)))
        whole = (time.perf_counter() - start) * case.run.duration / 1.5
        times = np.linspace(0, 1.5, steps + 1)[1:]
        error = np.abs(outlet - reference.concentration("caffeine", times))[times > 1.099].max() / peak
        print(f"  loop, step {1.5 / steps:g} s: {whole:.0f} s, error {error:.1e}; ratio {whole / ours:.0f}")


def memory():
    espresso, resident = porex.load_case(ROOT / "cases/espresso.toml").changed({"run.cells": 512}), []
    cases = [espresso, porex.load_case(ROOT / "cases/filter.toml")]
    for run in range(200):
        porex.simulate(cases[run % 2].changed({"bed.porosity": 0.3 + run / 1000}))
        resident.append(psutil.Process().memory_info().rss / 1e6)
    print(f"MB after 20 runs: {resident[19]:.1f}; after 200: {resident[-1]:.1f}; most: {max(resident):.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cadet", type=Path, default=ROOT / ".venv-cadet", help="an environment with CADET")
    parser.add_argument("--only", choices=["cadet", "fipy", "memory"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", porex.AccuracyWarning)
    if options.only in (None, "cadet"):
        beside_cadet("linear column", LINEAR, options.cadet, elements=8)
        beside_cadet("Langmuir column", LANGMUIR, options.cadet, elements=16)
    if options.only in (None, "fipy"):
        beside_fipy()
    if options.only in (None, "memory"):
        memory()


if __name__ == "__main__":
    main()
