"""What a user is told about compiling, from a command or a script alike."""

import sys

from porex_fipy.machine.ranks import launched_rank

COMPILING = "Compiling porex's solver for this machine, in up to half a minute. Later runs start at once."
NO_ROOM = "warning: the compiled solver cannot be kept. Set NUMBA_CACHE_DIR to a folder with room for it"
said: set[str] = set()


def say_once(line: str) -> None:
    if line not in said and not launched_rank():
        said.add(line)
        print(line, file=sys.stderr, flush=True)
