"""The method's own recipe, in the lab's layout, as one file and as several."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ephyslake
from ephyslake.analyses.workflows.stimulation.simulate import Stimulator, simulate, write_block

pytestmark = pytest.mark.filterwarnings("ignore::ephyslake.store.errors.EphyslakeWarning")

KINDS = ["increase", "decrease", "null", "white", "pink"]
ONSETS = Stimulator().onsets_s
# The original treats files apart, so it needs them cut between cycles; the default does not.
CUTS = {"one": [], "anywhere": [171.3, 400.5, 777.77], "between": [380, 860]}
SETTINGS = {"ekg": "6", "pulse_notch": False, "mains_hz": None}


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder, signal = tmp_path_factory.mktemp("recipe"), simulate(KINDS)
    lake = ephyslake.open_lake(folder / "lake", create=True)
    for name, cuts in CUTS.items():
        write_block(folder / name / name, signal, cuts)
        lake.ingest(folder / name / name, unit="uV")
    return lake


@pytest.fixture(
    scope="module", params=[("one", False), ("anywhere", False), ("one", True), ("between", True)], ids=str
)
def case(request):
    return {"recording": request.param[0], "compat": request.param[1]}


@pytest.fixture(scope="module")
def result(lake, case):
    return lake.run("stimulation", **case, **SETTINGS).compute()


def test_timing(result):
    assert_allclose(result.onset_s, ONSETS, atol=0.1)
    assert result.used.all()


def test_plateau_ratios(lake, case, result):
    envelope = lake.run("band-envelopes", **case, mains_hz=None, phase=True).envelope
    since = (envelope.time.values - 10) % 120 - 30
    values = envelope.values
    ratios = values[..., (since > 2) & (since < 32)].mean(axis=-1) / values[..., since < 0].mean(axis=-1)
    assert ratios[0, 4] == pytest.approx(1.5, abs=0.05)
    assert ratios[1, 0] == pytest.approx(0.6, abs=0.04)


def test_increase(result):
    one = result.sel(channel="1", band="high_gamma", measure="mean")
    assert one.effect == pytest.approx(1.29, abs=0.1)
    assert one.p < 1e-8
    before, during, after = one.kl.sel(time=[-15, 15, 50], method="nearest")
    assert 2 < during < 3
    assert max(before, after) < 0.03


def test_decrease(result):
    one = result.sel(channel="2", band="theta", measure="mean")
    assert one.effect == pytest.approx(-0.94, abs=0.15)
    assert 0.55 < one.kl.sel(time=15, method="nearest") < 1.1


def test_untouched_channels(result):
    untouched = result.sel(channel=["3", "5"], measure="mean")
    assert (abs(untouched.effect) < 0.12).all()
    assert untouched.kl.shape == (2, 90, 5)
    assert (untouched.kl < 0.05).all()


def test_quality(result):
    assert result.good.values.tolist() == [True, True, True, False, True]
    assert abs(result.spectral_r[3]) < 0.2
    assert (result.spectral_r[[2, 4]] > 0.85).all()
    assert result.effect.sel(channel="4").isnull().all()


def test_cutting_into_files_changes_nothing(lake):
    one, several = (lake.run("stimulation", recording=name, **SETTINGS) for name in ("one", "anywhere"))
    for name in ("onset_s", "effect", "p", "kl", "pair_p", "artifact_magnitude_r"):
        np.testing.assert_array_equal(one[name].values, several[name].values)
