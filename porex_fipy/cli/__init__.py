"""The `porex` command. Each subcommand imports the solver only when it runs, so that --help is quick."""

from collections.abc import Callable

from porex_fipy.cli import compare, examples, fit, new, run, sweep
from porex_fipy.runtime.console import make_app, run_app

app = make_app("Predict what a liquid takes out of, or leaves in, a porous bed.", parallel=["run"])
_COMMANDS: list[Callable[..., None]] = [
    new.new,
    examples.examples,
    run.run,
    fit.fit,
    sweep.sweep,
    compare.compare,
]
for command in _COMMANDS:
    app.command()(command)


def main() -> None:
    run_app(app)
