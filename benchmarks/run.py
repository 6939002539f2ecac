"""Run benchmarks, each in a process of its own, and print one table. `make bench` calls this.

python benchmarks/run.py [NAME[:WORD,...] ...]

With no name it runs all. A word is one of the script's parts, or a setting: mesh:beside_fipy,side=32.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import ROWS_FILE, no_figure, print_table


def scripts():
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return {path.stem: path for path in paths if "\n    harness.main(" in path.read_text(encoding="utf-8")}


def rows_of(script, words):
    print(f"Running {script.stem}", file=sys.stderr, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "rows.json")
        done = subprocess.run([sys.executable, script, *words], env=os.environ | {ROWS_FILE: str(file)})
        rows = json.loads(file.read_text(encoding="utf-8")) if file.exists() else []
    if done.returncode:
        rows.append([script.stem, *no_figure("", f"FAILED with status {done.returncode}; see above")])
    return rows


def main(requests):
    known, rows = scripts(), []
    chosen = [request.partition(":") for request in requests or known]
    for name, _, _ in chosen:
        if name not in known:
            sys.exit(f'error: there is no benchmark "{name}". The choices are: {", ".join(known)}')
    try:
        for name, _, words in chosen:
            rows += rows_of(known[name], words.replace(",", " ").split())
    finally:
        status = print_table(rows)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
