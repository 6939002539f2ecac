import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from matplotlib.image import imread

from porex_taichi import load_case, simulate
from porex_taichi.report.picture import Frame

IN_3D = ("[36, 12]", "[36, 9, 8]"), ("[3, 1]", "[3, 1, 1]")


def count_colour(pixels, colour):
    return (np.abs(pixels[..., :3].astype(int) - colour).max(axis=-1) < 3).sum()


def test_a_frame_shows_the_front_while_it_is_inside_and_the_grains_of_its_slice(case_file):
    fronts = []

    def count_front(result):
        if result.is_frame:
            fronts.append(count_colour(Frame(result).draw(), (213, 94, 0)))

    frame = Frame(simulate(load_case(case_file(*IN_3D)), [count_front]))
    assert fronts[1] > 100 and fronts[-1] == 0
    assert count_colour(frame.draw(), (184, 178, 167)) > 10_000
    frame.move_plane(100)  # the last slice passes beside the grains
    assert count_colour(frame.draw(), (184, 178, 167)) < 100


def test_frames_need_no_display_and_replace_earlier_ones(porex_lbm, case_file, tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    for frames in (3, 1):
        status, _ = porex_lbm(
            "view", case_file(("frames = 3", f"frames = {frames}")), "--frames", tmp_path / "film"
        )
        assert status == 0
        assert len(list((tmp_path / "film").glob("*.png"))) == frames + 1


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize("display", ["", "not a display"])
def test_without_a_display_the_command_points_to_frames(display, porex_lbm, case_file, monkeypatch):
    monkeypatch.setenv("DISPLAY", display)
    status, printed = porex_lbm("view", case_file())
    assert status == 2 and "--frames" in printed


@pytest.fixture
def x_server():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "1000x700x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield os.environ | {"DISPLAY": f":{server.stdout.readline().strip()}"}
        server.terminate()


def test_the_keys_of_a_real_window(x_server, case_file, tmp_path):
    def xdotool(*words):
        subprocess.run(["xdotool", *words], env=x_server, check=True, timeout=90, stdout=subprocess.DEVNULL)

    def saved_after(*keys):
        time.sleep(0.3)
        xdotool("key", *keys, "s")
        return imread(tmp_path / viewer.stdout.readline().split()[-1])

    command = [sys.executable, "-m", "porex_taichi", "view", case_file(*IN_3D, ("3000", "3000000"))]
    with subprocess.Popen(command, env=x_server, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as viewer:
        try:
            xdotool("search", "--sync", "--onlyvisible", "--name", "porex-lbm")
            xdotool("mousemove", "300", "300")
            assert (saved_after() != saved_after()).any()  # it runs
            saved_after("space")
            paused = saved_after()
            assert (saved_after() == paused).all()
            assert (saved_after("Up") != paused).any()
            assert (saved_after("Down") == paused).all()
            assert (saved_after("f") != paused).mean() > 0.05
            xdotool("key", "q")
            assert viewer.wait(30) == 0
        finally:
            viewer.kill()
