"""A whole `porex run` in a new process: its time and its peak memory."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from harness import ROOT, peak_megabytes


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """Never less than the peak of the process that measures it, which a child inherits."""


def porex_run(case, code=ROOT, **variables):
    """With the porex in `code`, and these `variables` in its environment."""
    environment = os.environ | {"PYTHONPATH": str(code)} | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed porex has its bytecode
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+", encoding="utf-8") as said:
        line = [sys.executable, "-P", "-m", "porex_fipy", "run", case, "--out", Path(folder, "out")]
        start = time.perf_counter()
        with subprocess.Popen(line, env=environment, stdout=subprocess.DEVNULL, stderr=said) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            said.seek(0)
            raise RuntimeError(f"porex run {case} failed: {said.read()}")
    return Cost(seconds, peak_megabytes(usage))


def alternating(commands, repeats):
    """The median Cost of each, after a round that fills the caches. They take turns, to share any drift."""
    rounds = [[command() for command in commands] for _ in range(repeats + 1)][1:]
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True)]
