"""The many runs of a fit or a sweep, several at a time.

A column steps without the GIL, so threads serve, and they start at once. A user's rate law holds the GIL and
may keep state, and the runs on a mesh share their caches, so those need processes.
"""

import numbers
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeAlias, TypeVar

from joblib import Parallel, cpu_count, delayed

from porex_fipy.case.case import Case
from porex_fipy.errors import InputError
from porex_fipy.files.text.messages import quoted
from porex_fipy.runtime.launch import forgo_mpi
from porex_fipy.typing import Progress

ResultT = TypeVar("ResultT")
Task: TypeAlias = Callable[[Progress | None], ResultT]
"""A run. It hands its argument to the solver, which is how Ctrl-C reaches a thread."""

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def job_count(jobs: int | None) -> int:
    """By default the cores that this process may use, within its affinity and a container's quota."""
    if jobs is None:
        return cpu_count()
    if not isinstance(jobs, numbers.Real) or not jobs >= 1 or jobs % 1:
        raise InputError(f"jobs must be 1 or more, and whole, but is {quoted(jobs)}")
    # More jobs than cores only take memory. Two still outlive a run that kills its process.
    return min(int(jobs), max(cpu_count(), 2))


def suits_threads(case: Case) -> bool:
    pools = (pool for solute in case.solutes.values() for pool in solute.pools.values())
    return case.bed.mesh is None and not (case.bed.permeability_law or any(pool.rate_law for pool in pools))


def run_all(
    tasks: Sequence[Task[ResultT]], jobs: int, threads: bool, on_done: Callable[[int], None]
) -> list[ResultT | None]:
    """Each task's result, or None if it killed its process. `on_done` gets its number, in this thread."""
    results: list[ResultT | None] = [None] * len(tasks)

    def deliver(number: int, result: ResultT | None) -> None:
        results[number] = result
        on_done(number)

    with _routing_warnings():
        if jobs == 1 or (threads and len(tasks) == 1):
            for number, task in enumerate(tasks):
                deliver(number, task(None))
        else:
            (_in_threads if threads else _in_processes)(tasks, jobs, deliver)
    return results


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Within a task, this stands in for `warnings.catch_warnings`, which acts on all threads at once."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextmanager
def _routing_warnings() -> Iterator[None]:
    show = warnings.showwarning

    def route(message: Warning | str, *details: Any, **named: Any) -> None:
        if (messages := _collected.get()) is None:
            show(message, *details, **named)
        else:
            messages.append(str(message))

    with warnings.catch_warnings():
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = route
        yield


def _in_threads(tasks: Sequence[Task[ResultT]], jobs: int, deliver: Callable[[int, ResultT], None]) -> None:
    abandoned = threading.Event()

    def check(_: float) -> None:
        if abandoned.is_set():
            raise CancelledError

    pool = ThreadPoolExecutor(jobs, "porex-run")
    try:
        futures = {pool.submit(copy_context().run, task, check): number for number, task in enumerate(tasks)}
        for future in as_completed(futures):
            deliver(futures[future], future.result())
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def _in_processes(
    tasks: Sequence[Task[ResultT]], jobs: int, deliver: Callable[[int, ResultT | None], None]
) -> None:
    """joblib starts fresh processes on every platform, and needs no `__main__` guard in the user's script."""
    waiting = dict(enumerate(tasks))

    def run(chosen: list[int]) -> None:
        pool = Parallel(
            jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None, initializer=forgo_mpi
        )
        for number, result in pool(delayed(_in_a_process)(n, waiting[n]) for n in chosen):
            del waiting[number]
            deliver(number, result)

    while waiting:
        try:
            run(list(waiting))
        except BrokenExecutor:
            # A process died, and took the others with it. Running alone shows which task is to blame.
            for number in list(waiting)[:jobs]:
                try:
                    run([number])
                except BrokenExecutor:
                    del waiting[number]
                    deliver(number, None)


def _in_a_process(number: int, task: Task[ResultT]) -> tuple[int, ResultT]:
    with _routing_warnings():
        return number, task(None)
