"""Bad marks and channel types reach every analysis."""

import json

import edfio
import mne
import numpy as np
import pytest
from support.messy import marks, raw_array

import ephyslake
from ephyslake import analyses
from ephyslake.analyses.core.plain import recording_of
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg
from ephyslake.analyses.workflows.off_periods.simulate import simulate as simulate_mouse
from ephyslake.analyses.workflows.stimulation import simulate as vns

pytestmark = pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
mne.set_log_level("error")
NO_FILTER = {"predictors": "none", "tmin": -0.2, "tmax": 0.5, "highpass": None, "lowpass": None}


def alpha(seconds=60, sfreq=100):
    """50 µV² at 10 Hz on two channels, and a hundred times the amplitude from 20 to 30 s."""
    times = np.arange(seconds * sfreq) / sfreq
    return np.tile(
        1e-5 * np.sin(2 * np.pi * 10 * times) * np.where((times >= 20) & (times < 30), 100, 1), (2, 1)
    )


def alpha_power(result):
    return (1e12 * result.band_power.sel(band="alpha")).values


def test_a_marked_stretch_stays_out_of_the_spectrum(lake, cli, tmp_path):
    raw_array(alpha(), ["Oz", "Cz"], 100, [(20, 10, "BAD_movement")]).save(tmp_path / "rest_raw.fif")
    (id,) = lake.ingest(tmp_path / "rest_raw.fif")
    said = cli("analyze", lake.location, "band-power")[1]
    assert "Cleaning: none. Left out as bad: 10 of 60 s (17%)." in said
    result = lake.results("band-power", recording=id)
    assert alpha_power(result) == pytest.approx(50, rel=1e-3) and result.n_dropped.values.tolist() == [11, 11]
    assert alpha_power(analyses.band_power(lake.recording(id).signal())) == pytest.approx(50, rel=1e-3)
    assert alpha_power(lake.run("band-power", recording=id, clean="bad_spans=ignore")).min() > 10_000


def test_a_mark_on_one_channel_leaves_the_others_and_goes_back_to_mne(lake):
    (id,) = lake.ingest(raw_array(alpha(), ["Oz", "Cz"], 100, [(20, 10, "bad pop", "Cz")]))
    assert lake.recording(id).bad_spans.values.tolist() == [[20, 10, "bad pop", "Cz"]]
    oz, cz = alpha_power(lake.run("band-power", recording=id))
    assert oz > 10_000 and cz == pytest.approx(50, rel=1e-3)
    assert list(lake.recording(id).to_mne().annotations.ch_names) == [("Cz",)]


def test_brainvisions_bad_intervals(lake, tmp_path):
    alpha().T.astype("<f4").tofile(tmp_path / "a.eeg")
    (tmp_path / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n"
        "[Common Infos]\nDataFile=a.eeg\nMarkerFile=a.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=10000\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=Oz,,1,V\nCh2=Cz,,1,V\n"
    )
    (tmp_path / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        "Mk1=Bad Interval,UserDefined,2001,1000,0\nMk2=Bad Interval,Max-Min,4001,100,2\n"
        "Mk3=Comment,BAD_x,5001,100,0\n"
    )
    lake.ingest(tmp_path / "a.vhdr")
    assert lake.recording("a").bad_spans[["onset", "duration", "channel"]].values.tolist() == [
        [20, 10, ""],
        [40, 1, "Cz"],
        [50, 1, ""],
    ]
    assert alpha_power(lake.run("band-power", recording="a")) == pytest.approx(50, rel=1e-3)


def test_only_marks_make_a_spectrum_stale(lake, tmp_path):
    (id,) = lake.ingest(raw_array(alpha(), ["Oz", "Cz"], 100))
    lake.run("band-power")
    marks((1, 0, "go")).to_csv(tmp_path / "events.csv", index=False)
    lake.annotate(id, events=tmp_path / "events.csv")
    assert alpha_power(lake.results("band-power")).min() > 10_000
    marks((1, 0, "go"), (20, 10, "Bad")).to_csv(tmp_path / "events.csv", index=False)
    lake.annotate(id, events=tmp_path / "events.csv")
    with pytest.raises(ephyslake.UsageError, match="has changed"):
        lake.results("band-power")
    assert alpha_power(lake.run("band-power")) == pytest.approx(50, rel=1e-3)


