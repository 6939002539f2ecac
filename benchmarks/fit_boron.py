"""The wall time of the whole boron fit, beside that of `porex run` on the same case."""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
from harness import ROOT, Row, data, timed

CASE = ROOT / "cases" / "boron.toml"
RATE = "solutes.boron.pools.soil.rate"
RETARDATION, PARTITION = "solutes.boron.retardation", "solutes.boron.pools.soil.partition"
PUBLISHED = {"β": 0.5776, "ω": 0.7018}
MOST_SECONDS = 10
REPEATS = 3


def seconds(*arguments: object) -> float:
    line = [sys.executable, "-m", "porex_fipy", *map(str, arguments)]
    return timed(lambda: subprocess.run(line, check=True, capture_output=True))[0]


def boron():
    table = data("columns/boron.csv")
    with tempfile.TemporaryDirectory() as out:
        keys = ["--vary", RATE, "--total", f"{RETARDATION}+{PARTITION}"]
        run = seconds("run", CASE, "--out", out)
        fits = [seconds("fit", CASE, table, *keys, "--out", out) for _ in range(REPEATS)]
        report = json.loads(Path(out, "fit.json").read_text(encoding="utf-8"))
    values = {key: estimate["value"] for key, estimate in report["parameters"].items()}
    found = {"β": values[RETARDATION] / 3.9, "ω": values[RATE] * 30 / 15.4}
    for name, value in found.items():
        yield Row(name, value, PUBLISHED[name], "published", least=0.98, most=1.02)
    median = statistics.median(fits)
    yield Row(f"porex fit, median of {REPEATS}, s", median, most=MOST_SECONDS)
    yield Row(f"porex fit, median of {REPEATS}, s", median, run, "porex run")
    yield Row(f"porex fit, slowest of {REPEATS}, s", max(fits))
    yield Row("runs in a fit", report["numerics"]["boron"]["runs"])


if __name__ == "__main__":
    harness.main(boron)
