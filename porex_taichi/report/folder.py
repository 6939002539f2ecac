"""The result folder of a command that several ranks share."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from porex_fipy.output.folder import result_folder
from porex_fipy.parallel.team import Team


@contextmanager
def leaders_folder(
    team: Team, out: Path, index: str, inputs: Iterable[Path], names: Iterable[str]
) -> Iterator[Path | None]:
    """A `result_folder` on the leader, and None on the others. All learn if it cannot be made or moved."""
    with ExitStack() as stack:
        yield team.on_leader(lambda: stack.enter_context(result_folder(out, index, inputs, names)), None)
        team.from_leader(stack.close)
