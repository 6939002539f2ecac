import numpy as np
import pytest

from porex_fipy import AccuracyWarning, InputError, simulate

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning")


def test_a_closed_front_holds_during_a_pause(unit_column):
    solute = {"dispersion": 0.01, "pools": {"grains": {"rate": 1, "initial": 1}}}
    flow = {"rate": [[0, 0.4], [0.5, 0]], "front": "closed"}
    result = simulate(unit_column(solute, 100, "dry", flow))
    liquid, depth = result.fields["a"][-1], result.mesh.x.value
    assert not liquid[depth > 0.5].any()
    assert liquid[depth < 0.5] == pytest.approx(0.6, abs=2e-3)  # the wet half's grains, shared evenly
    assert result.mass_balance_error < 1e-9


def test_a_pulse_shorter_than_a_cell_is_resolved_or_reported(unit_column):
    result = simulate(unit_column({"inlet": [[0, 1], [1e-3, 0]]}, 1.1))
    assert result.concentration("a", 1.0005) == pytest.approx(1, abs=1e-3)
    with pytest.warns(AccuracyWarning):
        simulate(unit_column({"inlet": [[0, 1], [1e-5, 0]]}, 1.1))


def test_strong_retardation_in_a_dry_bed(unit_column):
    result = simulate(unit_column({"retardation": 40, "pools": {"g": {"rate": 1, "initial": 1}}}, 30, "dry"))
    # Ahead of the clean liquid each cell is a batch, less the storage that moves with the front.
    storage, times = 0.4 * 39, np.array([1.2, 2, 10])
    expected = 0.6 / (storage + 0.6) * (1 - np.exp(-(1 / storage + 1 / 0.6) * (times - 1)))
    assert result.concentration("a", times) == pytest.approx(expected, abs=4e-5)


def test_the_cusp_of_instant_exchange_does_not_drive_the_grid(unit_column):
    solute = {"dispersivity": 0.03, "pools": {"g": {"rate": "instant", "initial": 1}}}
    assert simulate(unit_column(solute, 2, "dry")).numerics["a"].cells <= 512


def test_a_rate_law_that_empties_the_grains(unit_column):
    pool = {"initial": 1, "rate_law": lambda liquid, solid: 0.6 * solid**0.5}
    result = simulate(unit_column({"pools": {"g": pool}}, 4, flow={"rate": 0}, frames=4))
    assert result.fields["a.g"][:, 0] == pytest.approx([1, 0.25, 0, 0, 0], abs=1e-3)
    assert result.fields["a"][-1] == pytest.approx(1.5)


@pytest.mark.parametrize(
    "change", [{"bed.length": 1e300}, {"bed.porosity": 1e-300}, {"solutes.a.dispersion": 1e20}]
)
def test_absurd_sizes_are_refused(unit_column, change):
    with pytest.raises(InputError, match="past the limit"):
        simulate(unit_column({"inlet": 1}, 2).changed(change))


@pytest.mark.parametrize("front", ["open", "closed"])
def test_grains_that_dissolve_at_full_speed_to_the_last_do_not_stall(unit_column, front):
    pools = {"fast": {"rate": "instant", "initial": 1}, "slow": {"rate": 0.4, "initial": 1}}
    pools = {name: own | {"partition": 1e-9, "volume_fraction": 0.25} for name, own in pools.items()}
    solute = {"dispersivity": 0.17, "solubility": 1, "pools": pools}
    result = simulate(unit_column(solute, 9, "dry", {"front": front}))
    assert result.ledgers["a"].left == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("grains", [{}, {"radius": 1, "diffusivity": 1e-3}])
def test_a_jump_in_normality_crosses_an_exchanger_unchanged(unit_column, grains):
    pool = {"isotherm": "ion_exchange", "capacity": 1e3, "rate": 20, "initial": "equilibrium"} | grains
    ions = {
        "a": {"valence": 1, "initial": 1, "inlet": 1, "pools": {"resin": pool | {"selectivity": 1}}},
        "b": {"valence": 2, "inlet": 1, "pools": {"resin": pool | {"selectivity": 0.2}}},
    }
    result = simulate(unit_column({name: own | {"unit": "mol/m^3"} for name, own in ions.items()}, 30))
    times = np.array([0.5, 0.98, 1.02, 1.1, 2, 30])
    normality = result.concentration("a", times) + 2 * result.concentration("b", times)
    assert normality == pytest.approx(np.where(times < 1, 1, 3), abs=3e-3)
