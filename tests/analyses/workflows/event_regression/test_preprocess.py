import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage
from scipy.signal import fftconvolve
from scipy.spatial.distance import cdist
from scipy.special import eval_legendre

from ephyslake.analyses import ica, preprocess
from ephyslake.analyses.signal.fir import windowed_sinc
from ephyslake.analyses.signal.sphere import directions, interpolation_matrix
from ephyslake.analyses.stats.moments import pearson_matrix
from ephyslake.analyses.workflows.event_regression import simulate
from ephyslake.store.errors import InputError, Skip, UsageError

NAMES, POINTS = simulate.cap()
RAW = {"highpass": None, "lowpass": None, "reference": "none"}


def eeg(values, sfreq=100.0):
    names = NAMES[-len(values) :]
    types = ["eog" if name in ("E63", "E64") else "eeg" for name in names]
    coords = {"channel": names, "type": ("channel", types)}
    return xr.DataArray(values, coords, ("channel", "time"), attrs={"sfreq": sfreq, "units": "V"})


def test_any_block_has_the_samples_of_the_whole_array():
    values = np.random.default_rng(0).normal(size=(5, 200_000))
    clean = preprocess(eeg(values, 1000.0))
    padded = np.pad(values - values[:3].mean(axis=0), ((0, 0), (16500, 16500)), "edge")
    whole = fftconvolve(padded, windowed_sinc(1000, 0.1, 30)[None], "valid")
    np.testing.assert_allclose(clean, whole, rtol=0, atol=1e-13)
    np.testing.assert_allclose(clean[[3, 1], 77_001:77_050], whole[[3, 1], 77_001:77_050], rtol=0, atol=1e-13)
    slow = preprocess(eeg(values, 1000.0), resample_hz=125)
    np.testing.assert_allclose(slow[:, 5:], whole[:, 40::8], rtol=0, atol=1e-13)
    assert slow.attrs["sfreq"] == 125 and "blink removal off (no stored ICA)" in slow.attrs["processing"]


@pytest.mark.parametrize(
    ("options", "rows"), [({"reference": "e18,E19"}, [1, 2]), ({"compat": True}, range(5))]
)
def test_other_references(options, rows):
    values = np.random.default_rng(0).normal(size=(5, 50))
    clean = preprocess(eeg(values), highpass=0, lowpass=0, **options)
    np.testing.assert_allclose(clean, values - values[rows].mean(axis=0), atol=1e-14)


@pytest.mark.parametrize(
    ("labels", "options", "kept"),
    [
        (["Tap"] * 3, {}, [(5, 65), (285, 315)]),
        (["Tap", "FS_event", "Tap"], {"crop_pad_s": 5}, [(15, 25), (45, 55), (295, 305)]),
        (["Tap", "FS_event", "Tap"], {"crop_pad_s": 5, "crop_pooled": True}, [(15, 55), (295, 305)]),
        (["Tap"] * 3, {"compat": True, "crop_pad_s": 3}, [(0, 80), (270, 330)]),
    ],
)
def test_cropping_keeps_true_times(labels, options, kept):
    ramp = np.tile(np.arange(40_000) / 100, (3, 1))
    clean = preprocess(
        eeg(ramp), events=pd.DataFrame({"onset": [20, 50, 300], "label": labels}), crop=True, **RAW, **options
    )
    expected = np.concatenate([np.arange(start * 100, end * 100 + 1) / 100 for start, end in kept])
    np.testing.assert_allclose([clean[0], clean.time], [expected, expected])


@pytest.mark.parametrize("stored", [True, False])
def test_blinks_go_and_the_premotor_source_stays(stored):
    mixing, sources = simulate.simulate_eeg(0, simulate.simulate_touches(0, n_presses=30, n_taps=50), POINTS)
    matrices = {
        "unmixing": (("component", "channel"), np.linalg.pinv(mixing)),
        "mixing": (("channel", "component"), mixing),
    }
    earlier = xr.Dataset(matrices, {"channel": NAMES}) if stored else None
    clean = preprocess(eeg(mixing @ sources), ica=earlier, blinks=True, **RAW).values
    shares = np.linalg.lstsq(sources.T, clean[-1])[0]
    assert abs(shares[1]) < 0.1 * mixing[-1, 1]
    assert np.corrcoef(np.linalg.pinv(mixing)[0] @ clean, sources[0])[0, 1] >= 0.95


def test_bad_requests_name_their_cause():
    signal = eeg(np.random.default_rng(0).uniform(size=(5, 3000)))
    with pytest.raises(Skip, match=r"no ocular channel.*cleaning_failed"):
        preprocess(signal[:3], blinks=True)
    with pytest.raises(InputError, match=r"half the rate, 50 Hz; change --highpass or --lowpass"):
        preprocess(signal, lowpass=60)
    with pytest.raises(InputError, match="does not divide"):
        preprocess(signal, resample_hz=80)
    with pytest.raises(UsageError, match="must be below"):
        preprocess(signal, highpass=40)


