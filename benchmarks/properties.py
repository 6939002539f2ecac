"""Time and memory of `porex-lbm properties` on Berea sandstone, beside lbmpy in the same run.

python benchmarks/properties.py [timing] [converged] [plain]

The default is timing. converged solves to 1e-5, and plain marches the lattice from rest; both take minutes.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from lattice_peer import Lbmpy

DATA = Path(os.environ.get("POREX_DATA", Path(__file__).parents[2] / "shared" / "data"))
BEREA = DATA / "images" / "berea.npz"
PEER_STEPS, TIMED_STEPS = 3000, 40


def command(*options):
    """Seconds, peak gigabytes and figures of the whole command, from start-up to the last file."""
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        arguments = [BEREA, "--voxel-size", "5.345 um", "--pore", "1", "--axis", "0", "--out", out, *options]
        child = subprocess.Popen(
            [sys.executable, "-m", "porex_taichi", "properties", *arguments], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        assert status == 0
        return seconds, usage.ru_maxrss * 1024 / 1e9, json.loads(Path(out, "properties.json").read_text())


def report(label, seconds, gigabytes, figures):
    iterations = figures["convergence"]["permeability"]["iterations"]
    darcy = figures["permeability_darcy"]
    print(
        f"{label}: {darcy:.5f} darcy, {iterations} iterations, {seconds:.1f} s, {gigabytes:.2f} GB",
        flush=True,
    )


def peer_seconds():
    peer = Lbmpy(200, np.dtype(np.float32))
    peer.mlups(4)
    mlups = max(peer.mlups(TIMED_STEPS) for _ in range(3))
    seconds = PEER_STEPS * 200**3 / mlups / 1e6
    print(f"lbmpy: {mlups:.0f} MLUPS, best of 3 × {TIMED_STEPS} steps, so {seconds:.1f} s for {PEER_STEPS}")
    return seconds


def timing():
    whole = command()  # first, because a child's peak memory counts its parent's
    report("the whole command", *whole)
    print(f"time over lbmpy's: {whole[0] / peer_seconds():.2f}")


def converged():
    report("tolerance 1e-5", *command("--only", "permeability", "--tolerance", "1e-5"))


def plain(every=100):
    """March the mirrored rock from rest, at the default τ, to within 1 % of its steady flux."""
    import porex_taichi as lbm
    from porex_taichi.steady.krylov import SolverControl
    from porex_taichi.steady.space import PoreSpace

    solid = ~lbm.read_image(BEREA)
    steady = PoreSpace.of(lbm.Geometry(solid, side_walls=True)).solve_flow(SolverControl())
    rock = lbm.Geometry(np.concatenate([solid, solid[::-1]]), periodic_x=True, side_walls=True)
    flow, error = lbm.Flow(rock, viscosity=0.1, force=1e-5, magic=1 / 4, inertia=False), np.inf
    while abs(error) > 0.01:
        flow.advance(max(every, flow.steps // 10 // every * every))
        permeability = flow.fields()[0][..., 0].mean(dtype=float) * 0.1 / 1e-5
        error = permeability / (steady.permeability + steady.leak) - 1
        print(f"plain run: {100 * error:+.2f} % after {flow.steps} steps", flush=True)


if __name__ == "__main__":
    for study in (timing, converged, plain):
        if study.__name__ in (sys.argv[1:] or ["timing"]):
            study()
