import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from bokeh.models import ColorBar
from support.figures import drawn_texts
from support.spectra import BETWEEN, WITHIN, compared, groups, pairs

from ephyslake.dashboards.parts.render import to_bokeh
from ephyslake.dashboards.results.compare_spectra import compare_spectra, resting_spectrum


def drawn(module, result):
    made = module.figures(result)
    drawn_texts(made)
    return made


def test_within_figures_mark_what_was_found():
    result, _ = compared(pairs(np.random.default_rng(0), 14, [4] * 6 + [0] * 10, width=16), **WITHIN)
    made = drawn(compare_spectra, result)
    titles = ["Difference maps", "Change in each person", "Scalp band power", "Scalp spectra", "Power maps"]
    assert list(made) == [*titles, "post - pre: null distributions"]
    assert (
        len(made["Difference maps"].traverse(specs=[hv.Points])[-1]) == result.channel_significant.sum() == 6
    )
    scale = to_bokeh(made["Difference maps"]).select_one(ColorBar).color_mapper
    assert (-scale.low, scale.high) == pytest.approx((abs(result.difference_db).max().item(),) * 2)
    people, intervals, means, stars, _ = made["Change in each person"]
    assert len(people) == 14 * 7 and stars["place"].tolist() == [2]
    tested = result.isel(contrast=0)
    np.testing.assert_allclose(means["value"], tested.scalp_difference_db)
    ends = np.c_[tested.scalp_difference_low_db, tested.scalp_difference_high_db]
    np.testing.assert_allclose(intervals["value"].reshape(-1, 3)[:, :2], ends)
    baseline = made["Scalp spectra"].traverse(specs=[hv.Curve])[0]
    assert baseline.range("frequency") == (2, 45) and baseline.opts.get().kwargs["color"] == "#000000"


@pytest.mark.parametrize(
    ("patients", "compat", "count", "words"),
    [
        (7, False, 4, "significant"),
        (7, True, 4, "not valid"),
        (1, False, 3, "Not tested"),
        (2, False, 4, "Too small"),
    ],
)
def test_between_figures_carry_their_caveat(patients, compat, count, words):
    spectra = groups(np.random.default_rng(0), 7, patients, width=16)
    made = drawn(compare_spectra, compared(spectra, **BETWEEN, compat=compat, permutations=500)[0])
    assert len(made) == count
    assert words in to_bokeh(made["FMS - HC: difference maps"]).title.text


def test_resting_spectra_of_one_recording_and_of_several():
    spectra = pairs(np.random.default_rng(0), 2)
    joined = xr.concat(spectra, "recording", coords="different", compat="equals")
    for result, lines in ((spectra[0], 8), (joined, 4)):
        assert len(drawn(resting_spectrum, result)["Resting spectra"].split()) == lines
