from itertools import count

import numpy as np
import pytest

from porex_fipy.files.results.fields import FieldSeries
from porex_fipy.files.results.tables import write_csv, write_json


@pytest.fixture
def folder(tmp_path):
    """Writes a result folder with the given columns, or with one frame on a meshio mesh."""
    numbers = count()

    def write(outlet=None, sections=None, length=1.0, mesh=None, data=None, **summary):
        path = tmp_path / f"run{next(numbers)}"
        path.mkdir()
        write_csv(path / "outlet.csv", outlet or {"time [s]": [0, 1, 2], "dye [mg/L]": [0, 1, 0]})
        if sections:
            write_csv(path / "sections.csv", sections)
        if mesh:
            series, cells = FieldSeries(path), [(block.type, block.data) for block in mesh.cells]
            with series.frame(1, lambda file: file.mesh(mesh.points, cells)) as file:
                for name, values in data.items():
                    file.array(name, values)
            series.write_index()
        listed = np.arange(len(sections) - 1 if sections else 0)
        write_json(path / "summary.json", {"bed": {"length_m": length}, "sections": listed} | summary)
        return path

    return write
