"""One look for every plot, without touching Matplotlib's global state."""

from __future__ import annotations

import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from porex_fipy.files.plots.fonts import choose_fonts, warn_of_boxes
from porex_fipy.files.plots.saving import save

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_STYLE: dict = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,  # or a figure could not be rid of its layout engine
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.formatter.limits": (-4, 5),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}


@contextmanager
def figure(*paths: Path, size: tuple[float, float] = (5.0, 3.4)) -> Iterator[Figure]:
    """Yield a figure of `size` inches, and then save it to each of `paths`."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        matplotlib.rcParams["axes.prop_cycle"] = cycler(color=COLOURS)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing = Figure(figsize=size, layout="constrained")
        yield drawing
        undrawable = choose_fonts(drawing)
        save(drawing, paths)
    warn_of_boxes(undrawable)


def load_for_command() -> bool:
    """Load what plots need, and spare all that the process now holds from the search for cycles.

    Returns whether this is the first use of Matplotlib, which then has no font's file open.
    """
    if "matplotlib.figure" in sys.modules:
        return False
    gc.disable()
    try:
        for name in ("figure", "backends.backend_agg", "backends.backend_pdf"):
            import_module(f"matplotlib.{name}")
        gc.freeze()
    finally:
        gc.enable()
    return True


def label(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it from a legend."""
    text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text
