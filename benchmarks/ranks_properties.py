"""`porex-lbm properties` on one and on two single-threaded MPI ranks, in the same run.

The sample is a generated rock of side³ voxels.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
from harness import Row
from launching import bandwidth, launch, require_mpi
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


def compare(side=260):
    require_mpi()
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.npy"), Path(folder, "large.npy")
        np.save(small, rock(32))
        np.save(large, rock(side))
        idle = run(small, 1)[0].peak_bytes[0]  # this also fills the caches of kernels and fonts
        (one, one_solves, serial), (two, two_solves, split) = run(large, 1), run(large, 2)
    nodes = serial["connected_porosity"] * side**3
    yield Row(f"{side}³, pore voxels that connect", nodes)
    yield Row(f"{side}³, iterations", serial["convergence"]["permeability"]["iterations"])
    yield Row("the figures are the same to the last bit", "yes" if serial | {"ranks": 2} == split else "no")
    yield Row("the solves, s", two_solves, one_solves, "one rank")
    yield Row("the command, s", two.seconds, one.seconds, "one rank")
    yield Row("one rank, µs a pore voxel", one_solves / nodes * 1e6)
    for rank, peak in enumerate(two.peak_bytes):
        yield Row(f"peak memory of rank {rank}, GB", peak / 1e9, one.peak_bytes[0] / 1e9, "one rank")
    each = [sum(peak - idle for peak in done.peak_bytes) / nodes for done in (two, one)]
    yield Row(f"beyond {idle / 1e9:.2f} GB a rank, bytes a pore voxel", *each, "one rank")
    yield bandwidth()


if __name__ == "__main__" and sys.argv[1:2] == ["properties"]:
    timed_command()
elif __name__ == "__main__":
    harness.main(compare)
