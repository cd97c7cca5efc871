import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import hilbert
from support import sleep
from support.messy import marks
from support.sleep import hypnogram, microvolts, planted_sleep

from ephyslake.analyses import slow_waves, spindles
from ephyslake.analyses.core.plain import recording_of
from ephyslake.analyses.signal.sleep import search


def test_waves_agree_with_yasas(data_dir, reference_dir):
    reference = pd.read_csv(reference_dir / "toolbox/yasa_slow_waves.tsv", sep="\t")
    for name, theirs in reference.groupby("recording"):
        signal, stages = (
            sleep.dreams(data_dir, int(name[-1])) if "excerpt" in name else sleep.sleep_cycle(data_dir)
        )
        ours = slow_waves(signal, stages=stages, coupling=False)
        pairs, events = sleep.agreement(sleep.spans_of(ours), theirs[["Start", "End"]].to_numpy())
        assert pairs / events >= 0.98, name
        assert ours["mean_amplitude_uv"].item() == pytest.approx(theirs["PTP"].mean(), rel=0.02)
        assert ours["mean_slope_uv_per_s"].item() == pytest.approx(theirs["Slope"].mean(), rel=0.05)


def test_phases_equal_the_hilbert_transform_of_the_whole_signal(data_dir):
    signal, stages = sleep.sleep_cycle(data_dir)
    result = slow_waves(signal, stages=stages)
    coupled = result[["spindle_s", "spindle_phase_deg"]].to_pandas().dropna()
    widths = {"l_trans_bandwidth": 0.2, "h_trans_bandwidth": 0.2}
    slow = mne.filter.filter_data(signal.values[0].astype(float), 100, 0.3, 1.5, **widths, verbose="error")
    expected = np.angle(hilbert(slow), deg=True)[np.rint(100 * coupled["spindle_s"]).astype(int)]
    np.testing.assert_allclose(coupled["spindle_phase_deg"], expected, atol=1)
    assert len(coupled) > 15 and abs(result["coupling_phase_deg"]) < 45 and result["coupling_p"] < 0.01


@pytest.mark.parametrize("phase_deg", [-40, 0, 60])
def test_a_planted_phase_is_found_also_in_an_inverted_signal(phase_deg):
    values, troughs, _ = planted_sleep(10, phase_deg=phase_deg)
    result = slow_waves(microvolts(values, 100), in_stages=None)
    np.testing.assert_allclose(result["trough_s"], troughs, atol=0.1)
    assert result["coupling_phase_deg"].item() == pytest.approx(phase_deg, abs=10)
    assert result["coupling_strength"] > 0.9 and result["coupling_p"] == 0.001
    assert result["coupled_share"] == 100 and result["chance_share"].item() == pytest.approx(20, abs=1)
    xr.testing.assert_allclose(slow_waves(microvolts(-values, 100), in_stages=None, invert=True), result)


def test_scattered_spindles_are_not_coupled():
    values = [planted_sleep(15, phase_deg=None, seed=seed)[0] for seed in range(12)]
    p = slow_waves(microvolts(values, 100, range(12)), in_stages=None)["coupling_p"]
    assert p.notnull().all() and (p < 0.05).sum() <= 2 and p.median() > 0.2


@pytest.mark.parametrize("detect", [spindles, slow_waves])
def test_blocks_change_nothing_and_no_event_crosses_a_gap(detect, monkeypatch):
    values, troughs, centres = planted_sleep(10, 128, phase_deg=30)
    times = np.arange(len(values)) / 128
    times[times >= centres[10]] += 100.5
    signal = microvolts([values, values[::-1]], 128, ["C3", "C4"]).assign_coords(time=times)
    stages, events = hypnogram(["N2", "W", "N3", "N2"], 175.0), marks((61.3, 40, "bad"))
    whole = detect(recording_of(signal, stages=stages.assign(stage=["N2", "N3", "N3", "N2"]), events=events))
    own = whole.isel({whole["channel"].dims[0]: whole["channel"].values == "C3"})
    assert ((own["end_s"] < centres[10]) | (own["start_s"] > centres[10] + 100.5)).all()
    assert ((own["end_s"] < 61.3) | (own["start_s"] > 101.3)).all()
    assert own["start_s"].max() > troughs[-3] + 100

    with_wake = recording_of(signal, stages=stages, events=events)
    expected = detect(with_wake)
    monkeypatch.setattr(search, "_BLOCK_SAMPLES", 7100)
    monkeypatch.setattr(search, "_BLOCK_ROWS", 1)
    xr.testing.assert_allclose(detect(with_wake), expected, rtol=1e-9, atol=1e-9)
