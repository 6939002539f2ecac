"""The result folder of a command that several ranks share."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from porex_fipy.files.results.folder import result_folder
from porex_fipy.runtime.communicator import Communicator


@contextmanager
def root_folder(
    comm: Communicator, out: Path, index: str, inputs: Iterable[Path], names: Iterable[str]
) -> Iterator[Path | None]:
    """A `result_folder` on the root, and None on the others. All learn if it cannot be made or moved."""
    with ExitStack() as stack:
        yield comm.on_root(lambda: stack.enter_context(result_folder(out, index, inputs, names)), None)
        comm.from_root(stack.close)
