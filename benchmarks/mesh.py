"""A heterogeneous 3D extraction beside the release and a plain FiPy loop, and its cost against size."""

import os
import resource
import subprocess
import sys
import time

import fipy
import harness
import numpy as np
from harness import Row, in_process, in_release, timed

import porex_fipy as porex

DURATION, RATE, DISPERSION = 30.0, 0.05, 1e-9


def extraction(side, duration=DURATION, **run):
    """The paper's espresso in a 1 cm cube whose permeability is log-normal."""
    permeability = {"median": 1e-14, "log_std": 1.0, "correlation_length": "1.5 mm", "seed": 1}
    pool = {"rate": RATE, "initial": 70.0}
    return porex.Case(
        bed={
            "mesh": {"size": [0.01] * 3, "cells": [side] * 3},
            "porosity": 0.5,
            "permeability": permeability,
        },
        flow={"darcy_flux": 0.005, "start": "dry"},
        solutes={"caffeine": {"dispersion": DISPERSION, "pools": {"grains": pool}}},
        run={"duration": duration, "output_every": 0.5, **run},
    )


def plain_loop(case, dt, steps):
    """The outlet over the wetted faces after each step, and the seconds that a step takes."""
    from porex_fipy.solvers.darcy.bed import prepare_bed

    bed = prepare_bed(case)
    mesh, faces = bed.mesh.fipy, bed.mesh.faces
    flows = bed.unit_flows * bed.flow.values[0]
    flux = fipy.FaceVariable(mesh=mesh, rank=1, value=flows / faces.areas**2 * faces.area_vectors)
    liquid, arrival = fipy.CellVariable(mesh=mesh), porex.ArrivalTime(mesh, flux, 0.5)
    front = porex.Invasion(arrival)
    grains = porex.SolidVariable(liquid, 70.0, rate=RATE, volume_fraction=0.5, wetted=front)
    carried = fipy.ConvectionTerm(flux) + porex.OutletTerm(flux, bed.outlet)
    equation = fipy.TransientTerm(0.5) + carried == fipy.DiffusionTerm(0.5 * DISPERSION) + porex.ExchangeTerm(
        grains
    )
    last, outlet, seconds = faces.first[bed.outlet], [], []
    for _ in range(steps):
        start = time.perf_counter()
        front.advance(dt)
        # FiPy's default, LU, would take minutes a step on the large grid.
        equation.solve(liquid, dt=dt, solver=iterative(fipy.LinearGMRESSolver))
        grains.equation.solve(dt=dt, solver=iterative(fipy.LinearCGSolver))
        seconds.append(time.perf_counter() - start)
        dripping = flows[bed.outlet] * (arrival.exit[last] <= front.age)
        outlet.append(dripping @ liquid.value[last] / max(dripping.sum(), 1e-300))
    return np.array(outlet), np.median(seconds)


def iterative(method):
    return method(tolerance=1e-6, criterion="initial", precon=fipy.JacobiPreconditioner())


def beside_fipy(side=64):
    """Each method is judged against its own answer for short steps, from 1 s on, on a 16³ grid. That
    spares the loop its larger spatial error. Its step for equal error is then timed on the large grid."""
    from porex_fipy.solvers.darcy.bed import prepare_bed

    times = np.arange(1.0, 4.1, 0.5)
    ours, tight = (porex.simulate(extraction(16, tolerance=tolerance)) for tolerance in (1e-3, 1e-5))
    later = ours.time >= 1
    peak = tight.outlet["caffeine"][later].max()
    our_error = np.abs(ours.outlet["caffeine"] - tight.outlet["caffeine"])[later].max() / peak
    coarse, fine = (
        plain_loop(extraction(16), 1 / n, 4 * n)[0][(times * n).astype(int) - 1] for n in (20, 40)
    )
    loop_error = np.abs(coarse - fine).max() / peak  # of the finer, since the loop is first order
    dt = our_error / loop_error / 40
    yield Row("16³, error over peak", our_error, loop_error, "a FiPy loop, step 0.025 s")

    case = extraction(side)
    prepare_bed(case)  # both take the same flow, outside their time
    seconds, steps = timed(lambda: porex.simulate(case).numerics["caffeine"].steps)
    per_step, loop = plain_loop(case, dt, 4)[1], f"a FiPy loop as accurate, step {dt:.4f} s"
    yield Row(f"{side}³, s", seconds, per_step * DURATION / dt, loop)
    yield Row(f"{side}³, steps", steps, DURATION / dt, loop)
    yield Row(f"{side}³, s a step", seconds / steps, per_step, loop)


def whole_run(side):
    """The seconds and the CPU seconds of `simulate` with its Darcy flow, after a warm-up, and the outlet."""
    porex.simulate(extraction(min(side // 2, 24), duration=1.5))
    case, start = extraction(side), time.process_time()
    seconds, result = timed(lambda: porex.simulate(case))
    return seconds, time.process_time() - start, result.outlet["caffeine"].tolist()


def beside_release(side=64):
    """Each has a process of its own, with no limit on its threads."""
    free = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    seconds, busy, outlet = in_process(whole_run, side, environment=free)
    yield Row(f"{side}³, CPU s", busy, seconds, "its s on the clock")
    before, _, expected = in_release(whole_run, side, environment=free)
    yield Row(f"{side}³, s", seconds, before, "the release", most=1 / 3)
    difference = np.abs(np.subtract(outlet, expected)).max() / max(expected)
    yield Row(f"{side}³, outlet's difference from the release, over the peak", difference)


def cost(side, duration):
    """Prints the seconds of a step while the bed wets, and the peak memory of the whole run in MB."""
    stamps = []
    case = extraction(side, duration, time_step=duration / 20)
    porex.simulate(case, progress=lambda _: stamps.append(time.perf_counter()))
    print(np.median(np.diff(stamps)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def scaling(small=46, large=100):
    few, many = (
        map(float, subprocess.check_output([sys.executable, __file__, "--cost", str(side)]).split())
        for side in (small, large)
    )
    against = f"{small}³, with 1/{(large / small) ** 3:.1f} of the cells"
    for figure, ours, peer in zip(("s a step", "peak memory, MB"), many, few, strict=True):
        yield Row(f"{large}³, {figure}", ours, peer, against)


if __name__ == "__main__" and sys.argv[1:2] == ["--cost"]:
    cost(int(sys.argv[2]), 1.0)
elif __name__ == "__main__":
    harness.main(scaling, beside_release, beside_fipy)  # scaling first: a child inherits our peak memory
