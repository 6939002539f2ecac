"""What the `porex` and `porex-lbm` commands share: exit statuses, warnings and the progress bar."""

import atexit
import gc
import io
import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr
from functools import partial
from importlib import metadata
from typing import Annotated

import typer

from porex_fipy.errors import InputError, Stopped
from porex_fipy.machine.caches import provide_for_matplotlib
from porex_fipy.machine.ranks import launched_rank, launched_size
from porex_fipy.runtime.launch import Shutdown, forgo_mpi, world
from porex_fipy.runtime.signals import handling, stop_at_once

FAILED, BAD_INPUT = 1, 2
_QUIET_SECONDS = 0.5
_OBJECTS_PER_COLLECTION = 50_000
_LESS_MEMORY = "Ask for fewer cells, frames or rows, or give the job more memory"


def option(metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=False)


Resume = Annotated[
    bool, typer.Option("--resume", help="Continue from the checkpoint in the results' folder.")
]
CheckpointEvery = Annotated[
    str, typer.Option(metavar="Q", help='The time on the clock between checkpoints, or "never".')
]
CHECKPOINT_EVERY = "10 min"


def make_app(description: str, parallel: Collection[str]) -> typer.Typer:
    """A command with subcommands and --version. Those in `parallel` may be split over MPI ranks."""
    app = typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback(invoke_without_command=True)
    def options(
        context: typer.Context,
        version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    ) -> None:
        if version:
            print(f"porex {metadata.version('porex')}")
            raise typer.Exit
        if launched_size() > 1 and context.invoked_subcommand not in parallel:
            raise InputError(
                f"{context.invoked_subcommand} cannot be split over ranks. Start it without mpiexec"
            )

    return app


def run_app(app: typer.Typer) -> None:
    """Run a command. Bad input gives a message and status 2, and warnings are one plain line."""
    # Imports and plots make many objects that stay, so looking for cycles among them is wasted.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console cannot print every unit
    for command in app.registered_commands:
        command.short_help = (command.callback.__doc__ or "").split("\n")[0]  # or --help cuts it short
    provide_for_matplotlib()
    if launched_size() == 1:
        forgo_mpi()
    if launched_rank():
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    try:
        shutdown = Shutdown(world()) if launched_size() > 1 else None
    except InputError as error:
        time.sleep(5 * bool(launched_rank()))  # or the launcher would end the root before it has spoken
        _tell(f"error: {error}")
        sys.exit(BAD_INPUT)
    message, status = _outcome(app, catch_all=shutdown is not None)
    if status and shutdown:
        shutdown.fail(message, status)
    if message:
        _tell(message)
    sys.exit(status)


def _outcome(app: typer.Typer, catch_all: bool) -> tuple[str, int]:
    """The last message and the exit status."""
    with warnings.catch_warnings(), handling(stop_at_once):
        warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
        try:
            return "", app(standalone_mode=False) or 0
        except InputError as error:
            return f"error: {error}", BAD_INPUT
        except Stopped as stop:
            return str(stop), stop.status
        except MemoryError as error:
            cause = f" ({error})" if str(error) else ""
            return f"error: the memory ran out{cause}. {_LESS_MEMORY}", BAD_INPUT
        except Exception as error:
            if isinstance(error, OSError) and error.filename is not None:
                return f"error: {error.filename}: {error.strerror}", BAD_INPUT
            if hasattr(error, "show"):  # a mistake in the arguments
                with redirect_stderr(io.StringIO()) as usage:
                    error.show()
                return usage.getvalue().rstrip(), getattr(error, "exit_code", BAD_INPUT)
            if not catch_all:
                raise
            return traceback.format_exc().rstrip(), FAILED


def _tell(line: str) -> None:
    if not launched_rank():
        print(line, file=sys.stderr)


class Bar:
    """Call it with the share of the work done."""

    def __init__(self, update: Callable[..., None]) -> None:
        self._update = update

    def __call__(self, share: float) -> None:
        self._update(completed=share)

    def say(self, status: str) -> None:
        """Put this beside the bar."""
        self._update(status=status)


@contextmanager
def progress_bar(description: str, foreseeable: bool = True) -> Iterator[Bar]:
    """On a terminal the bar appears after a moment, even if the work has reported nothing yet.

    It shows the time that is left if the work is `foreseeable`, and else the time that has passed.
    """
    from rich import progress
    from rich.console import Console, RenderableType

    due = time.monotonic() + _QUIET_SECONDS

    class Delayed(progress.Progress):
        def get_renderable(self) -> RenderableType:
            return super().get_renderable() if time.monotonic() >= due else ""

    console = Console(file=sys.stderr)  # the stream itself, which a reader of meshes redirects for a while
    bar = Delayed(
        progress.TextColumn(description),
        progress.BarColumn(20),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn() if foreseeable else progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[status]}"),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    task = bar.add_task(description, total=1.0, status="")
    with bar if console.is_interactive and not launched_rank() else nullcontext():
        yield Bar(partial(bar.update, task))
