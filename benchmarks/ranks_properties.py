"""`porex-lbm properties` on one and on two single-threaded MPI ranks, in the same run.

python benchmarks/ranks_properties.py [SIDE]

The sample is a generated rock of SIDE³ voxels, 260 by default.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from launching import bandwidth, launch
from scipy import ndimage

POROSITY, GRAIN = 0.3, 3.0


def rock(side):
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((side,) * 3, np.float32), GRAIN)
    return field < np.quantile(field[::4], POROSITY)


def timed_command():
    """The command itself, which here also prints how long its solves took."""
    from porex_taichi.cli import main
    from porex_taichi.upscaling import measure

    solve = measure._measure

    def timed(*arguments):
        start = time.perf_counter()
        found = solve(*arguments)
        print(time.perf_counter() - start)
        return found

    measure._measure = timed
    main()


def run(image, ranks):
    out = image.with_suffix(f".{ranks}")
    options = ["--voxel-size", "5 um", "--pore", "1", "--axis", "0", "--out", out]
    done = launch([Path(__file__).resolve(), "properties", image, *options], ranks)
    return done, float(done.output.split()[0]), json.loads((out / "properties.json").read_text())


def compare(side):
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.npy"), Path(folder, "large.npy")
        np.save(small, rock(32))
        np.save(large, rock(side))
        idle = run(small, 1)[0].peak_bytes[0]  # this also fills the caches of kernels and fonts
        (one, one_solves, serial), (two, two_solves, split) = run(large, 1), run(large, 2)
    nodes = serial["connected_porosity"] * side**3
    iterations = serial["convergence"]["permeability"]["iterations"]
    print(f"{side}³ voxels, {nodes / 1e6:.2f} million pore voxels that connect, {iterations} iterations")
    print(f"the figures are the same to the last bit: {serial | {'ranks': 2} == split}")
    for name, alone, together in (
        ("the solves", one_solves, two_solves),
        ("the command", one.seconds, two.seconds),
    ):
        print(f"{name}: {alone:.1f} s on one rank, {together:.1f} s on two: {alone / together:.2f} times")
    print(f"one rank solves a pore voxel in {one_solves / nodes * 1e6:.1f} µs")
    for done in (one, two):
        peaks = " + ".join(f"{peak / 1e9:.2f}" for peak in done.peak_bytes)
        each = sum(peak - idle for peak in done.peak_bytes) / nodes
        print(f"peak memory: {peaks} GB, or {each:.0f} bytes a pore voxel beyond {idle / 1e9:.2f} GB a rank")
    alone, together = bandwidth(1), bandwidth(2)
    print(f"memory bandwidth: {alone:.1f} GB/s for one, {together:.1f} for two, {together / alone:.2f} times")


if __name__ == "__main__":
    if sys.argv[1:2] == ["properties"]:
        timed_command()
    else:
        compare(int(sys.argv[1]) if sys.argv[1:] else 260)
