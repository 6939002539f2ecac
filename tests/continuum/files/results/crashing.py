"""Writing a result in a child process that is signalled, or whose disk fails, at a chosen step."""

import errno
import json
import os
import signal
from itertools import count

from porex_fipy import InputError
from porex_fipy.files.results.folder import result_folder

RUNS = {
    "earlier": ["a.csv", "stale.csv", "fields/0.vtu", "gone/0.vtu"],
    "later": ["a.csv", "b.csv", "fields/0.vtu"],
}
CALLS = ("mkdir", "open", "link", "replace", "fsync", "unlink", "rmdir")


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def publish(out, run, meanwhile=lambda: None):
    with result_folder(out) as staging:
        write(staging, dict.fromkeys(RUNS[run], run) | {"summary.json": json.dumps({"run": run})})
        meanwhile()


def at_step(step, event, calls=CALLS):
    """Make `event` happen before that call to the file system."""
    steps = count()

    def watched(call):
        def first(*arguments, **options):
            if next(steps) == step:
                event()
            return call(*arguments, **options)

        return first

    for name in calls:
        setattr(os, name, watched(getattr(os, name)))


def fail(number):
    raise OSError(number, os.strerror(number))


def in_child(work):
    """The status of a process that does `work`: 0, 2 for an InputError, or minus the signal."""
    if not (child := os.fork()):
        status = 1
        try:
            work()
            status = 0
        except InputError:
            status = 2
        except KeyboardInterrupt:
            status = 130
        finally:
            os._exit(status)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def signalled(number, step, work, links=True, calls=CALLS):
    def run():
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if not links:
            os.link = lambda *_, **__: fail(errno.EPERM)
        at_step(step, lambda: os.kill(os.getpid(), number), calls)
        work()

    return in_child(run)


def publish_on_a_full_disk(out, step):
    at_step(step, lambda: fail(errno.ENOSPC), ["mkdir", "open", "link", "replace", "fsync"])
    publish(out, "later")
