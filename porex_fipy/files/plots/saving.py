"""A figure into its files, without the work that Matplotlib would repeat or waste."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A font's rules for placing letters. A PDF has its letters placed, and cutting these down is slow.
_TYPESETTING_TABLES = ["GDEF", "GPOS", "GSUB", "MATH", "kern"]


def save(drawing: Figure, paths: Sequence[Path]) -> None:
    for path in paths:
        _settle_layout(drawing)
        if path.suffix == ".pdf":
            with _without_typesetting_tables():
                # Without a date, the same results have the same checksums.
                drawing.savefig(path, metadata={"CreationDate": None})
        else:
            drawing.savefig(path, pil_kwargs={"compress_level": 3})


def _settle_layout(drawing: Figure) -> None:
    """Otherwise each file would be laid out anew, in a drawing of its own that is thrown away."""
    from matplotlib import rcParams
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    if drawing.axes and (engine := drawing.get_layout_engine()):
        FigureCanvasAgg(drawing)  # which keeps the sizes of the texts
        drawing.set_dpi(rcParams["savefig.dpi"])
        with suppress(ValueError):  # as Matplotlib does, where there is no room
            engine.execute(drawing)
        drawing.set_layout_engine(None)


@contextmanager
def _without_typesetting_tables() -> Iterator[None]:
    """Matplotlib has no option for this, so it goes through fontTools' default."""
    from fontTools.subset import Options

    dropped = getattr(Options, "_drop_tables_default", [])
    usual = dropped[:]
    dropped += _TYPESETTING_TABLES
    try:
        yield
    finally:
        dropped[:] = usual
