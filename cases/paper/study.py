"""What every study of the paper shares: its folder, its figure, its table of numbers, and its verdict."""

import json
import sys
from contextlib import contextmanager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

HERE = Path(__file__).parent


def folder(name):
    """out/paper/NAME, or NAME in the folder that the command line gives."""
    path = Path(sys.argv[1] if len(sys.argv) > 1 else "out/paper", name)
    path.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def figure(path, size=(5.0, 3.4)):
    """Yield a figure of `size` inches, and then save it."""
    with rc_context(fname=HERE / "paper.mplstyle"):
        drawing = Figure(figsize=size, layout="constrained")
        yield drawing
        drawing.savefig(path)


def report(out, title, tables, checks):
    """Print and save `tables`, each a list of rows. The script fails unless all `checks` hold."""
    numbers = {"format_version": 1, "title": title, **tables, "checks": checks}
    text = json.dumps(numbers, indent=2, default=lambda array: array.tolist())
    (out / "numbers.json").write_text(text + "\n", encoding="utf-8")
    lines = ["", title]
    for name, rows in tables.items():
        cells = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines += [f"  {name}:", *("    " + "  ".join(map(str.rjust, row, widths)) for row in cells)]
    lines += [f"  {'holds' if held else 'FAILS'}: {claim}" for claim, held in checks.items()]
    print(*lines, f"  The figure is {out / 'figure.png'}", sep="\n", flush=True)
    if not all(checks.values()):
        sys.exit(1)


def percent(value, expected):
    return 100 * (value / expected - 1)


def _cell(value):
    return value if isinstance(value, str) else f"{float(f'{value:.4g}'):g}"
