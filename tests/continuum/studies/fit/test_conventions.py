"""What C0, a pore volume and a logarithm mean in a table, against exact solutions."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares

from porex_fipy import InputError, Measurements, exact, fit, load_case, simulate, write_fit
from porex_fipy.errors import AccuracyWarning
from porex_fipy.report.reading import read_observations
from porex_fipy.report.summary import summarise

pytestmark = pytest.mark.filterwarnings("error::porex_fipy.errors.AccuracyWarning")
DECAY = "solutes.a.decay"
TIMES = np.array([1.5, 2.0, 2.5, 3.0])
BED = {"darcy_flux": 0.4, "porosity": 0.4}


def agreement(case, table, **options):
    case = case.changed({"measurements": [Measurements(file=table, **options)]})
    observations = read_observations(case)
    return summarise(simulate(case), observations)["measurements"][0]


@pytest.mark.parametrize("duration", [1, 30])
@pytest.mark.parametrize("later", ["steps", "table"])
def test_c0_is_the_inlet_up_to_the_last_sample(unit_column, write_table, later, duration):
    """In plug flow, a share exp(−λ) survives the unit column."""
    inlet = [[0, 4], [20, 5]]
    if later == "table":
        inlet = {"file": write_table("time [s],feed [kg/m^3]", [0, 10, 20], [4, 4, 5], name="feed.csv")}
    case = unit_column({"inlet": inlet, "decay": 0.1}, duration)
    table = write_table("time [s],C/C0", TIMES, np.exp(-0.5) + 0 * TIMES)
    fitted = fit(case, table, vary=DECAY, restarts=0)
    assert fitted.parameters[DECAY].value == approx(0.5, rel=2e-3)
    assert "C0 is 4 kg/m^3" in str(fitted)
    assert agreement(fitted.case, table)["rms"] < 4e-3


def test_c0_of_a_table_by_volume(unit_column, write_table):
    case = unit_column({"inlet": [[0, 4], [20, 5]], "decay": 0.5}, 4)
    table = write_table("volume [m^3],C/C0", 0.4 * TIMES, np.exp(-0.5) + 0 * TIMES)
    assert agreement(case, table)["rms"] < 4e-3


@pytest.mark.parametrize("axis", ["time [s]", "pore volumes"])
def test_inlet_of_several_levels_asks_for_c0(unit_column, write_table, axis):
    case = unit_column({"inlet": [[0, 4], [2.5, 8]]}, 3)
    table = write_table(f"{axis},C/C0", TIMES, 1 + 0 * TIMES)
    with pytest.warns(AccuracyWarning, match=r'several levels.*--c0 "a=8 kg/m\^3"'):
        assert agreement(case, table)["rms"] == approx(4, rel=1e-2)
    assert agreement(case, table, c0={"a": "4 g/L"})["rms"] < 4e-3


@pytest.mark.parametrize(
    ("inlet", "c0", "message"),
    [
        ([[9, 1]], {}, "inlet of a is zero up to the last sample.*--c0"),
        (1, {"b": "1 g/L"}, 'no solute "b"'),
        (1, {"a": "1 mol/L"}, "needs a unit that fits a"),
        (1, {"a": 40}, "needs a unit that fits a"),
    ],
)
def test_c0_that_cannot_be_used(unit_column, write_table, inlet, c0, message):
    with pytest.raises(InputError, match=message):
        agreement(unit_column({"inlet": inlet}, 3), write_table("time [s],C/C0", TIMES, TIMES), c0=c0)


@pytest.mark.parametrize(
    ("heading", "function"),
    [
        ("log10(C/C0)", np.log10),
        ("ln(C/C0)", np.log),
        ("LRV", lambda x: -np.log10(x)),
        ("1-C/C0", lambda x: 1 - x),
        ("removal [%]", lambda x: 100 - 100 * x),
        ("log10(C) [g/L]", lambda x: np.log10(4 * x)),
    ],
)
def test_function_of_the_outlet_gives_its_decay(unit_column, write_table, heading, function):
    table = write_table(f"time [s],{heading}", TIMES, function(np.exp(-3) + 0 * TIMES))
    fitted = fit(unit_column({"inlet": 4, "decay": 1}, 3), table, vary=DECAY, restarts=0)
    assert fitted.parameters[DECAY].value == approx(3, rel=2e-3)


@pytest.mark.parametrize("errors", [None, "column", "option"])
def test_logarithms_are_matched_as_logarithms(unit_column, write_table, errors):
    """Their mean gives λ, with the standard error of a mean. Matching C/C0 would give neither."""
    logs = np.array([-4.4, -3.6, -4.2, -3.8])
    columns = [logs, 0.4 + 0 * logs] if errors == "column" else [logs]
    table = write_table("time [s],log10(C/C0)" + ",sd" * (errors == "column"), TIMES, *columns)
    case = unit_column({"inlet": 1, "decay": 2}, 3)
    fitted = fit(case, table, vary=DECAY, error=[0.4] * (errors == "option"), restarts=0)
    scatter = 0.4 if errors else logs.std(ddof=1)
    decay = fitted.parameters[DECAY]
    assert (decay.value, decay.stderr) == approx(np.log(10) * np.array([4, scatter / 2]), rel=1e-2)
    assert fitted.ssr == approx(0.4 / (0.4**2 if errors else 1), rel=1e-2)
    if errors == "column":
        assert agreement(fitted.case, table)["chi_squared"] == approx(2.5, rel=1e-2)


def test_rising_limb_in_logarithms_matches_scipy_on_the_exact_solution(unit_column, write_table):
    time = np.linspace(0.55, 1.2, 6)

    def logs(dispersion):
        return np.log10(exact.breakthrough(time, length=1, **BED, dispersion=dispersion))

    measured = logs(0.02) + np.array([0.05, -0.08, 0.02, 0.06, -0.04, 0.01])
    best = least_squares(lambda x: logs(x[0]) - measured, [0.02], x_scale=0.01, diff_step=1e-3, xtol=1e-4).x
    table = write_table("time [s],log(C/C0)", time, measured)
    fitted = fit(
        unit_column({"inlet": 1, "dispersion": 0.003}, 2), table, vary="solutes.a.dispersion", restarts=0
    )
    assert fitted.parameters["solutes.a.dispersion"].value == approx(best[0], rel=1e-2)


@pytest.mark.parametrize(("value", "meant"), [(-2, "log10"), (95, "% C/C0")])
def test_ratio_far_out_of_range_is_questioned(unit_column, write_table, value, meant):
    table = write_table("time [s],C/C0", TIMES, value + 0 * TIMES)
    with pytest.warns(AccuracyWarning, match=f"reaches {value}.*--unit.*{meant}"):
        read_observations(unit_column({"inlet": 1}, 3).changed({"measurements": table}))


class TestPoreVolumes:
    """Of the bed, 0.4 is mobile water and 0.1 immobile. The flux is 0.4."""

    POOL = {"rate": 2, "volume_fraction": 0.1}  # noqa: RUF012
    TIME = np.linspace(1.1, 2, 6)

    @pytest.fixture
    def case(self, unit_column):
        return unit_column({"inlet": 1, "pools": {"pockets": self.POOL}}, 2.5)

    def table(self, write_table, water):
        outlet = exact.plug_flow(1, self.TIME, **BED, **self.POOL, inlet=1)
        return write_table("pore volumes,C/C0", 0.4 * self.TIME / water, outlet)

    @pytest.mark.parametrize(
        ("counted", "water"), [("mobile", 0.4), ("Total", 0.5), (0.5, 0.5), ("45 %", 0.45)]
    )
    def test_option_says_which_water(self, case, write_table, counted, water):
        found = agreement(case, self.table(write_table, water), pore_water=counted)
        assert found["rms"] < 1e-3
        assert f"{water} of the bed" in found["conventions"][0]

    def test_default_is_mobile_water_and_says_so(self, case, write_table):
        with pytest.warns(AccuracyWarning, match='"pockets" could be immobile water.*--pore-water total'):
            assert agreement(case, self.table(write_table, 0.4))["rms"] < 1e-3

    def test_sorbing_pool_gets_a_remark_and_no_warning(self, case, write_table):
        found = agreement(
            case.changed({"solutes.a.pools.pockets.partition": 3}), self.table(write_table, 0.4)
        )
        assert found["conventions"] == ["a pore volume counts mobile water only, 0.4 of the bed"]

    def test_total_follows_a_fitted_share_and_is_written_back(self, case, write_table, tmp_path):
        key = "solutes.a.pools.pockets.volume_fraction"
        table = Measurements(
            file=self.table(write_table, 0.5), pore_water="total", c0={"a": "1 g/L"}, missing=-9
        )
        fitted = fit(case.changed({key: 0.12}), table, vary=key, restarts=0)
        assert fitted.parameters[key].value == approx(0.1, rel=1e-2)
        write_fit(fitted, tmp_path / "out")
        (written,) = load_case(tmp_path / "out" / "fitted.toml").measurements
        assert (written.pore_water, written.c0, written.missing) == ("total", {"a": approx(1)}, ["-9"])

    @pytest.mark.parametrize(
        "pools", [{"grains": {"rate": 1}}, {"pockets": POOL, "clay": POOL | {"partition": 9}}]
    )
    def test_total_that_the_pools_do_not_tell(self, case, write_table, pools):
        with pytest.raises(InputError, match="Give the total water content"):
            agreement(
                case.changed({"solutes.a.pools": pools}), self.table(write_table, 0.5), pore_water="total"
            )

    @pytest.mark.parametrize("counted", ["all", 40, 0, "3 mL"])
    def test_other_values_are_refused(self, counted):
        with pytest.raises(InputError, match='pore_water: must be "mobile", "total"'):
            Measurements(file="table.csv", pore_water=counted)


@pytest.mark.parametrize("restarts", [1001, 10**9, 10**5000, np.inf, np.nan], ids=range(5))
def test_restarts_have_a_limit_that_is_checked_first(shot, restarts):
    with pytest.raises(InputError, match=r"restarts.*(limit of 1000|whole number)"):
        fit(shot, "absent.csv", vary="bed.porosity", restarts=restarts)


@pytest.mark.parametrize("restarts", [2.5, "3"])
def test_restarts_are_a_whole_number(shot, restarts):
    with pytest.raises(InputError, match="whole number"):
        fit(shot, "absent.csv", vary="bed.porosity", restarts=restarts)
