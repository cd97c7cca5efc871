import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.envelopes import labelled

from ephyslake.analyses import heart_rate
from ephyslake.analyses.toolbox.heart_rate import rate
from ephyslake.store.errors import EphyslakeWarning, InputError, Skip

SFREQ = 250
BEATS = 1 + np.cumsum(0.8 + 0.05 * np.sin(np.arange(140) / 3))
TIMES = np.arange(115 * SFREQ) / SFREQ


def ekg(heights=1.0):
    """With T waves, drift, mains and noise."""
    lags = TIMES[:, None] - BEATS
    waves = np.exp(-0.5 * (lags / 0.012) ** 2) + 0.4 * np.exp(-0.5 * ((lags - 0.28) / 0.04) ** 2)
    noise = 0.02 * np.random.default_rng(0).normal(size=len(TIMES))
    return (
        (waves * heights).sum(axis=1)
        + np.sin(TIMES)
        + 0.5 * np.sin(2 * np.pi * 60 * TIMES) * np.hanning(len(TIMES))
        + noise
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_every_beat_is_found_on_time_in_any_blocks(sign, monkeypatch):
    monkeypatch.setattr(rate, "_BLOCK", 3001)
    result = heart_rate(labelled(sign * ekg(), SFREQ))
    assert_allclose(result.beat_s, BEATS, atol=0.002)
    expected = 60 / np.interp(result.time[300:-300], (BEATS[1:] + BEATS[:-1]) / 2, np.diff(BEATS))
    assert_allclose(result.heart_rate[300:-300], expected, rtol=0.003)


def test_a_small_beat_is_searched_for_and_a_huge_one_does_not_blind_it():
    heights = np.ones(len(BEATS))
    heights[[30, 80]] = 0.42, 8
    found = heart_rate(labelled(ekg(heights), SFREQ)).beat_s.values
    assert np.abs(found - BEATS[:, None]).min(axis=1).max() < 0.005
    assert len(found) <= len(BEATS) + 1


def test_two_channels_are_subtracted():
    common = 20 * np.random.default_rng(1).normal(size=len(TIMES))
    assert_allclose(
        heart_rate(labelled([ekg() + common, common], SFREQ), ekg="1,2").beat_s, BEATS, atol=0.002
    )


def test_no_interval_spans_a_gap():
    kept = (TIMES < 50.2) | (TIMES > 51.9)
    result = heart_rate(labelled(ekg()[kept], SFREQ).assign_coords(time=TIMES[kept]))
    assert result.rr_s.isnull().sum() == 2
    assert result.rr_s.max() < 0.86


def test_what_is_no_ekg_is_said_to_be_none():
    with pytest.raises(InputError, match="no heartbeat"):
        heart_rate(labelled(np.full(5000, 3.3), SFREQ))
    with pytest.warns(EphyslakeWarning, match="check that it is an EKG"):
        heart_rate(labelled(np.random.default_rng(0).normal(size=30_000), SFREQ))
    with pytest.raises(Skip, match="name one of 1, 2 with --ekg"):
        heart_rate(labelled(np.zeros((2, 5000)), SFREQ))


def test_a_real_lead_ii(lake, data_dir):
    lake.ingest(data_dir / "studies/ecg")
    result = lake.run("heart-rate", recording="a103l", ekg="II")
    beats = result.beat_s.values[result.beat_s.values < 200]
    assert len(beats) == 422
    # The last two minutes are noisy, and must neither lower the rate nor leave long intervals.
    assert float(result.mean_rate) == pytest.approx(126.6, abs=1) and result.rr_s.max() < 0.8
    assert 60 / np.diff(beats).mean() == pytest.approx(126.6, abs=1)
    assert float(lake.run("heart-rate", recording="a103l", stop_s=200).mean_rate) == pytest.approx(
        126.6, abs=1
    )


def test_a_lead_that_comes_loose_for_a_while_is_warned_of():
    values = ekg()
    values[40 * SFREQ : 70 * SFREQ] = np.random.default_rng(1).normal(0, 0.05, 30 * SFREQ)
    with pytest.warns(EphyslakeWarning, match="very irregular"):
        heart_rate(labelled(values, SFREQ))
