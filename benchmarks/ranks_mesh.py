"""`porex run` on one and on two single-threaded ranks: a heterogeneous 3D extraction, as in mesh.py."""

import json
import sys
import tempfile
import time
from pathlib import Path

import harness
from harness import Row
from launching import bandwidth, launch, require_mpi

CASE = """
flow = {{darcy_flux = 0.005, start = "dry"}}
run = {{duration = 30, output_every = 0.5, frames = {frames}}}
solutes.caffeine = {{dispersion = {dispersion}, pools.grains = {{rate = 0.05, initial = 70}}}}
[bed]
mesh = {{size = [0.01, 0.01, 0.01], cells = [{side}, {side}, {side}]}}
porosity = 0.5
permeability = {{median = 1e-14, log_std = 1, correlation_length = "1.5 mm", seed = 1}}
"""


def timed_command(case, out):
    """The command itself, which last prints how long the ranks worked together, dealing out included."""
    from porex_fipy.cli import main
    from porex_fipy.runtime.launch import world

    world()
    from porex_fipy.runtime.workers import Workers

    share_out, seconds = Workers.share_out, []

    def timed(*arguments):
        start = time.perf_counter()
        marched = share_out(*arguments)
        seconds.append(time.perf_counter() - start)
        return marched

    Workers.share_out, sys.argv = timed, ["porex", "run", case, "--out", out]
    try:
        main()
    finally:
        print(sum(seconds))


def measure(case, ranks):
    """The run, its seconds of stepping, its steps and its outlet."""
    import numpy as np

    out = case.with_name(str(ranks))
    run = launch([Path(__file__).resolve(), "--command", case, out], ranks)
    steps = json.loads((out / "summary.json").read_bytes())["solutes"]["caffeine"]["grid"]["steps"]
    outlet = np.loadtxt(out / "outlet.csv", delimiter=",", skiprows=1)[:, -1]
    return run, float(run.output.split()[-1]), steps, outlet


def extraction(side=80, frames=20, dispersion=1e-9):
    """`side` is in cells, and `dispersion` in m²/s; 1e-4 calls for multigrid."""
    require_mpi()
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case.toml")
        case.write_text(CASE.format(side=side, frames=frames, dispersion=dispersion), encoding="utf-8")
        one, stepping, steps, outlet = measure(case, 1)
        two, split_stepping, split_steps, split_outlet = measure(case, 2)
    yield Row(f"{side}³, steps", split_steps, steps, "one rank")
    yield Row(f"{side}³, stepping, s", split_stepping, stepping, "one rank")
    yield Row(f"{side}³, the command, s", two.seconds, one.seconds, "one rank")
    for rank, peak in enumerate(two.peak_bytes):
        yield Row(f"{side}³, peak memory of rank {rank}, GB", peak / 1e9, one.peak_bytes[0] / 1e9, "one rank")
    yield Row("one rank, µs a cell and step", stepping / steps / side**3 * 1e6)
    yield Row("one rank, µs a cell before and after", (one.seconds - stepping) / side**3 * 1e6)
    yield Row("difference of the outlets over peak", abs(split_outlet - outlet).max() / outlet.max())
    yield bandwidth()


if __name__ == "__main__" and sys.argv[1:2] == ["--command"]:
    timed_command(*sys.argv[2:])
elif __name__ == "__main__":
    harness.main(extraction)
