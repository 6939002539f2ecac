import numpy as np
import pytest

from porex_fipy import InputError
from porex_taichi import Geometry, grain_lattice, grains_at, random_pack


@pytest.mark.parametrize(("dimensions", "radius"), [(2, 4), (2, 16), (3, 6), (3, 8), (3, 16)])
def test_area_volume_and_normals_of_a_round_grain(dimensions, radius):
    centre = radius + np.array([4.3, 4.6, 4.1])[:dimensions]
    grain = grains_at([2 * radius + 9] * dimensions, centre, radius)
    area = 2 * np.pi * radius if dimensions == 2 else 4 * np.pi * radius**2
    assert grain.area.sum() == pytest.approx(area, rel=0.02)
    assert grain.solid_fraction.sum() == pytest.approx(area * radius / dimensions, rel=0.005)
    assert not grain.area[~grain.fluid].any()
    outward = np.argwhere(grain.interface)[:, :dimensions] + 0.5 - centre
    distance = np.linalg.norm(outward, axis=1)
    assert np.abs(distance - radius).max() < 2
    assert ((grain.normals[grain.interface][:, :dimensions] * outward).sum(1) / distance).min() > 0.999
    if radius >= 8:
        assert Geometry(~grain.fluid).area.sum() == pytest.approx(area, rel=0.02)


def test_a_slab_has_two_faces_and_a_shell_one_node_deep():
    solid = np.zeros((5, 12, 3), bool)
    solid[:, 4:9] = True
    slab = Geometry(solid)
    assert slab.area.sum(axis=(0, 2)) == pytest.approx(15 * np.isin(np.arange(12), [3, 9]), abs=1e-4)
    assert slab.shell_volume == 30


def test_a_grain_wraps_around_periodic_sides():
    centred, split = (grains_at((20, 20), at, 5.2, periodic_x=True) for at in ([10, 10], [0, 20]))
    assert np.roll(split.area, (10, 10), (0, 1)) == pytest.approx(centred.area, abs=1e-5)


def test_walls_lie_where_links_meet_the_grain():
    disc = grains_at((16, 16), [8, 8], 4.2)
    position = disc.wall_position(np.array([[3, 8, 0], [4, 4, 0]]), np.array([[1, 0, 1], [1, 1, 0]]))
    assert position == pytest.approx([4.5 - (4.2**2 - 0.25) ** 0.5, 3.5 - 4.2 / 2**0.5], abs=1e-3)


@pytest.mark.parametrize(("shape", "porosity"), [((40, 40, 40), 0.42), ((150, 90), 0.3)])
def test_a_random_pack_has_its_porosity_and_depends_only_on_the_seed(shape, porosity):
    first, again, other = (random_pack(shape, porosity, [4, 7], seed=s, periodic_x=True) for s in (1, 1, 2))
    assert 1 - first.solid_fraction.mean() == pytest.approx(porosity, abs=0.01)  # so grains do not overlap
    assert (first.fluid == again.fluid).all()
    assert (first.fluid != other.fluid).any()
    if len(shape) == 3:
        assert (first.open_paths[first.fluid] == 1).all()  # no specks cut off at the contacts


def test_margins_stay_clear():
    for bed in (random_pack((60, 30), 0.5, 4, margin=6), grain_lattice((60, 30), (5, 3), 4, margin=6)):
        assert bed.fluid[:6].all() and bed.fluid[-6:].all() and not bed.fluid[6:10].all()


def test_a_periodic_path_must_lead_into_the_next_period():
    solid = np.ones((8, 8))
    solid[:, 2] = 0
    assert Geometry(solid, periodic_x=True).open_paths.any()
    solid[4:, 2], solid[3, 2:6], solid[3:, 5] = 1, 0, 0  # touches both ends, but at different heights
    assert Geometry(solid).open_paths.any()
    assert not Geometry(solid, periodic_x=True).open_paths.any()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Geometry(np.zeros(5)), "2 or 3 axes"),
        (lambda: Geometry(np.full((3, 3), 255)), "Convert labels"),
        (lambda: Geometry(np.full((3, 3), np.nan)), "from 0"),
        (lambda: grain_lattice((20, 20), (2, 2), 0.3), "at least one node"),
        (lambda: grain_lattice((20, 20, 20), (2, 2), 3), "3 numbers"),
        (lambda: random_pack((24, 24, 24), 0.2, 4), "jam"),
        (lambda: random_pack((10**5, 10**5, 10**5), 0.5, 4), "GB of memory"),
    ],
)
def test_bad_geometry_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
