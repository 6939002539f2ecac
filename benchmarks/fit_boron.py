"""The wall time of the whole boron fit, beside that of `porex run` on the same case.

python benchmarks/fit_boron.py DATA_FOLDER
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CASE = Path(__file__).parent.parent / "cases" / "boron.toml"
RATE = "solutes.boron.pools.soil.rate"
RETARDATION, PARTITION = "solutes.boron.retardation", "solutes.boron.pools.soil.partition"
PUBLISHED = {"β": 0.5776, "ω": 0.7018}
MOST_SECONDS = 10
REPEATS = 3


def seconds(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "porex_fipy", *map(str, arguments)], check=True, capture_output=True
    )
    return time.perf_counter() - start


def main(data: Path) -> bool:
    with tempfile.TemporaryDirectory() as out:
        keys = ["--vary", RATE, "--total", f"{RETARDATION}+{PARTITION}"]
        run = seconds("run", CASE, "--out", out)
        fits = [
            seconds("fit", CASE, data / "columns" / "boron.csv", *keys, "--out", out) for _ in range(REPEATS)
        ]
        report = json.loads(Path(out, "fit.json").read_text(encoding="utf-8"))
    values = {key: estimate["value"] for key, estimate in report["parameters"].items()}
    found = {"β": values[RETARDATION] / 3.9, "ω": values[RATE] * 30 / 15.4}
    misses = {name: found[name] / PUBLISHED[name] - 1 for name in found}
    for name, value in found.items():
        print(f"{name} = {value:.4f}, {misses[name]:+.2%} from the published {PUBLISHED[name]}")
    median = statistics.median(fits)
    print(
        f"porex fit: {median:.1f} s (median of {REPEATS}, slowest {max(fits):.1f} s) for "
        f"{report['numerics']['boron']['runs']} runs, {median / run:.2f} times the {run:.1f} s of porex run"
    )
    return median <= MOST_SECONDS and max(map(abs, misses.values())) <= 0.02


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.exit(0 if main(Path(sys.argv[1])) else "The target is missed.")