def test_ica_finds_as_many_sources_as_the_rank_and_is_seeded():
    rng = np.random.default_rng(1)
    sources = rng.laplace(size=(8, 10_000))
    signal = eeg(rng.normal(size=(16, 8)) @ sources)
    result = ica(signal)
    activations = result.unmixing.values @ signal.values
    assert result.sizes["component"] == 8
    assert np.abs(pearson_matrix(sources, activations)).max(axis=1).min() >= 0.95
    np.testing.assert_allclose(result.mixing.values @ activations, signal, atol=1e-9)
    assert (np.diff(result.variance_share) <= 0).all()
    assert (result.mixing.max("channel") == abs(result.mixing).max("channel")).all()
    assert ica(signal).fingerprint == result.fingerprint != ica(signal[:, 100:]).fingerprint


def test_the_suggestion_takes_the_premotor_source_and_no_other():
    rng, n = np.random.default_rng(2), 40_000
    presses = np.cumsum(rng.uniform(4, 5, 80))
    slow = ndimage.gaussian_filter1d(rng.laplace(size=(4, n)) ** 3, 3)
    slow /= slow.std(axis=1, keepdims=True)
    locked = [5 * simulate.bumps(n, 100, presses - lead, 0.06) for lead in (0.3, 0.6, 0.9)]
    sources = np.array(
        [slow[0] + locked[0], slow[1] + locked[1], rng.laplace(size=n), slow[2], slow[3] + locked[2]]
    )
    maps = [
        simulate.planted_map(POINTS),
        np.exp(4 * POINTS[:, 1] - 3 * POINTS[:, 2] - 4),
        *POINTS.T[:2] * (POINTS[:, 2] > 0),
        np.eye(21)[9],
    ]
    signal = eeg(np.transpose(maps) @ sources)
    result = ica(signal, events=pd.DataFrame({"onset": presses, "label": "FS_event"}))
    found = result.isel(
        component=np.abs(pearson_matrix(sources, result.unmixing.values @ signal.values)).argmax(axis=1)
    )
    assert found.objection.values.tolist() == [
        "",
        "ocular",
        "noisy, flat before the event",
        "flat before the event",
        "one channel",
    ]
    assert found["mean"][0].idxmax("time") == pytest.approx(-0.3, abs=0.021)
    np.testing.assert_allclose(found.spectrum[2].mean() * 50, 1, rtol=0.05)


def test_interpolation_is_mnes():
    info = mne.create_info(NAMES, 100, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(dict(zip(NAMES, 0.09 * POINTS, strict=True)), coord_frame="head")
    )
    info["bads"] = NAMES[:2]
    values = np.random.default_rng(0).normal(size=(21, 5))
    raw = mne.io.RawArray(values.copy(), info, verbose="error").interpolate_bads(
        origin=(0, 0, 0), verbose="error"
    )
    unit = directions(0.09 * POINTS + [0.01, 0, 0.04])
    np.testing.assert_allclose(
        interpolation_matrix(unit[2:], unit[:2]) @ values[2:], raw.get_data()[:2], rtol=1e-6
    )


def test_compat_interpolation_follows_classic_eeglab():
    closeness, values = 1 - cdist(POINTS, POINTS[2:]), np.random.default_rng(0).normal(size=19)
    g = sum((2 * n + 1) * eval_legendre(n, closeness) / (n * (n + 1)) ** 4 for n in range(1, 8)) / (4 * np.pi)
    weights = np.linalg.lstsq(np.vstack([g[2:], np.ones(19)]), np.r_[values - values.mean(), 0])[0]
    estimate = interpolation_matrix(POINTS[2:], POINTS[:2], compat=True) @ values
    np.testing.assert_allclose(estimate, g[:2] @ weights + values.mean(), rtol=1e-9)


def test_a_missing_sample_spoils_only_the_channels_that_use_it():
    values = np.random.default_rng(0).normal(size=(3, 100))
    values[1, 50] = np.nan
    clean = preprocess(eeg(values), **RAW | {"reference": NAMES[-1]})
    np.testing.assert_allclose(clean.values, values - values[2], atol=1e-12)


def test_channels_of_different_units_share_no_reference():
    signal = eeg(np.ones((4, 100))).assign_coords(unit=("channel", ["V", "%", "V", "V"]))
    with pytest.raises(InputError, match=r"differ in unit \(V, %\)"):
        preprocess(signal, channels=NAMES[-4:])


def test_a_dead_channel_is_named_before_the_reference_makes_it_look_alive():
    values = np.random.default_rng(0).normal(size=(5, 3000))
    values[0], values[1], values[2, :2500] = 7, np.nan, 0
    with pytest.warns(UserWarning, match=f"channel {NAMES[-5]}, {NAMES[-4]} is flat or empty"):
        preprocess(eeg(values), highpass=1)


def test_segments_shorter_than_the_filter_are_warned_of():
    signal = eeg(np.random.default_rng(0).normal(size=(5, 2000)))
    with pytest.warns(UserWarning, match=r"all of it lies in segments shorter than the filter \(33 s\)"):
        preprocess(signal)
    preprocess(signal, highpass=1)


def test_an_average_of_a_few_chosen_channels_is_warned_of():
    signal = eeg(np.random.default_rng(0).normal(size=(8, 4000)))
    with pytest.warns(UserWarning, match="of the 2 chosen channels alone"):
        preprocess(signal, channels=NAMES[-8:-6])
    preprocess(signal, channels=NAMES[-8:-3])