def test_marks_that_leave_little_or_nothing():
    signal = resting_eeg(20, channels=["Cz"])
    with pytest.warns(ephyslake.EphyslakeWarning, match="little usable data"):
        analyses.band_power(recording_of(signal, events=marks((0, 15, "BAD"))))
    with pytest.raises(ephyslake.InputError, match="bad_spans=ignore"):
        analyses.band_power(recording_of(signal, events=marks((0, 19, "BAD"))))


def evoked(label):
    """A box of 5 µV after each of 20 events; two epochs hold a marked artefact."""
    values, onsets = np.zeros((2, 4200)), np.arange(1, 41, 2)
    for onset in onsets:
        values[:, onset * 100 + 20 : onset * 100 + 30] = 5e-6
    values[:, 500:750] += 4e-4 * np.arange(250) / 250
    return raw_array(
        values, ["Cz", "Pz"], 100, [(5, 2.5, "BAD_movement"), *((onset, 0, label) for onset in onsets)]
    )


@pytest.mark.parametrize("label", ["go", "bad_word"])
def test_epochs_that_touch_a_mark_are_dropped_and_a_condition_is_no_mark(label, lake):
    (id,) = lake.ingest(evoked(label))
    result = lake.run("event-regression", recording=id, events=label, reference="none", **NO_FILTER)
    assert result.trial_counts.sel(reason=["kept", "bad_span"]).values.tolist() == [18, 2]
    assert 1e6 * result["mean"].sel(time=0.25, method="nearest").values == pytest.approx(5)
    original = lake.run(
        "event-regression", recording=id, events=label, reference="none", compat=True, **NO_FILTER
    )
    assert original.n_trials == 20


def test_an_untyped_input_stays_out_of_the_average_and_the_peak(lake, cli):
    values, onsets = np.random.default_rng(0).normal(0, 1e-7, (5, 3000)), np.arange(1, 29)
    values[4, onsets * 100 + 2] = 2e-3
    names, flashes = ["Fp1", "Cz", "Pz", "O1", "EXG5"], [(onset, 0, "flash") for onset in onsets]
    raw_array(values, names, 100, flashes).export(path := f"{lake.location}.edf")
    (id,) = lake.ingest(path)
    with pytest.warns(ephyslake.EphyslakeWarning, match="EXG5: of unknown type"):
        result = lake.run("event-regression", recording=id, events="flash", **NO_FILTER)
    assert "EXG5" not in result.channel and abs(result["mean"]).max() < 2e-7


def edf(path, rows):
    signals = [
        edfio.EdfSignal(values, rate, label=name, physical_dimension="uV") for name, rate, values in rows
    ]
    edfio.Edf(signals).write(path)
    return path


def test_the_main_rate_is_the_brains(lake, tmp_path):
    rng = np.random.default_rng(0)
    rates = {"C3-M2": 100, "C4-M1": 100, "EMG chin": 200, "Leg L": 200, "Leg R": 200}
    lake.ingest(
        edf(
            tmp_path / "psg.edf", [(name, rate, rng.normal(0, 20, 10 * rate)) for name, rate in rates.items()]
        )
    )
    for found in (lake.run("resting-spectrum"), lake.run("band-power"), lake.recording("psg").signal()):
        assert found.channel.values.tolist() == ["C3-M2", "C4-M1"]
    assert lake.recording("psg").signal("emg").sfreq == 200


