import os
import sys
import tempfile
from pathlib import Path

import pytest

from porex_fipy.machine import caches

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the caches lie in other places")


@pytest.fixture
def places(tmp_path, monkeypatch):
    """The variables that porex sets, given only these."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(caches, "_spare", caches._spare.__wrapped__)

    def provide(**given):
        monkeypatch.setattr(os, "environ", {name: str(value) for name, value in given.items()})
        caches.provide_for_matplotlib()
        caches.provide_for_taichi()
        return {name: Path(value) for name, value in os.environ.items() if name not in given}

    return provide


def test_a_usable_place_is_kept(places, tmp_path):
    assert places(HOME=tmp_path) == {}
    assert places(XDG_CACHE_HOME=tmp_path / "a", XDG_CONFIG_HOME=tmp_path / "b") == {}


def test_a_missing_home_is_not_made(places, tmp_path):
    spare = tmp_path / f"porex-cache-{os.getuid()}"
    assert places(HOME=tmp_path / "absent") == {"MPLCONFIGDIR": spare / "matplotlib", "XDG_CACHE_HOME": spare}
    assert list(tmp_path.iterdir()) == [spare]


def test_compiled_kernels_are_not_kept_where_others_can_write(places, tmp_path):
    (shared := tmp_path / f"porex-cache-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    spare = places()["XDG_CACHE_HOME"]
    assert spare != shared and spare.stat().st_mode & 0o777 == 0o700
