"""Remembers between runs what a library has answered, where it takes long to load."""

import atexit
import hashlib
import json
from collections.abc import Callable
from functools import cache, wraps
from importlib import metadata
from pathlib import Path
from typing import TypeVar

from porex_fipy.machine import caches

AnswerT = TypeVar("AnswerT")
_MOST_ANSWERS = 1000


def remembered(library: str) -> Callable[[Callable[[str], AnswerT]], Callable[[str], AnswerT]]:
    """For a function of a text that returns JSON's types, and depends only on its own file and `library`."""

    def decorate(function: Callable[[str], AnswerT]) -> Callable[[str], AnswerT]:
        @wraps(function)
        def answer(question: str) -> AnswerT:
            known, key = _known(library, function.__code__.co_filename), f"{function.__name__} {question}"
            if key not in known:
                known[key] = function(question)
            return known[key]

        return answer

    return decorate


@cache
def _known(library: str, source: str) -> dict:
    try:
        stamp = hashlib.sha256(Path(source).read_bytes() + metadata.version(library).encode())
    except (OSError, metadata.PackageNotFoundError):  # in a frozen program
        return {}
    name = f"{library}-{stamp.hexdigest()[:32]}"
    known = json.loads(caches.read(name) or "{}")
    atexit.register(_keep, name, known, len(known))
    return known


def _keep(name: str, known: dict, before: int) -> None:
    if len(known) > before:
        caches.write(name, json.dumps(dict(list(known.items())[-_MOST_ANSWERS:])).encode())
