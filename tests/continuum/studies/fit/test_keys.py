import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from porex_fipy import InputError, fit, load_case
from porex_fipy.studies.fit.case_text import case_text
from porex_fipy.studies.fit.experiment import Experiment
from porex_fipy.studies.fit.parameters import build_space
from porex_fipy.studies.fit.space import Parameter, Space, Total, Transform
from porex_fipy.studies.keys import find_key, with_shared_unit, with_values

POOL = "solutes.caffeine.pools.grains"
RATE, MASS = f"{POOL}.rate", f"{POOL}.mass"


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("Bed.Length", 0.01, "cm"),
        ("flow.rate", 1e-6, "mL/s"),
        ("solutes.caffeine.dispersion", 0, "m^2/s"),
        ("solutes.caffeine.retardation", 1, ""),
        ("solutes.Caffeine.pools.grains.mass", 5e-5, "mg"),
    ],
)
def test_a_key_has_its_typed_unit(shot, text, value, unit):
    key = find_key(shot, text)
    assert (key.value, key.unit) == (pytest.approx(value), unit)


def test_steps_are_counted_and_measured_as_typed(write_shot):
    steps = 'unit = "mg/L"\ninlet = [["6 s", "1 mg/L"], ["0.5 min", "2 g/L"]]'
    case = load_case(write_shot(text=write_shot.text.replace('unit = "mg/L"', steps)))
    level, time = find_key(case, "solutes.caffeine.inlet[2]"), find_key(case, "solutes.caffeine.inlet.2.time")
    assert (level.value, level.unit, time.value, time.unit) == (pytest.approx(2), "g/L", 30, "min")
    inlet = with_values(case, {level.path: "3 g/L", time.path: "20 s"}).solutes["caffeine"].inlet
    assert [*inlet.times, *inlet.values] == pytest.approx([0, 6, 20, 0, 1e-3, 3])


def test_other_size_classes_make_room_for_a_share(shot):
    case = shot.changed({f"{POOL}.sizes": [[1e-5, 0.2], [1e-4, 0.2], [1e-3, 0.6]]})
    changed = with_values(case, {find_key(case, f"{POOL}.sizes.1.share").path: 0.6})
    assert changed.solutes["caffeine"].pools["grains"].sizes.shares == pytest.approx([0.6, 0.1, 0.3])


def test_values_on_a_mesh_can_be_changed_and_written(write_shot, tmp_path):
    bed = """mesh = { size = ["1 cm", "1 cm"], cells = [4, 4] }
regions.clay = { x = ["0 cm", "0.5 cm"] }
permeability = { clay = ["1 mD", "2 mD"], default = { file = "k.npy", unit = "mD" } }"""
    case = load_case(write_shot(text=write_shot.text.replace('length = "1 cm"\narea = "2 cm^2"', bed)))
    across, scale = (find_key(case, f"bed.permeability.{key}") for key in ("clay.2", "default.scale"))
    assert (across.unit, scale.value, scale.unit) == ("mD", 1, "")
    changed = with_values(case, {across.path: "5 mD", scale.path: 3})
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "fitted.toml").write_text(case_text(changed, tmp_path / "out"), encoding="utf-8")
    written = load_case(tmp_path / "out" / "fitted.toml").bed.permeability
    assert written["clay"][1] / written["clay"][0] == pytest.approx(5)
    assert (written["default"].scale, written["default"].file.resolve()) == (3, tmp_path / "k.npy")


def test_names_may_hold_dots_and_plus_signs(write_shot, table):
    text = write_shot.text.replace("pools.grains]", 'pools."Na+ 0.5"]')
    case = load_case(write_shot(text=text + '[solutes.caffeine.pools.b]\nrate = 0.1\nmass = "1 mg"\n'))
    keys = [f"solutes.caffeine.pools.{name}.mass" for name in ("Na+ 0.5", "b")]
    fitted = fit(case, table, total=f"{keys[0]} + {keys[1]} = 70 mg", restarts=0)
    assert sum(fitted.parameters[key].value for key in keys) == pytest.approx(70)


