"""What the benchmarks share: rows, the table, a stopwatch, and the code of the release.

A benchmark is a script that hands its parts to `harness.main`. A part is a function that yields Rows.
"""

import inspect
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import traceback
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "9d0da24"
ROWS_FILE = "POREX_BENCH_ROWS"  # the variable by which run.py collects the rows
_HEADINGS = ["Benchmark", "Case", "porex", "Peer", "Ratio", "The peer is", "Verdict"]

os.environ["TI_SKIP_VERSION_CHECK"] = "ON"


class Row(NamedTuple):
    """One figure, with its unit in `case`. `against` names the peer, and the ratio is `ours` over `peer`.

    `least` and `most` are targets for the ratio, or for `ours` if there is no peer.
    """

    case: str
    ours: float | str
    peer: float | None = None
    against: str = ""
    least: float | None = None
    most: float | None = None

    def cells(self):
        ratio = self.ours / self.peer if self.peer else None
        judged = self.ours if self.peer is None else ratio
        verdicts = []
        if self.least is not None:
            verdicts.append(f"{'meets' if judged >= self.least else 'MISSES'} ≥ {self.least:.3g}")
        if self.most is not None:
            verdicts.append(f"{'meets' if judged <= self.most else 'MISSES'} ≤ {self.most:.3g}")
        digits = 5 if ratio and abs(ratio - 1) < 0.1 else 3  # near 1, a ratio is read as an error
        numbers = _shown(self.ours), _shown(self.peer), _shown(ratio, digits)
        return [self.case, *numbers, self.against, ", ".join(verdicts)]


class Missing(Exception):
    """A peer or a data set is absent. The message says how to get it."""


def require(module, remedy):
    if not find_spec(module):
        raise Missing(f"needs {module}: {remedy}")


def data_folder():
    return Path(os.environ.get("POREX_DATA", ROOT.parent / "shared" / "data")).resolve()


def data(name):
    """A file of the published data sets, which porex does not ship."""
    path = (data_folder() / name).resolve()
    if not path.exists():
        raise Missing(f"needs {name}: set POREX_DATA to the folder that holds it")
    return path


def timed(work, repeats=1, before=lambda: None):
    """The median seconds of `work`, and its last result. `before` runs each time, off the clock."""
    times = []
    for _ in range(repeats):
        before()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def note(text):
    """Show at once how far a benchmark is. The table comes only at the end."""
    print(text, file=sys.stderr, flush=True)


@contextmanager
def release_code():
    """A temporary folder with the release's source."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise Missing(f"needs the commit {RELEASE}: clone porex with its whole history")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def in_process(function, *arguments, code=ROOT, environment=os.environ):
    """Call a script's `function` in a new process, with the porex in `code`. Values travel as JSON."""
    call = (
        "import json, runpy, sys; f, n, a = json.load(sys.stdin); print(json.dumps(runpy.run_path(f)[n](*a)))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-P", "-c", call],
        input=json.dumps([inspect.getfile(function), function.__name__, arguments]),
        env=environment | {"PYTHONPATH": os.pathsep.join([str(code), str(ROOT / "benchmarks")])},
        text=True,
    )
    return json.loads(printed.splitlines()[-1])


def in_release(function, *arguments, environment=os.environ):
    """`in_process` with the release's porex.

    The script must import there, so it imports any newer name inside the function that uses it.
    """
    with release_code() as code:
        return in_process(function, *arguments, code=code, environment=environment)


def peak_megabytes(usage):
    """From what `getrusage` or `wait4` gives."""
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main(*parts, on_request=()):
    """Run the parts that the command line names, or else all but those `on_request`.

    A word such as side=32 sets that argument of the parts that have it.
    """
    known = {part.__name__: part for part in (*parts, *on_request)}
    takes = {name: inspect.signature(part).parameters for name, part in known.items()}
    defaults = {key: argument.default for arguments in takes.values() for key, argument in arguments.items()}
    chosen, settings = [], {}
    for word in sys.argv[1:]:
        key, _, value = word.partition("=")
        if word in known:
            chosen.append(word)
        elif key in defaults and value:
            settings[key] = type(defaults[key])(value)
        else:
            choices = ", ".join([*known, *(f"{key}={value}" for key, value in defaults.items())])
            sys.exit(f'error: "{word}" is not known here. The choices are: {choices}')
    benchmark, table = Path(sys.argv[0]).stem, []
    for name in chosen or [part.__name__ for part in parts]:
        own = {key: value for key, value in settings.items() if key in takes[name]}
        for cells in _cells(known[name], own):
            table.append([benchmark, *cells])
            note(" | ".join(filter(None, cells)))
            if ROWS_FILE in os.environ:  # at once, so that a crash loses none
                Path(os.environ[ROWS_FILE]).write_text(json.dumps(table), encoding="utf-8")
    if ROWS_FILE not in os.environ:
        sys.exit(print_table(table))


def no_figure(case, reason):
    return [case, "", "", "", "", reason]


def print_table(rows):
    """Print the rows as Markdown, and return the exit status: 1 after a failure or a missed target."""
    widths = [max(map(len, column)) for column in zip(_HEADINGS, *rows, strict=True)]
    widths[-1] = len(_HEADINGS[-1])  # so that one long reason does not wrap every line
    for row in (_HEADINGS, ["-" * width for width in widths], *rows):
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")
    return int(any("MISSES" in row[-1] or "FAILED" in row[-1] for row in rows))


def _cells(part, settings):
    try:
        for row in part(**settings):
            yield row.cells()
    except Missing as missing:
        yield no_figure(part.__name__, str(missing))
    except Exception as error:
        traceback.print_exc()
        yield no_figure(part.__name__, f"FAILED: {type(error).__name__}: {error}".splitlines()[0])


def _shown(value, digits=4):
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.{digits}g}"
