"""Our VTU files, against meshio's reader and writer."""

import meshio
import numpy as np
import pytest

from porex_fipy.files.results.fields import FieldSeries, list_frames


def test_frames_hold_what_meshio_would_write(cell_kind, box_mesh, tmp_path):
    mesh = box_mesh(cell_kind, 3, 0.2)
    cells = [(block.type, block.data) for block in mesh.cells]
    count, random = sum(len(block) for block in mesh.cells), np.random.default_rng(0)
    steady, changing = random.random((count, 3)), random.random((3, count, 400))  # of several blocks

    def write_steady(file):
        file.mesh(mesh.points, cells)
        file.array('µ <"steady">', steady)

    series = FieldSeries(tmp_path)
    for time, values in enumerate(changing):
        with series.frame(time, write_steady) as file:
            file.array("changing", values)
    series.write_index()
    mesh.write(tmp_path / "peer.vtu")
    peer = meshio.read(tmp_path / "peer.vtu")
    assert [time for time, _ in list_frames(tmp_path)] == [0, 1, 2]
    for (_, path), values in zip(list_frames(tmp_path), changing, strict=True):
        ours = meshio.read(path)
        assert np.array_equal(ours.points, peer.points)
        assert [(x.type, x.data.tolist()) for x in ours.cells] == [
            (x.type, x.data.tolist()) for x in peer.cells
        ]
        assert np.array_equal(np.concatenate(ours.cell_data['µ <"steady">']), steady)
        assert np.array_equal(np.concatenate(ours.cell_data["changing"]), values)


@pytest.mark.usefixtures("blank_pictures")
def test_a_flow_that_changes_is_in_every_frame(mesh_case, tmp_path):
    from porex_fipy import simulate, write_results

    flow = {"darcy_flux": [[0, 1], [0.3, 2]], "viscosity": 1e-3}
    case = mesh_case({"size": [1, 1], "cells": [4, 2]}, flow, run={"duration": 1, "frames": 1})
    write_results(simulate(case), tmp_path)
    for (_, path), flux in zip(list_frames(tmp_path), [1, 2], strict=True):
        data = meshio.read(path).cell_data
        assert np.allclose(data["velocity"][0], [flux / 0.4, 0, 0], atol=1e-6)
        assert np.allclose(data["pressure"][0][:4], flux * 1e9 * np.array([7, 5, 3, 1]) / 8)