def test_a_total_is_that_of_the_case_with_its_defaults_whatever_the_start(shot, table):
    keys = ["solutes.caffeine.retardation", f"{POOL}.partition"]
    experiment = Experiment("shot", shot.changed({"measurements": table}), [])
    space = build_space([experiment], [], [], {keys[0]: 3}, {}, ["+".join(keys)])
    assert space.values(space.start) == pytest.approx([1.5, 0.5])


def test_bare_numbers_borrow_the_last_unit():
    assert with_shared_unit(["1e-3", " 2 cm", "3 1/s", "", "dry"]) == ["1e-3 1/s", "2 cm", "3 1/s", "", "dry"]


@given(st.lists(st.floats(-13, 13), min_size=2, max_size=2))
def test_members_of_a_total_keep_their_sum_and_their_bounds(point):
    bounds = np.array([(1, 5), (0, 3), (2, 4)])
    members = [Parameter("", {}, 3, low, high, Transform("share", 9)) for low, high in bounds]
    values = Space(members, [Total([0, 1, 2], 9)]).values(np.array(point))
    assert values.sum() == pytest.approx(9)
    assert np.all((values >= bounds[:, 0] - 1e-12) & (values <= bounds[:, 1] + 1e-12))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing is to be fitted"),
        ({"vary": f"{POOL}.rat"}, r'shot.toml: .*Did you mean "rate"'),
        ({"vary": POOL}, "this is a table"),
        ({"vary": "flow.start"}, "not a number"),
        ({"vary": "run.duration"}, "this is a setting"),
        ({"vary": "bed.diameter"}, "no number above zero to start from"),
        ({"vary": "bed.length.x"}, "End the key before it"),
        ({"vary": [RATE, RATE.upper()]}, "vary the same key"),
        ({"vary": f"{RATE}@other"}, 'no experiment is called "other"'),
        ({"vary": RATE, "bounds": {MASS: (0, 1)}}, "does not vary"),
        ({"vary": RATE, "bounds": {RATE: (2, 1)}}, "leave no room"),
        ({"vary": RATE, "bounds": {RATE: ("1 cm", None)}}, "wrong dimension"),
        ({"vary": "bed.porosity", "start": {"bed.porosity": 40}}, "between 0 and 1"),
        ({"total": f"{RATE}+{MASS}"}, "differ in dimension"),
        ({"total": MASS}, r"KEY\+KEY"),
        ({"total": f"{MASS}+{POOL}.mas"}, 'Did you mean "mass"'),
        ({"vary": RATE, "error": "5"}, "write it like"),
        ({"vary": RATE, "error": "0 %"}, "an error of zero"),
        ({"vary": RATE, "restarts": -1}, "zero or more"),
    ],
)
def test_bad_requests_name_their_remedy(shot, table, options, message):
    with pytest.raises(InputError, match=message):
        fit(shot, table, **options)


def test_bad_data_name_their_remedy(shot, table, write_table):
    with pytest.raises(InputError, match="nothing to fit"):
        fit(shot, vary=RATE)
    with pytest.raises(InputError, match="2 samples are too few"):
        fit(shot, write_table("time [s],caffeine [mg/L]", [2, 3], [5, 4], name="few.csv"), vary=[RATE, MASS])
    vials = write_table("volume [mL],caffeine [mg/L],se", [2, 30], [5, 4], [1, 1], name="vials.csv")
    with pytest.raises(InputError, match=r"vials.csv: the flow stops"):
        fit(shot.changed({"flow.rate": [[0, "1 mL/s"], [10, 0]]}), vials, vary=RATE)
    with pytest.raises(InputError, match=r"table.csv: caffeine has no errors"):
        fit(shot.changed({"measurements": [table, vials]}), vary=RATE)
