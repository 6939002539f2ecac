"""Keeps compiled kernels on disk, each in a file that is named after all that went into it.

Numba's own cache misses changes in what a kernel calls, fails on a damaged file or a full disk, and sets up
the whole compiler before it loads anything.
"""

import hashlib
import multiprocessing
import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from inspect import unwrap
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from porex_fipy.machine import caches
from porex_fipy.machine.disk import try_lock
from porex_fipy.machine.notices import COMPILING, NO_ROOM, say_once

_PATIENCE = 120.0  # seconds to wait for another process, which may have been suspended
_IRRELEVANT = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
_CONSTANT = int | float | complex | str | bytes | frozenset | slice | np.generic | np.dtype | np.ufunc | type


def keep_on_disk(dispatcher: Dispatcher, recipe: bytes) -> None:
    """Have `dispatcher` compile only what no process has before. `recipe` is the source of its options."""
    compile_anew = dispatcher.compile

    @global_compiler_lock
    def load_or_compile(signature: object) -> object:
        kinds = tuple(sigutils.normalize_signature(signature)[0])
        if kinds in dispatcher.overloads:
            return dispatcher.overloads[kinds].entry_point
        if not _load(dispatcher, name := _name(dispatcher, kinds, recipe)):
            if not multiprocessing.parent_process():  # a pool's workers that only wait keep quiet
                say_once(COMPILING)
            with _turn(name):
                if not _load(dispatcher, name):
                    say_once(COMPILING)
                    compile_anew(signature)
                    _save(dispatcher.overloads[kinds], name)
        return dispatcher.overloads[kinds].entry_point

    dispatcher.compile = load_or_compile


def _load(dispatcher: Dispatcher, name: str) -> bool:
    if (data := caches.read(name)) is None:
        return False
    context = dispatcher.targetctx
    result = compiler.CompileResult._rebuild(context, *pickle.loads(data))
    context.insert_user_function(result.entry_point, result.fndesc, [result.library])
    dispatcher.add_overload(result)
    return True


def _save(result: compiler.CompileResult, name: str) -> None:
    assert not result.library.has_dynamic_globals, "a kernel must not hold an address of this process"
    if not caches.write(name, serialize.dumps(result._reduce())):
        say_once(NO_ROOM)


@contextmanager
def _turn(name: str) -> Iterator[None]:
    """One process compiles while the others wait. Without locks each does, which only takes longer."""
    with ExitStack() as stack:
        if folder := caches.writable_folder():
            with suppress(OSError):
                lock, end = folder / f"{name}.lock", time.monotonic() + _PATIENCE
                handle = stack.enter_context(lock.open("ab")).fileno()
                while try_lock(handle) is False and time.monotonic() < end:
                    time.sleep(0.05)
        yield


def _name(dispatcher: Dispatcher, kinds: tuple, recipe: bytes) -> str:
    settings = [item for item in os.environ.items() if item[0][:6] == "NUMBA_" and item[0] not in _IRRELEVANT]
    tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__, sorted(settings)
    processor = dispatcher.targetctx.codegen().magic_tuple()
    words = [tools, processor, *_layouts(kinds), *_contents(dispatcher.py_func, set())]
    digest = hashlib.sha256(recipe + Path(__file__).read_bytes() + repr(words).encode())
    return f"{dispatcher.py_func.__name__.strip('_')}-{digest.hexdigest()[:32]}"


def _layouts(kinds: tuple) -> Iterator[object]:
    """Numba's names of the arguments' types, and the classes and fields of named tuples, which they lack."""
    for kind in kinds:
        yield str(kind), repr(getattr(kind, "instance_class", "")), getattr(kind, "fields", "")
        yield from _layouts(getattr(kind, "types", ()))


def _contents(value: object, seen: set[FunctionType], names: tuple[str, ...] = ()) -> Iterator[object]:
    """What the compiler reads of a value: of a function its code, and all that the code `names`."""
    if isinstance(function := unwrap(value) if callable(value) else None, FunctionType):
        options = [item for item in getattr(value, "__dict__", {}).items() if isinstance(item[1], int | dict)]
        yield function.__module__, function.__qualname__, [item for item in options if item[0][:2] != "__"]
        if function not in seen and not function.__module__.startswith(("numpy", "numba")):
            seen.add(function)
            names = _names(function.__code__)
            used = [function.__globals__[name] for name in names if name in function.__globals__]
            enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
            yield from _contents((function.__code__, function.__defaults__, *used, *enclosed), seen, names)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_argcount
        yield from _contents(value.co_consts, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        members = [vars(value).get(name) for name in names]
        yield from _contents(tuple(member for member in members if not isinstance(member, ModuleType)), seen)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", "")
        for member in value:
            yield from _contents(member, seen, names)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, _CONSTANT):
        yield value, getattr(value, "_fields", "")
    else:
        yield type(value), getattr(value, "__name__", "")


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that code uses, also in the functions that it defines."""
    nested = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return sum(nested, code.co_names)
