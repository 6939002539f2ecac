"""Running a case in front of the user."""

from contextlib import suppress
from pathlib import Path

from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import write_json
from porex_fipy.typing import Progress
from porex_taichi.case.case import Case
from porex_taichi.lattice.limits import DivergedError
from porex_taichi.lattice.simulation import simulate
from porex_taichi.report.overlay import Overlay
from porex_taichi.view.window import FrameSaver, Window, WindowClosed, frame_name

_INDEX = "frames.json"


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
    failure, names = None, map(frame_name, range(case.run.frames + 1))
    with result_folder(folder, _INDEX, case.input_files(), names) as staging:
        saver = FrameSaver(staging, overlay)
        try:
            simulate(case, [saver], progress)
        except DivergedError as error:
            if not saver.times:
                raise
            failure = error
        write_json(staging / _INDEX, {"times": saver.times})
    if failure:
        raise failure
    return len(saver.times)
