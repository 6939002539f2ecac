import os
import sys
import time
import warnings

import pytest

from porex_fipy.runtime import second_core
from porex_fipy.runtime.second_core import meanwhile

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere porex does not fork")


@pytest.fixture(autouse=True)
def forking(monkeypatch):
    monkeypatch.setattr(second_core, "_can_fork", lambda: True)


@pytest.mark.parametrize("may_fork", [True, False])
def test_the_job_is_done_by_the_end(tmp_path, may_fork):
    with meanwhile(lambda: (tmp_path / str(os.getpid())).touch(), may_fork):
        pass
    [written] = tmp_path.iterdir()
    assert (written.name != str(os.getpid())) == may_fork


def test_its_error_and_its_warning_reach_the_user(tmp_path):
    with pytest.raises(FileNotFoundError), meanwhile((tmp_path / "absent/file").touch, True):
        pass
    with (
        pytest.warns(UserWarning, match="boxes") as heard,
        meanwhile(lambda: warnings.warn("boxes", stacklevel=1), True),
    ):
        pass
    assert len(heard) == 1


def test_an_interruption_ends_the_copy():
    import psutil

    before = psutil.Process().children()
    with pytest.raises(KeyboardInterrupt), meanwhile(lambda: time.sleep(1000), True):
        raise KeyboardInterrupt
    assert psutil.Process().children() == before
