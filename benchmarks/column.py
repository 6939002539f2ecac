"""The column solver beside CADET and beside a plain FiPy loop, and its memory."""

import json
import os
import subprocess
import warnings
from pathlib import Path

import fipy
import harness
import numpy as np
import psutil
from harness import ROOT, Missing, Row, timed

import porex_fipy as porex

COLUMN = {"length": 0.1, "velocity": 1e-3, "dispersion": 1e-6, "porosity": 0.4}
LINEAR = COLUMN | {"duration": 800.0, "rate": 0.012, "partition": 1.0}
LANGMUIR = COLUMN | {"duration": 800.0, "rate": "instant", "partition": 4.0, "capacity": 4.0}


def seconds(work, repeats):
    """The median time of `work` after a warm-up, and its result."""
    work()
    return timed(work, repeats)


def run_cadet(environment, column, elements, tolerance, repeats=7):
    programs = Path(environment).absolute() / "bin"
    if not (programs / "python").exists():
        raise Missing("needs CADET: make bench-peers")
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


def one_column(name, column, environment, elements, to_beat):
    reference = np.array(run_cadet(environment, column, 128, 1e-9, repeats=1)["outlet"])
    peer, case = run_cadet(environment, column, elements, 1e-5), case_of(column)
    ours, outlet = seconds(lambda: porex.simulate(case).outlet["a"], 7)
    errors = [np.abs(curve - reference).max() for curve in (outlet, peer["outlet"])]
    for key, against in (("call", "CADET's whole call"), ("solver", "CADET's solver alone")):
        yield Row(f"{name}, s", ours, peer[key], against, most=1 if key == to_beat else None)
    yield Row(f"{name}, error", *errors, "CADET")


def beside_cadet(environment=str(ROOT / ".venv-cadet")):
    yield from one_column("linear column", LINEAR, environment, elements=8, to_beat="solver")
    yield from one_column("Langmuir column", LANGMUIR, environment, elements=16, to_beat="call")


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
    for steps in (75, 150, 300):
        taken, outlet = timed(lambda steps=steps: np.array(list(plain_espresso(4 * steps, steps, 1.5))))
        times = np.linspace(0, 1.5, steps + 1)[1:]
        error = np.abs(outlet - reference.concentration("caffeine", times))[times > 1.099].max() / peak
        loop = f"a FiPy loop, step {1.5 / steps:g} s"
        yield Row("espresso, s", ours, taken * case.run.duration / 1.5, loop)
        yield Row("espresso, error over peak", our_error, error, loop)


def memory():
    espresso, resident = porex.load_case(ROOT / "cases/espresso.toml").changed({"run.cells": 512}), []
    cases = [espresso, porex.load_case(ROOT / "cases/filter.toml")]
    for run in range(200):
        porex.simulate(cases[run % 2].changed({"bed.porosity": 0.3 + run / 1000}))
        resident.append(psutil.Process().memory_info().rss / 1e6)
    yield Row("memory after 200 runs, MB", resident[-1], resident[19], "after 20 runs")
    yield Row("most memory in 200 runs, MB", max(resident))


if __name__ == "__main__":
    warnings.simplefilter("ignore", porex.AccuracyWarning)
    harness.main(beside_cadet, beside_fipy, memory)
