"""Tables over bed volumes and over depth."""

import pytest
from pytest import approx

from porex_fipy import Measurements, read_measurements


@pytest.mark.parametrize(
    ("heading", "options", "count"),
    [
        ("Bed Volumes Treated", {}, 2),
        ("time [BV]", {}, 2),
        ("Throughput (1000 BV)", {}, 2000),
        ("Thousand bed volumes", {}, 2000),
        ("10³ BV", {}, 2000),
        ("t", {"units": {"time": "kBV"}}, 2000),
    ],
)
def test_bed_volumes_may_count_thousands(read, heading, options, count):
    series = read(f"{heading},dye [g/L]\n2,1\n", **options)
    assert (series.axis, series.end) == ("bed_volumes", approx([count]))


def test_days_go_before_bed_volumes(read):
    assert read("BV,days,dye [g/L]\n500,2,1\n").end == approx([2 * 86400])


@pytest.mark.parametrize(
    "text",
    [
        "Depth;dye (g/L)\n0-2,5 cm;0,1\n2,5-5 cm;0,2\n",
        "depth_mm dye_g_L\n0-25 0.1\n25-50 0.2\nTotal 0.3\n",
        "Core 7\ndepth\tdye\ncm\tg/L\n0 to 2.5\t0.1\n2.5 to 5\t0.2\n",
        "layer,top_m,bottom_m,dye [g/L]\n1,0,0.025,0.1\n2,0.025,0.05,0.2\n",
        "z [cm],thickness [cm],dye [g/L]\n1.25,2.5,0.1\n3.75,2.5,0.2\n",
    ],
)
def test_slices_in_their_usual_forms(read, text):
    series = read(text)
    assert (series.start, series.end, series.value) == (
        approx([0, 0.025]),
        approx([0.025, 0.05]),
        approx([0.1, 0.2]),
    )


def test_a_depth_beside_distinct_times_is_no_axis(read):
    assert read("t [s],depth [cm],dye [g/L]\n1,5,1\n2,6,2\n3,6,2\n4,5,1\n").axis == "time"


@pytest.mark.parametrize("heading", ["total", "Al total", "TotalAl", "total_al"])
def test_a_heading_says_what_a_profile_is_of(saved, heading):
    source = Measurements(file=saved(f"depth [cm],{heading} [mg/kg]\n1,2\n"))
    assert read_measurements(source, {"Al": "mg/L"})[0].content == "total"
