"""Fields as a time series that ParaView opens.

One VTU file a frame and a PVD index with relative paths, so the folder can be moved. meshio's XDMF
series would put its HDF5 file in the working directory, and ParaView cannot read one on line cells.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import ArrayLike, NDArray

INDEX = "fields.pvd"


class FieldSeries:
    """Writes frames of cell data on one mesh; `cells` are meshio's (type, connectivity) blocks."""

    def __init__(self, folder: Path, points: ArrayLike, cells: Sequence[tuple[str, NDArray]]) -> None:
        points = np.asarray(points)
        self._points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        self._cells = list(cells)
        self._folder = folder
        self._times: list[float] = []
        (folder / "fields").mkdir(exist_ok=True)

    def write(self, time: float, cell_data: Mapping[str, ArrayLike]) -> None:
        """Add a frame. Each array has one row per cell, in the order of the blocks."""
        import meshio

        block_ends = np.cumsum([len(connectivity) for _, connectivity in self._cells])[:-1]
        data = {xml_name(key): np.split(np.asarray(array), block_ends) for key, array in cell_data.items()}
        name = frame_name(len(self._times))
        meshio.vtu.write(self._folder / name, meshio.Mesh(self._points, self._cells, cell_data=data))
        self._times.append(time)
        write_index(self._folder, self._times)


def frame_name(number: int) -> str:
    return f"fields/frame_{number:04d}.vtu"


def write_index(folder: Path, times: Sequence[float]) -> None:
    index = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    frames = ElementTree.SubElement(index, "Collection")
    for number, time in enumerate(times):
        ElementTree.SubElement(frames, "DataSet", timestep=repr(float(time)), file=frame_name(number))
    ElementTree.indent(index)
    ElementTree.ElementTree(index).write(folder / INDEX, "utf-8", xml_declaration=True)


def list_frames(folder: Path) -> list[tuple[float, Path]]:
    """The time and file of each frame in a result folder."""
    frames = ElementTree.parse(folder / INDEX).iter("DataSet")
    return [(float(frame.attrib["timestep"]), folder / frame.attrib["file"]) for frame in frames]


def xml_name(name: str) -> str:
    # meshio writes attributes unescaped, in the locale's encoding.
    return escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()
