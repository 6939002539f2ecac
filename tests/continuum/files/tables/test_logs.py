"""Which columns of a table are taken for the cup, the flow and the pressure."""

import pytest

from porex_fipy import Case, InputError
from porex_fipy.report.reading import read_observations

PUMP = {"pump": {"pressure": "15 bar", "rate": "5 mL/s"}}
VISUALIZER = """\
information_type,elapsed,pressure,current_total_shot_weight,flow_in,flow_out,water_temperature_boiler,\
water_temperature_in,water_temperature_basket,metatype,metadata,comment
meta,,,,,,,,,Name,"Slow, then fast",text
meta,,,,,,,,,Basket diameter,58,number
meta,,,,,,,,,Date,2025-03-01T14:05:00Z,ISO8601 formatted date
moment,0.0,0.0,0.0,0.0,0.0,,92.0,91.0,,,
moment,5.0,3.0,0.0,4.0,0.0,,92.0,91.0,,,
moment,10.0,9.0,2.0,2.5,1.0,,92.0,91.0,,,
moment,15.0,8.0,9.0,2.0,1.5,,92.0,91.0,,,
"""


@pytest.fixture
def read(tmp_path):
    def observations(text, flow=PUMP, permeability=1e-14, solutes=("tds",), **options):
        (file := tmp_path / "log.csv").write_text(text, encoding="utf-8")
        flow = {key: {"file": file} if value == "log" else value for key, value in flow.items()}
        case = Case(
            bed={"length": "1 cm", "area": "25 cm^2", "porosity": 0.4, "permeability": permeability},
            flow=flow | {"temperature": "90 °C", "start": "dry", "resistance": "wetted"},
            solutes={name: {"unit": "g/L"} for name in solutes},
            run={"duration": "30 s"},
            measurements={"file": file, **options},
        )
        return {own.gauge or own.quantity: own.series for own in read_observations(case)}

    return observations


@pytest.mark.parametrize(
    ("heading", "gauge", "size"),
    [
        ("weight [g]", "cup", 1e-3),
        ("Beverage mass (kg)", "cup", 1),
        ("volume_mL", "cup", 1e-6),
        ("cup volume [mL]", "cup", 1e-6),
        ("flow [g/s]", "cup_rate", 1e-3),
        ("Flow rate [mL/min]", "cup_rate", 1e-6 / 60),
        ("pumped flow [mL/s]", "pump_rate", 1e-6),
        ("pressure [bar]", "pressure", 1e5),
        ("ΔP [kPa]", "pressure", 1e3),
        ("Head loss [cmH2O]", "pressure", 98.0665),
        ("pressure drop [psi]", "pressure", 6894.757),
    ],
)
def test_a_gauge_is_known_by_its_heading(read, heading, gauge, size):
    found = read(f"time [s],{heading},temperature [°C]\n10,1,90\n20,3,91\n")
    assert list(found) == [gauge]
    assert found[gauge].value == pytest.approx([size, 3 * size])


def test_a_visualizer_log_needs_no_options(read):
    found = read(VISUALIZER + "Total,30,20,11,8.5,2.5\n")
    assert found["cup"].end == pytest.approx([0, 5, 10, 15])
    last = {gauge: series.value[-1] for gauge, series in found.items()}
    assert last == pytest.approx({"cup": 9e-3, "cup_rate": 1.5e-3, "pump_rate": 2e-6, "pressure": 8e5})


@pytest.mark.parametrize(
    ("driver", "left"),
    [
        ("pressure_drop", {"cup", "cup_rate"}),
        ("rate", {"cup", "cup_rate", "pressure"}),
        ("cup_rate", {"pump_rate", "pressure"}),
    ],
)
def test_what_drives_the_case_is_not_compared(read, driver, left):
    assert set(read(VISUALIZER, {driver: "log"})) == left


def test_a_plain_flow_that_is_pumped_is_not_taken_for_the_cups(read):
    text = "time [s],flow [mL/s],pressure [bar]\n0,2,0\n10,3,5\n20,1,9\n"
    assert list(read(text, {"rate": "log"})) == ["pressure"]


def test_beside_a_concentration_a_gauge_must_be_named(read):
    text = "time [s],weight [g],tds [g/L],pressure [bar]\n10,1,90,9\n20,3,50,9\n"
    assert list(read(text)) == ["tds"]
    assert list(read(text, columns={"cup": "weight"})) == ["tds", "cup"]
    assert list(read(VISUALIZER, columns={"cup_rate": "flow_out"})) == ["cup_rate"]


def test_the_pressure_over_the_volume_filtered(read):
    found = read("volume [L],pressure [bar]\n1,0.5\n2,0.7\n", {"rate": "1 L/h"})
    assert list(found) == ["pressure"] and found["pressure"].axis == "volume"


def test_errors_and_a_tare(read):
    text = "time [s],mass [g],mass_error [g]\n0,200,0.1\n20,230,0.5\n"
    cup = read(text, baseline="first")["cup"]
    assert cup.value == pytest.approx([0, 0.03]) and cup.error == pytest.approx([1e-4, 5e-4])
    assert read(text, columns={"cup_error": "none"})["cup"].error is None


def test_a_note_may_mark_the_first_drip(read):
    text = "time,tds [g/L]\n14:05:00,0\nfirst drip\n14:05:09,90\n14:05:19,50\n"
    assert read(text, time_zero="first drip")["tds"].end == pytest.approx([0, 10])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time [s],Gewicht [g]\n1,1\n2,2\n", {}, "--column cup=Gewicht"),
        ("time [s],weight\n1,1\n2,2\n", {}, "--unit cup=g"),
        ("time [s],weight [g],tsd [g/L]\n1,1,5\n2,2,4\n", {"solutes": ("tds", "b")}, "named after a solute"),
        ("time [s],weight [g],tds [g/L]\n1,1,5\n2,2,4.O\n", {}, "row 3"),
        ("time [s],weight [g],mass [g]\n1,1,5\n2,2,4\n", {}, "--column cup=NUMBER"),
        ("time [s],pressure [bar]\n1,1\n2,2\n", {"flow": {"pressure_drop": "log"}}, "drives the case"),
        ("time [s],p [bar]\n1,1\n2,2\n", {"flow": {"rate": 1e-6}, "permeability": None}, "bed.permeability"),
        ("time,weight [g]\n14:05:00,1\n14:05:09,2\n", {"time_zero": "first drip"}, "times of day"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_a_pressure_cannot_be_timed_from_the_drip_that_it_causes(read, tmp_path):
    with pytest.raises(InputError, match="a schedule cannot be timed"):
        read(VISUALIZER, {"pressure_drop": {"file": tmp_path / "log.csv", "time_zero": "first drip"}})
