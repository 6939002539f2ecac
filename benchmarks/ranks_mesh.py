"""`porex run` on one and on two single-threaded ranks: a heterogeneous 3D extraction, as in mesh.py.

make mpi
python benchmarks/ranks_mesh.py
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

from launching import bandwidth, launch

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


def compare(options, folder):
    import numpy as np

    case, runs = folder / "case.toml", {}
    case.write_text(CASE.format(**vars(options)), encoding="utf-8")
    for ranks in (1, 2):
        out = folder / str(ranks)
        run = launch([Path(__file__).resolve(), "--command", case, out], ranks)
        stepping = float(run.output.split()[-1])
        steps = json.loads((out / "summary.json").read_bytes())["solutes"]["caffeine"]["grid"]["steps"]
        runs[ranks] = stepping, run.seconds, np.loadtxt(out / "outlet.csv", delimiter=",", skiprows=1)[:, -1]
        memory = " + ".join(f"{peak / 1e9:.2f}" for peak in run.peak_bytes)
        print(f"{ranks} rank(s): {steps} steps in {stepping:.1f} s, command {run.seconds:.1f} s, {memory} GB")
        if ranks == 1:
            cells = options.side**3
            costs = stepping / steps / cells * 1e6, (run.seconds - stepping) / cells * 1e6
            print("  {:.2f} µs a cell and step, and {:.0f} µs a cell before and after".format(*costs))
    stepping, whole = (one / two for one, two in zip(runs[1][:2], runs[2][:2], strict=True))
    print(f"{options.side**3:,} cells: stepping {stepping:.2f} times as fast, the whole command {whole:.2f}")
    print(f"the outlets differ by {np.abs(runs[2][2] - runs[1][2]).max() / runs[1][2].max():.1g} of the peak")
    one, two = bandwidth(1), bandwidth(2)
    print(f"memory bandwidth: {one:.0f} and {two:.0f} GB/s, {two / one:.2f} times")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=80, help="cells along each side")
    parser.add_argument("--frames", type=int, default=20)
    parser.add_argument("--dispersion", type=float, default=1e-9, help="in m²/s; 1e-4 calls for multigrid")
    parser.add_argument("--command", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.command:
        return timed_command(*options.command)
    with tempfile.TemporaryDirectory() as folder:
        return compare(options, Path(folder))


if __name__ == "__main__":
    main()
