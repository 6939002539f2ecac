"""Time and memory of `porex-lbm properties` on Berea sandstone, beside lbmpy in the same run.

The default is timing. converged solves to 1e-5, and plain marches the lattice from rest; both take minutes.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
from harness import Row, data
from lattice_peer import Lbmpy

BEREA = "images/berea.npz"
PEER_STEPS, TIMED_STEPS = 3000, 40


def command(*options):
    """Seconds, peak gigabytes and figures of the whole command, from start-up to the last file."""
    image = data(BEREA)
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        arguments = [image, "--voxel-size", "5.345 um", "--pore", "1", "--axis", "0", "--out", out, *options]
        child = subprocess.Popen(
            [sys.executable, "-m", "porex_taichi", "properties", *arguments], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        assert status == 0
        return seconds, usage.ru_maxrss * 1024 / 1e9, json.loads(Path(out, "properties.json").read_text())


def report(label, seconds, gigabytes, figures):
    yield Row(f"{label}, permeability, darcy", f"{figures['permeability_darcy']:.5f}")
    yield Row(f"{label}, iterations", figures["convergence"]["permeability"]["iterations"])
    yield Row(f"{label}, s", seconds)
    yield Row(f"{label}, peak memory, GB", gigabytes)


def timing():
    whole = command()  # first, because a child's peak memory counts its parent's
    yield from report("the whole command", *whole)
    peer = Lbmpy(200, np.dtype(np.float32))
    peer.mlups(4)
    mlups = max(peer.mlups(TIMED_STEPS) for _ in range(3))
    against = f"{PEER_STEPS} steps of lbmpy at its best, {mlups:.0f} MLUPS"
    yield Row("the whole command, s", whole[0], PEER_STEPS * 200**3 / mlups / 1e6, against)


def converged():
    yield from report("tolerance 1e-5", *command("--only", "permeability", "--tolerance", "1e-5"))


def plain(every=100):
    """March the mirrored rock from rest, at the default τ, to within 1 % of its steady flux."""
    import porex_taichi as lbm
    from porex_taichi.steady.krylov import SolverControl
    from porex_taichi.steady.space import PoreSpace

    solid = ~lbm.read_image(data(BEREA))
    steady = PoreSpace.of(lbm.Geometry(solid, side_walls=True)).solve_flow(SolverControl())
    rock = lbm.Geometry(np.concatenate([solid, solid[::-1]]), periodic_x=True, side_walls=True)
    flow, error = lbm.Flow(rock, viscosity=0.1, force=1e-5, magic=1 / 4, inertia=False), np.inf
    while abs(error) > 0.01:
        flow.advance(max(every, flow.steps // 10 // every * every))
        permeability = flow.fields()[0][..., 0].mean(dtype=float) * 0.1 / 1e-5
        error = permeability / (steady.permeability + steady.leak) - 1
        yield Row(f"marched for {flow.steps} steps, error, %", 100 * error)


if __name__ == "__main__":
    harness.main(timing, on_request=[converged, plain])
