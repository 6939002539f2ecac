"""`porex-lbm run` on one and on two single-threaded ranks.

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

import harness
from harness import Row
from launching import bandwidth, launch, require_mpi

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


def measure(folder, bed, ranks, shape, steps):
    case = folder / "case.toml"
    case.write_text(CASE.format(shape=shape, steps=steps, every=steps // 4) + BEDS[bed], encoding="utf-8")
    run = launch([__file__, "run", case, "--out", folder / "out", "--threads", 1], ranks)
    summary = json.loads((folder / "out" / "summary.json").read_text(encoding="utf-8"))
    seconds = json.loads(run.output.splitlines()[-1]) | {"command": run.seconds}
    return seconds, run.peak_bytes, summary["geometry"]["porosity"] * math.prod(shape)


def compare(bed):
    require_mpi()
    yield (memory := bandwidth())
    most = 1 / min(TARGET, memory.ours / memory.peer)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure(folder, "box", 2, [16, 8, 8], 40)  # fills Taichi's cache of kernels
        tiny, [idle_bytes], _ = measure(folder, "box", 1, [16, 8, 8], 40)
        (one, alone, nodes), (two, each, _) = (measure(folder, bed, ranks, SHAPE, STEPS) for ranks in (1, 2))
    yield Row("a tiny case, s", tiny["command"])
    yield Row("a tiny case, peak memory, MB", idle_bytes / 1e6)
    yield Row(f"{bed} of {' × '.join(map(str, SHAPE))} voxels, fluid nodes", nodes)
    for part in one:
        label = f"command, {STEPS} steps of each, s" if part == "command" else f"{part}, ns a node and step"
        scale = 1 if part == "command" else 1e9 / nodes
        yield Row(f"{bed}, {label}", two[part] * scale, one[part] * scale, "one rank", most=most)
    for rank, peak in enumerate(each):
        yield Row(f"{bed}, peak memory of rank {rank}, MB", peak / 1e6, alone[0] / 1e6, "one rank")
    per_node = [(peak - idle_bytes) / nodes * ranks for ranks, peak in ((2, max(each)), (1, alone[0]))]
    yield Row(f"{bed}, beyond a tiny case, bytes a node", *per_node, "one rank")


def pack():
    yield from compare("pack")


def box():
    yield from compare("box")


if __name__ == "__main__" and sys.argv[1:2] == ["run"]:
    timed_command()
elif __name__ == "__main__":
    harness.main(pack, box)
