"""`porex-lbm run` on one and on two single-threaded ranks. Exits with 1 if a target is missed.

    make mpi
    python benchmarks/ranks_lattice.py [pack] [box]

Two ranks must be 1.6 times as fast as one, or gain as much as the memory's bandwidth does. The stepping
is timed within the command, which also starts, compiles, builds the geometry and writes two frames.
"""

import json
import math
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from launching import bandwidth, launch

SHAPE, STEPS, TARGET = [256, 128, 128], 1000, 1.6
CASE = """
units = "lattice"
domain.shape = {shape}
flow = {{darcy_flux = 0.005, tolerance = 1e-12, max_steps = {steps}}}
run = {{duration = {steps}, output_every = {every}, frames = 1}}
solutes.dye.diffusivity = 0.02
solutes.dye.inlet = 1
"""
BEDS = {
    "pack": """
grains = {porosity = 0.42, radius = [8, 12]}
solutes.dye.pools.grains = {transfer_coefficient = 1e-4, initial = 1}
""",
    "box": 'domain.sides = "walls"',
}


def timed_command():
    """Runs the command, and prints each solver's seconds a step. A first launch compiles, and is left out."""
    from porex_fipy.runtime.launch import world

    comm, seconds, steps = world(), Counter(), Counter()
    from porex_taichi.cli import main
    from porex_taichi.lattice.kernels.stepper import Stepper

    def timed(stepper, *arguments, untimed=Stepper._launch):
        start, taken = time.perf_counter(), untimed(stepper, *arguments)
        solver = "flow" if "flow" in stepper._rules.collide.__module__ else "solute"
        if stepper.steps:
            seconds[solver] += time.perf_counter() - start
            steps[solver] += taken
        return taken

    Stepper._launch = timed
    try:
        main()
    finally:
        if comm.is_root:
            print(json.dumps({solver: seconds[solver] / steps[solver] for solver in steps}))


def measure(folder, bed, ranks, shape=SHAPE, steps=STEPS):
    case = folder / "case.toml"
    case.write_text(CASE.format(shape=shape, steps=steps, every=steps // 4) + BEDS[bed], encoding="utf-8")
    run = launch([__file__, "run", case, "--out", folder / "out", "--threads", 1], ranks)
    summary = json.loads((folder / "out" / "summary.json").read_text(encoding="utf-8"))
    seconds = json.loads(run.output.splitlines()[-1]) | {"command": run.seconds}
    return seconds, run.peak_bytes, summary["geometry"]["porosity"] * math.prod(shape)


def compare(folder, bed, least, idle_bytes):
    (one, alone, nodes), (two, each, _) = (measure(folder, bed, ranks) for ranks in (1, 2))
    print(f"\n{bed}: {' × '.join(map(str, SHAPE))} voxels, {nodes / 1e6:.2f} million fluid nodes, f32")
    print(f"  {'':34}{'1 rank':>8}{'2 ranks':>9}{'ratio':>7}")
    for part in one:
        label = f"command, {STEPS} steps of each, s" if part == "command" else f"{part}, ns a node and step"
        scale, ratio = 1 if part == "command" else 1e9 / nodes, one[part] / two[part]
        verdict = f"{'meets' if ratio >= least else 'MISSES'} {least:.2f}"
        print(f"  {label:34}{one[part] * scale:8.2f}{two[part] * scale:9.2f}{ratio:7.2f} {verdict}")
    print(f"  {'peak memory, MB':34}{alone[0] / 1e6:8.0f}{' + '.join(f'{b / 1e6:.0f}' for b in each):>12}")
    per_node = [(peak - idle_bytes) / nodes * ranks for ranks, peak in ((1, alone[0]), (2, max(each)))]
    print(f"  {'beyond a tiny case, bytes a node':34}{per_node[0]:8.0f}{per_node[1]:9.0f}")
    return all(one[part] / two[part] >= least for part in one)


def main(beds):
    one, two = bandwidth(1), bandwidth(2)
    print(f"bandwidth: {one:.1f} GB/s for one process and {two:.1f} GB/s for two, or {two / one:.2f} times")
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), "box", 2, [16, 8, 8], 40)  # fills Taichi's cache of kernels
        seconds, [idle_bytes], _ = measure(Path(folder), "box", 1, [16, 8, 8], 40)
        print(f"a tiny case takes {seconds['command']:.1f} s and {idle_bytes / 1e6:.0f} MB")
        verdicts = [compare(Path(folder), bed, min(TARGET, two / one), idle_bytes) for bed in beds]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(timed_command() if sys.argv[1:2] == ["run"] else main(sys.argv[1:] or BEDS))