def test_rounding_to_16_bits_does_not_hide_a_lost_rank(lake, tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(0, 1, (6, 6)) @ rng.laplace(0, 10, (6, 3000))
    values = np.rint((values - values.mean(axis=0)) * 10) / 10
    names = ["Fz", "Cz", "Pz", "Oz", "C3", "C4"]
    options = {"physical_dimension": "uV", "physical_range": (-3276.8, 3276.7)}
    edfio.Edf(
        [edfio.EdfSignal(row, 100, label=name, **options) for name, row in zip(names, values, strict=True)]
    ).write(tmp_path / "a.edf")
    lake.ingest(tmp_path / "a.edf")
    assert lake.run("ica", recording="a", highpass=1, reference="none").sizes["component"] == 5


def test_a_blink_is_not_suggested_where_there_is_no_eog_channel(lake, data_dir):
    lake.ingest(data_dir / "studies/motor_execution/S001R03.edf")
    few = "Fp1,Fp2,Af7,Af8,F7,F3,Fz,F4,F8,T7,C3,Cz,C4,T8,P7,P3,Pz,P4,P8,O1,O2"
    result = lake.run("ica", recording="S001R03", channels=few, highpass=1, ica_max_samples=5000)
    assert result.objection.values[0] == "ocular" and result.suggested.sum() > 12


def test_the_finding_is_about_good_brain_channels(lake, cli):
    signal = resting_eeg(20, channels=["O1", "O2", "Fz", "ECG"], alpha=20)
    signal[2:] += 1e-3 * np.sin(2 * np.pi * 2 * np.arange(signal.sizes["time"]) / 256)
    lake.ingest(signal, bad="Fz")
    said = cli("analyze", lake.location, "band-power")[1]
    assert "2 good brain channels of 4: alpha is the strongest" in said and "Bad channels: Fz." in said
    assert lake.results("band-power").bad.values.tolist() == [[False, False, True, False]]


def test_untyped_contacts_are_not_joined_with_the_scalp(lake):
    lake.ingest(resting_eeg(4, channels=["Cz", "C1", "C2"]).rename("cap"))
    lake.ingest(resting_eeg(4, channels=[f"C{n}" for n in range(1, 9)]).rename("grid"))
    power = lake.run("band-power").band_power.isel(band=0)
    assert power.sel(channel=["C1", "C1 (contact)"]).notnull().values.tolist() == [
        [True, False],
        [False, True],
    ]


def spoilt(signal, onset, duration, label="BAD"):
    """The signal with a large artefact, as a recording in which that is marked."""
    sfreq, signal = signal.sfreq, signal.copy()
    span = slice(round(onset * sfreq), round((onset + duration) * sfreq))
    signal[:, span] += (
        50 * float(signal.std()) * np.random.default_rng(0).standard_normal(signal[:, span].shape)
    )
    return recording_of(signal, events=marks((onset, duration, label)))


def test_compare_spectra_finds_nothing_in_marked_artefacts(lake):
    for person in range(10):
        for visit in (1, 2):
            signal = resting_eeg(20, channels=["O1", "O2"], sfreq=100, seed=2 * person + visit)
            notes = [(5, 5, "BAD")] if visit == 2 else []
            values = spoilt(signal, 5, 5).signal().values if notes else signal.values
            lake.ingest(
                raw_array(values, ["O1", "O2"], 100, notes),
                id=f"{person}_{visit}",
                set={"subject": person, "visit": visit},
            )
    options = {"design": "within", "factor": "visit", "baseline": 1}
    assert not lake.run("compare-spectra", **options).scalp_significant.any()
    original = lake.run("compare-spectra", compat=True, permutations=100, **options)
    assert not json.loads(original.attrs["provenance"])["left_out"]


def test_sleep_spectra():
    signal = resting_eeg(90, channels=["Cz"], sfreq=100)
    marked, clean = (analyses.sleep_spectra(one, reject=False) for one in (spoilt(signal, 40, 5), signal))
    assert marked.n_reject.item() == 8
    np.testing.assert_allclose(marked.band_power, clean.band_power, rtol=0.2)
    assert analyses.sleep_spectra(spoilt(signal, 40, 5), reject=False, compat=True).n_reject.item() == 0


def test_stimulation_and_the_heart():
    stimulator = vns.Stimulator(n_cycles=4, first_s=30, period_s=50, plateau_s=10, ramp_s=2)
    signal = vns.simulate(["null", "null"], stimulator, sfreq=400, heartbeat=True)
    marked = spoilt(signal, 83, 1.5)
    envelopes = analyses.band_envelopes(marked, channels="1", bands="beta=18-30").envelope
    assert envelopes.sel(time=slice(83, 84.5)).isnull().all() and envelopes.max() < 10 * envelopes.median()
    beats, clean = (analyses.heart_rate(one, ekg="3") for one in (marked, signal))
    assert beats.rr_s.max() <= 1.01 * clean.rr_s.max() and beats.rr_s.min() >= 0.99 * clean.rr_s.min()
    options = {"ekg": "3", "plateau_s": 10, "bands": "beta=18-30", "spectral_rule": False, "bad_z": 1000}
    effects = analyses.stimulation_effects(marked, **options)
    assert effects.sizes["cycle"] == 4 and abs(effects.effect.sel(measure="mean")).max() < 0.5


def test_off_periods():
    mouse = simulate_mouse(duration_s=400)
    onset = mouse.stages.query("stage == 'NREM'").onset.iloc[2]
    marked = recording_of(mouse.mua, events=marks((onset, 20, "BAD")))
    for compat, any_inside in ((False, False), (True, True)):
        starts = analyses.off_periods(marked, mouse.stages, components=2, compat=compat).start_s
        assert bool(((starts > onset) & (starts < onset + 20)).any()) == any_inside
