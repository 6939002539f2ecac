"""Fields as a time series that ParaView opens.

One VTU file a frame and a PVD index with relative paths, so the folder can be moved. meshio's XDMF
series would put its HDF5 file in the working directory, and ParaView cannot read one on line cells.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

from porex_fipy.files.results.vtu import VtuFile

INDEX = "fields.pvd"
_COPIED_BYTES = 2**22


class FieldSeries:
    """The frames of one run. Only the root has a `folder`. `times` are those of frames already there."""

    def __init__(self, folder: Path | None, times: Sequence[float] = ()) -> None:
        self._folder, self.times = folder, list(times)
        self._steady_bytes: int | None = None

    @contextmanager
    def frame(self, time: float, write_steady: Callable[[VtuFile], None]) -> Iterator[VtuFile]:
        """Add a frame, whose changing cell data the block writes.

        `write_steady` writes the mesh and the other cell data, once. Later frames copy those bytes.
        """
        path = self._folder and self._folder / _frame_name(len(self.times))
        if path:
            path.parent.mkdir(exist_ok=True)
        with path.open("wb") if path else nullcontext() as stream:
            file = VtuFile(stream)
            if self._steady_bytes is None:
                write_steady(file)
                self._steady_bytes = stream.tell() if stream else 0
            elif stream and self._folder:
                _copy_start(self._folder / _frame_name(len(self.times) - 1), stream, self._steady_bytes)
            yield file
            file.end()
        self.times.append(time)

    def files(self) -> dict[str, Path]:
        """Each frame's file, by its name within the folder."""
        names = map(_frame_name, range(len(self.times)))
        return {name: self._folder / name for name in names} if self._folder else {}

    def write_index(self) -> None:
        if self._folder is None:
            return
        index = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        listing = ElementTree.SubElement(index, "Collection")
        for name, time in zip(self.files(), self.times, strict=True):
            ElementTree.SubElement(listing, "DataSet", timestep=repr(float(time)), file=name)
        ElementTree.indent(index)
        ElementTree.ElementTree(index).write(self._folder / INDEX, "utf-8", xml_declaration=True)


def list_frames(folder: Path) -> list[tuple[float, Path]]:
    """The time and file of each frame in a result folder."""
    frames = ElementTree.parse(folder / INDEX).iter("DataSet")
    return [(float(frame.attrib["timestep"]), folder / frame.attrib["file"]) for frame in frames]


def field_files(frames: int) -> list[str]:
    """The files of a series with the start and so many later frames."""
    return [INDEX, *map(_frame_name, range(frames + 1))]


def _frame_name(number: int) -> str:
    return f"fields/frame_{number:04d}.vtu"


def _copy_start(source: Path, target: BinaryIO, size: int) -> None:
    with source.open("rb") as file:
        for start in range(0, size, _COPIED_BYTES):
            target.write(file.read(min(_COPIED_BYTES, size - start)))
