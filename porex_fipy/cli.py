"""The `porex` command."""

from porex_fipy.commands.compare import compare
from porex_fipy.commands.examples import examples
from porex_fipy.commands.fit import fit
from porex_fipy.commands.new import new
from porex_fipy.commands.run import run
from porex_fipy.commands.sweep import sweep
from porex_fipy.console import make_app, run_app

app = make_app("Predict what a liquid takes out of, or leaves in, a porous bed.", parallel=["run"])
app.command()(new)
app.command()(examples)
app.command()(run)
app.command()(fit)
app.command()(sweep)
app.command()(compare)


def main() -> None:
    run_app(app)
