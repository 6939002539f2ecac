import threading
import warnings
from functools import partial

import pytest

from porex_fipy.studies.jobs import collecting_warnings, run_all


def test_each_thread_collects_its_own_warnings():
    together = threading.Barrier(2, timeout=60)

    def task(name, _):
        with collecting_warnings() as messages:
            together.wait()
            for message in (name, "both"):
                warnings.warn(message, stacklevel=1)
            together.wait()
        return messages

    with warnings.catch_warnings(action="error"):
        collected = run_all([partial(task, "a"), partial(task, "b")], 2, True, lambda _: None)
    assert collected == [["a", "both"], ["b", "both"]]


def test_ctrl_c_ends_the_runs_in_other_threads():
    def endless(progress):
        while True:
            progress(0.5)

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_all([endless, lambda _: None, endless, endless], 2, True, interrupt)
    assert not any(thread.name.startswith("porex-run") for thread in threading.enumerate())
