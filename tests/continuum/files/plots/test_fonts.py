import warnings

import numpy as np
import pytest
from matplotlib.image import imread

from porex_fipy.files.plots.style import figure


def drawn(path, title):
    with figure(path, size=(1, 0.5)) as drawing:
        drawing.suptitle(title)
    return imread(path)


@pytest.mark.filterwarnings("error")
def test_a_letter_that_another_font_has_is_drawn_in_it(tmp_path):
    # Matplotlib ships STIX, which has these. Its default font has not, and would draw one box for both.
    first, second = (drawn(tmp_path / "plot.png", letter) for letter in "ⒶⒷ")
    assert first.shape == second.shape and not np.array_equal(first, second)


def test_letters_that_no_font_has_get_one_warning(tmp_path):
    unassigned = "\u0378\u0379"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for title in (f"µg/L {unassigned}", unassigned[0]):
            drawn(tmp_path / "plot.png", title)
    [warning] = caught
    assert f'no installed font has the characters "{unassigned}"' in str(warning.message)
