"""Running a case in front of the user: in a window, or as saved frames."""

import ctypes
import ctypes.util
import os
import sys
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from porex_fipy.errors import InputError
from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import write_json
from porex_fipy.typing import Progress
from porex_taichi.case.case import Case
from porex_taichi.lattice.kernels.taichi_import import ti
from porex_taichi.lattice.limits import DivergedError
from porex_taichi.lattice.result import Result
from porex_taichi.lattice.simulation import simulate
from porex_taichi.report.picture import SIZE, Frame, Overlay

TITLE = "porex-lbm"
_KEYS = "space: pause     F: next field     {}S: save frame     Q: quit"
_IDLE_SECONDS = 0.02
_BETWEEN_FRAMES = 0.03  # seconds of solving; a small case makes outputs faster than they can be drawn
_INDEX = "frames.json"


class WindowClosed(Exception):
    """Ends the run when the user has seen enough."""


class Window:
    """The live view, which opens at the first output. While it is paused, it holds up the run."""

    def __init__(self, overlay: Overlay | None = None) -> None:
        require_display()
        self._overlay = overlay
        self._frame: Frame | None = None
        self._paused = False
        self._shown_at = -_BETWEEN_FRAMES

    def __call__(self, result: Result) -> None:
        if self._frame is None:
            slicing = "up, down: move slice     " if result.geometry.dimensions == 3 else ""
            self._frame = Frame(result, _KEYS.format(slicing), self._overlay)
            self._gui = ti.GUI(TITLE, SIZE)
        if time.monotonic() - self._shown_at > _BETWEEN_FRAMES:
            self._show(self._frame, "")
            self._shown_at = time.monotonic()

    def hold(self, note: str) -> None:
        """Keep the last picture, and its keys, until the user closes the window."""
        if self._frame is not None:
            self._show(self._frame, note)

    def _show(self, frame: Frame, final_note: str) -> None:
        pixels = None
        while True:
            if self._take_keys(frame) or pixels is None:
                frame.note = final_note or ("paused" if self._paused else "")
                pixels = np.ascontiguousarray(frame.draw()[::-1].transpose(1, 0, 2))
            self._gui.set_image(pixels)
            self._gui.show()
            if not (self._paused or final_note):
                return
            time.sleep(_IDLE_SECONDS)

    def _take_keys(self, frame: Frame) -> bool:
        keys = [event.key for event in self._gui.get_events(ti.GUI.PRESS)]
        for key in keys:
            if key == ti.GUI.SPACE:
                self._paused = not self._paused
            elif key.lower() == "f":
                frame.next_field()
            elif key in (ti.GUI.UP, ti.GUI.DOWN):
                frame.move_plane(1 if key == ti.GUI.UP else -1)
            elif key.lower() == "s":
                _save_beside_others(frame)
        if not self._gui.running or {"q", "Q", ti.GUI.ESCAPE, ti.GUI.EXIT} & set(keys):
            raise WindowClosed
        return bool(keys)


def _save_beside_others(frame: Frame) -> None:
    paths = (Path(f"porex_frame_{number:03d}.png") for number in count(1))
    path = next(path for path in paths if not os.path.lexists(path))
    try:
        frame.save(path)
    except OSError as error:
        print(f"warning: cannot save {path.resolve()}: {error.strerror}", file=sys.stderr)
    else:
        print(f"Saved {path}", flush=True)


def require_display() -> None:
    """Taichi's GUI crashes the process where it cannot reach an X server."""
    if sys.platform in ("win32", "darwin"):
        return
    name = os.environ.get("DISPLAY")
    if not (name and _x_server_answers()):
        cause = f'the display "{name}" does not answer' if name else "there is no display"
        raise InputError(f"cannot open a window: {cause}. Add --frames DIR to write the pictures as files")


def _x_server_answers() -> bool:
    x11 = ctypes.CDLL(ctypes.util.find_library("X11") or "libX11.so.6")  # Taichi itself links it
    x11.XOpenDisplay.restype = ctypes.c_void_p
    display = x11.XOpenDisplay(None)
    if display:
        x11.XCloseDisplay(ctypes.c_void_p(display))
    return bool(display)


def watch(case: Case, progress: Progress, overlay: Overlay | None = None) -> None:
    window = Window(overlay)
    with suppress(WindowClosed):
        try:
            simulate(case, [window], progress)
        except DivergedError:
            with suppress(WindowClosed):
                window.hold("diverged")
            raise
        window.hold("finished")


def save_frames(case: Case, folder: Path, progress: Progress, overlay: Overlay | None = None) -> int:
    """Replace the frames of an earlier run, and return how many there are now."""
    names = [f"frame_{number:04d}.png" for number in range(case.run.frames + 1)]
    times: list[float] = []
    frame: Frame | None = None
    failure = None

    def save(result: Result) -> None:
        nonlocal frame
        frame = frame or Frame(result, overlay=overlay)
        if result.is_frame:
            frame.save(staging / names[len(times)])
            times.append(result.time[-1])

    with result_folder(folder, _INDEX, case.input_files(), names) as staging:
        try:
            simulate(case, [save], progress)
        except DivergedError as error:
            if not times:
                raise
            failure = error
        write_json(staging / _INDEX, {"times": times})
    if failure:
        raise failure
    return len(times)
