"""`clean`, against MNE and planted truth."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch
from support.messy import marks, open_file, recording

from ephyslake import Cleaning, EphyslakeWarning, InputError, UsageError, analyses
from ephyslake.analyses.core.cleaning import PRESETS, read_cleaning
from ephyslake.analyses.core.plain import recording_of
from ephyslake.analyses.toolbox.band_power.simulate import TEN_TWENTY, resting_eeg

mne.set_log_level("error")


def noise(names, n=2000, sfreq=200.0, **options):
    return recording(np.random.default_rng(0).normal(0, 1e-5, (len(names), n)), names, sfreq, **options)


def test_every_spelling_gives_one_recipe():
    recipe = Cleaning(highpass=1, notch=50, reference=["M1", "M2"])
    spellings = [
        "highpass=1.0, notch=50, reference=M1,M2",
        "reference=M1+M2,notch=50.0,highpass=1,lowpass=none",
        {"highpass": 1, "notch": 50, "reference": "M1+M2"},
        str(recipe),
    ]
    assert [read_cleaning(spelling) for spelling in spellings] == [recipe] * 4
    assert read_cleaning("none") is read_cleaning({}) is read_cleaning("bad_spans=marked") is None
    assert read_cleaning("erp,reference=Cz") == read_cleaning({"preset": "erp", "reference": "Cz"})
    assert read_cleaning("erp,reference=Cz").lowpass == 30
    assert all(str(read_cleaning(name)) == text for name, text in PRESETS.items())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rets", "did you mean 'rest'"),
        ("hihgpass=1", "did you mean 'highpass'"),
        ("highpass=40,lowpass=1", "must be below"),
        ("notch=55", "50, 60 or 'auto'"),
        ("lowpass=60,resample_hz=100", "half of resample_hz"),
    ],
)
def test_a_recipe_that_cannot_be_read(text, cause):
    with pytest.raises(UsageError, match=cause):
        read_cleaning(text)


@pytest.mark.parametrize(
    ("names", "text", "cause"),
    [
        (TEN_TWENTY, "lowpass=100", "half its rate of 200 Hz; lower it"),
        (TEN_TWENTY, "reference=M1", "unknown channel 'M1'"),
        (TEN_TWENTY, "reference=Cz+Fz-Pz", "mixes channels and pairs"),
        ([f"G{n}" for n in range(1, 9)], "interpolate=true", "--electrodes, or add interpolate=false"),
        (["Cz"], "reference=average", "needs two good channels"),
        (["left", "right"], "reference=bipolar", "list the pairs"),
        (["Fz", "Cz"], "ica=auto", "use ica=none"),
    ],
)
def test_a_recipe_that_cannot_work(names, text, cause):
    with pytest.raises(InputError, match=cause):
        noise(names).signal(clean=text)


@pytest.fixture(scope="module")
def real(data_dir):
    return open_file(data_dir / "studies/motor_execution/S001R03.edf")


def worst_error(ours, theirs):
    return (np.abs(ours - theirs).max(axis=1) / theirs.std(axis=1)).max()


@pytest.mark.parametrize("edges", [(1, 40), (0.1, 30), (None, 45), (0.5, None), (8, 13), (30, 79)])
def test_the_filter_is_mnes(real, edges):
    theirs = real.to_mne(["Fp1", "Cz", "Oz"]).filter(*edges).get_data()
    ours = real.signal(["Fp1", "Cz", "Oz"], clean=Cleaning(highpass=edges[0], lowpass=edges[1])).values
    assert worst_error(ours, theirs) < 1e-9


def test_the_notch_is_mnes():
    signal = noise(["Cz"], 20_000, 500.0)
    theirs = signal.to_mne().notch_filter([50, 100, 150, 200]).get_data()
    assert worst_error(signal.signal(clean="notch=50").values, theirs) < 1e-3


@pytest.mark.parametrize("reference", ["average", ["T9", "T10"]])
@pytest.mark.parametrize("interpolate", [False, True])
def test_reference_and_interpolation_are_mnes(real, reference, interpolate):
    marked = recording_of(real, bad_channels=["C3", "Fp1", "Po8"])
    raw = marked.to_mne()
    if interpolate:
        raw.interpolate_bads()
    ours = marked.signal(clean=Cleaning(reference=reference, interpolate=interpolate)).values
    assert worst_error(ours, raw.set_eeg_reference(reference).get_data()) < 1e-3


@pytest.mark.parametrize("rate", [100, 128, 77.7, 250])
def test_a_new_rate_keeps_the_spectrum_and_the_times(real, rate):
    before, after = real.signal("Oz"), real.signal("Oz", clean=Cleaning(resample_hz=rate))
    spectra = [
        welch(one.values[0], one.sfreq, nperseg=round(10 * one.sfreq), noverlap=0)[1]
        for one in (before, after)
    ]
    passed = slice(5, int(0.9 * min(rate, 160) / 2 * 10))
    assert after.sfreq == rate
    np.testing.assert_allclose(spectra[1][passed], spectra[0][passed], rtol=0.01)


def test_resampling_keeps_a_sine_on_its_clock_an_offset_and_codes():
    times = np.arange(5000) / 500
    values = np.array([0.02 + 1e-5 * np.sin(2 * np.pi * 7 * times), times // 1])
    new = recording(values, ["Cz", "Status"], 500).signal(clean="resample_hz=128")
    np.testing.assert_allclose(new[0], 0.02 + 1e-5 * np.sin(2 * np.pi * 7 * new.time), rtol=0, atol=3e-8)
    assert set(new[1].values) == set(range(10))


GAPPED = resting_eeg(100, sfreq=100).assign_coords(time=np.r_[:6000, 7000:7050, 8000:11950] / 100)
CLEANED = [
    recording_of(GAPPED + 0.01 * GAPPED.notnull(), bad_channels=["Cz"]).cleaned(text).select()
    for text in (
        "highpass=0.1,reference=average,interpolate=true",
        "highpass=0.1,resample_hz=64,reference=bipolar",
    )
]
WHOLE = [signal.read(0, signal.n_samples) for signal in CLEANED]


@given(st.integers(0, 1), st.floats(0, 1), st.integers(0, 3000), st.sets(st.integers(0, 17), min_size=1))
def test_any_slice_equals_that_slice_of_the_whole(which, where, length, rows):
    signal, rows = CLEANED[which], list(rows)
    start = int(where * signal.n_samples)
    stop = min(start + length, signal.n_samples)
    np.testing.assert_allclose(
        signal.take(rows).read(start, stop), WHOLE[which][rows, start:stop], atol=1e-13
    )


@pytest.mark.filterwarnings("ignore:.*is the mean of only")
def test_only_good_brain_channels_enter_and_get_the_average():
    names = ["Fz", "Cz", "Pz", "Oz", "ECG", "EXG1", "Status"]
    one = noise(names, bad_channels=["Oz"])
    with pytest.warns(EphyslakeWarning, match="EXG1: of unknown type"):
        change = (one.signal() - one.signal(clean="reference=average")).values
    np.testing.assert_allclose(change[:3], np.tile(one.signal().values[:3].mean(axis=0), (3, 1)), atol=1e-18)
    assert not change[3:].any()


@pytest.mark.filterwarnings("ignore:.*is the mean of only")
def test_bipolar_channels_keep_their_reference():
    one = noise(["F4-M1", "C4-M1", "C3-M2", "Fp1-F7"])
    with pytest.warns(EphyslakeWarning, match="already bipolar"):
        np.testing.assert_array_equal(one.signal(clean="reference=average"), one.signal())
    shared = noise(["F4-A1", "C4-A1", "O2-A1"]).signal(clean="reference=average")
    assert abs(shared.sum("channel")).max() < 1e-18


def test_bipolar_pairs_follow_shafts_and_say_where_one_is_broken():
    names = ["LA1", "LA2", "LA3", "LA5", "LA6", "RH1", "RH2", "RH3", "ECG"]
    one = noise(names, bad_channels=["RH3"], events=marks((1, 1, "BAD", "LA2")))
    with pytest.warns(EphyslakeWarning, match="left out LA3-LA5"):
        paired = one.cleaned("reference=bipolar")
    assert list(paired.channels.index) == ["LA1-LA2", "LA2-LA3", "LA5-LA6", "RH1-RH2", "RH2-RH3", "ECG"]
    assert paired.bad_channels == ["RH2-RH3"] and list(paired.bad_spans.channel) == ["LA1-LA2", "LA2-LA3"]
    np.testing.assert_allclose(paired.signal("LA5-LA6")[0], one.signal()[3] - one.signal()[4], atol=1e-18)


def test_a_cap_gives_the_double_banana_or_listed_pairs_midway():
    one = noise(TEN_TWENTY)
    assert list(one.signal(clean="reference=bipolar").channel[:5]) == [
        "Fp1-F7",
        "F7-T7",
        "T7-P7",
        "P7-O1",
        "Fp2-F8",
    ]
    paired = one.cleaned({"reference": [("C3", "C4")]})
    assert list(paired.channels.index) == ["C3-C4"]
    np.testing.assert_allclose(
        paired.electrodes[["x", "y", "z"]].iloc[0], one.electrodes.loc[["C3", "C4"], ["x", "y", "z"]].mean()
    )


def test_a_notch_finds_the_hum_and_says_what_it_takes():
    signal = resting_eeg(60, channels=["Cz", "Pz"])
    humming = signal + 5e-5 * np.sin(2 * np.pi * 50 * np.arange(signal.sizes["time"]) / 256)
    humming.attrs = signal.attrs
    with pytest.warns(EphyslakeWarning, match=r"takes power from mains \(48-52 Hz\)"):
        power = analyses.band_power(humming, clean="notch=auto", bands={"mains": (48, 52)}).band_power
    assert power.max() < 5e-12


def test_a_filters_spread_is_bad_only_where_it_matters():
    signal = resting_eeg(120, channels=["Cz"])
    spoilt = signal.copy()
    spoilt[0, 256 * 60 : 256 * 61] += 2e-3
    events = marks((20, 1, "BAD_nothing"), (60, 1, "BAD_pop"))
    cleaned = recording_of(spoilt, events=events).cleaned("highpass=0.1")
    quiet, pop = cleaned.bad_spans.duration
    assert quiet < 1.5 and 5 < pop < 33
    leak = cleaned.signal(mask_bad=True) - recording_of(signal).signal(clean="highpass=0.1")
    assert abs(leak).max() < 0.5 * signal.std()


def test_blinks_are_removed_without_an_eog_channel(real):
    before = real.signal(["Fp1", "Oz"], clean="highpass=1,lowpass=40")
    after = real.signal(["Fp1", "Oz"], clean="highpass=1,lowpass=40,ica=auto")
    assert abs(after[0]).quantile(0.995) < 0.4 * abs(before[0]).quantile(0.995)
    assert np.corrcoef(before[1], after[1])[0, 1] > 0.97
