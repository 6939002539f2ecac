"""Runs or resumes several cases in one launch, since starting takes longer than they do.

    run_each.py OUT CASE...

OUT/CASE.json gets each rank's error message. For a case named "large" it also gets each rank's peak of
traced memory; that one runs on two threads, with every checkpoint, and too large for one rank to address.
"""

import json
import sys
import tracemalloc
from pathlib import Path
from unittest.mock import patch

from porex_fipy.errors import InputError, Stopped
from porex_fipy.runtime.launch import world
from porex_taichi.cli import app


def run(case, out, *options):
    try:
        app(["run", str(case), "--out", str(out / case.stem), "--resume", *options], standalone_mode=False)
    except (Stopped, InputError) as error:
        return str(error).splitlines()[0]
    return None


def report(case, out):
    if case.stem == "crowded":
        with patch("porex_fipy.runtime.memory.available_memory", lambda: 10e6):
            return {"error": run(case, out)}
    if case.stem != "large":
        return {"error": run(case, out)}
    with patch("porex_taichi.lattice.kernels.nodes.MAX_NODES", 200_000):
        tracemalloc.start()
        error = run(case, out, "--threads", "2", "--checkpoint-every", "0")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return {"error": error, "peak": peak}


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir(exist_ok=True)
    for case in map(Path, sys.argv[2:]):
        if reports := world().gather(report(case, out)):
            (out / f"{case.stem}.json").write_text(json.dumps(reports), encoding="utf-8")
