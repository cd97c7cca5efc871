import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.envelopes import at_100_hz, filtered

from ephyslake.analyses import stimulation_cycles
from ephyslake.analyses.signal.fir import moving_mean
from ephyslake.analyses.workflows.stimulation.cycles import harmonics
from ephyslake.analyses.workflows.stimulation.detection import ideal_cycle, original_runs
from ephyslake.analyses.workflows.stimulation.simulate import Stimulator, simulate
from ephyslake.store.errors import EphyslakeWarning, InputError, Skip, UsageError

FOUR = Stimulator(n_cycles=4)


def lead(stimulator=FOUR, sfreq=512, **options):
    signal = simulate([], stimulator, sfreq=sfreq, **options)
    return signal.assign_coords(time=np.arange(signal.sizes["time"]) / sfreq)


def test_the_exact_cases():
    assert (original_runs(np.array([0, 0, 1, 1, 1, 0], bool)) + 1).tolist() == [[2, 5]]
    assert (original_runs(np.array([1, 1, 0, 0, 1], bool)) + 1).tolist() == [[1, 2], [4, 5]]
    assert len(original_runs(np.array([0, 0, 1, 1, 1, 0], bool), 3)) == 0
    assert len(ideal_cycle(30, 2, 100)) == 4400
    assert len(harmonics(25, 1024, 60)) == 18
    assert_allclose(moving_mean(np.array([1.0, 2, 6, 4, 8]), 4), [1, 3, 4, 6, 8])


def test_the_intensity_is_that_of_the_plain_way():
    signal = lead(Stimulator(n_cycles=1))
    amplitudes = np.abs([filtered(signal.values[0], 512, line, 0.6) for line in range(50, 251, 25)])
    scores = (amplitudes - amplitudes.mean(axis=1, keepdims=True)) / amplitudes.std(axis=1, keepdims=True)
    found = stimulation_cycles(signal, ekg="1").intensity
    assert_allclose(found[300:-300], at_100_hz(scores.mean(axis=0), 512)[300:-300], atol=0.01)


@pytest.mark.parametrize("duty", [{"plateau_s": 21, "ramp_s": 3}, {"pulse_hz": 10}])
def test_other_stimulators_are_timed(duty):
    stimulator = Stimulator(**duty)
    cycles = stimulation_cycles(simulate([], stimulator), ekg="1", **duty)
    assert_allclose(cycles.onset_s, stimulator.onsets_s, atol=0.1)
    assert_allclose(cycles.offset_s - cycles.onset_s, stimulator.plateau_s + 2 * stimulator.ramp_s)


def test_no_stimulation_gives_no_cycle_but_in_the_original():
    quiet = lead(Stimulator(strength=0))
    with pytest.warns(EphyslakeWarning, match="no stimulation found on 1: 0 cycles"):
        assert stimulation_cycles(quiet, ekg="1").sizes["cycle"] == 0
    with pytest.warns(EphyslakeWarning, match="even where there is no stimulation"):
        assert stimulation_cycles(quiet, ekg="1", compat=True).sizes["cycle"] > 0


@pytest.mark.parametrize("rest", [0, 1])
def test_a_burst_of_noise_as_long_as_a_cycle_is_none(rest):
    quiet = lead(Stimulator(n_cycles=4, strength=0))
    with pytest.warns(EphyslakeWarning, match="0 cycles"):
        assert (
            stimulation_cycles(quiet * (rest + 5 * FOUR.level(quiet.time.values)), ekg="1").sizes["cycle"]
            == 0
        )


def test_cycles_cut_by_an_end_or_a_gap_are_flagged_once():
    signal = lead(heartbeat=True)
    times = signal.time
    cycles = stimulation_cycles(
        signal[:, (times > 55) & (times < 420) & ((times < 295) | (times > 298))], ekg="1"
    )
    assert_allclose(cycles.onset_s, FOUR.onsets_s, atol=0.25)
    assert cycles.cut_off.values.tolist() == [True, False, True, True]


def test_a_wrong_duty_cycle_is_noticed():
    with pytest.warns(EphyslakeWarning, match=r"last 2[34]\.\d s at half height"):
        stimulation_cycles(lead(Stimulator(n_cycles=4, plateau_s=21, ramp_s=3)), ekg="1")


def test_onsets_come_from_events_or_a_list():
    events = pd.DataFrame({"onset": [9.0, 1, 5], "duration": [2.0, 3, 1], "label": ["on", "on", "rest"]})
    signal = lead(Stimulator(n_cycles=1))
    cycles = stimulation_cycles(signal, events=events, labels="on")
    assert (cycles.onset_s.values.tolist(), cycles.offset_s.values.tolist()) == ([1, 9], [4, 11])
    assert stimulation_cycles(signal, onsets_s=[50, 7]).offset_s.values.tolist() == [41, 84]
    with pytest.raises(Skip, match="labels for --events are: on, rest"):
        stimulation_cycles(signal, events=events, labels="off")


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({}, UsageError, "--ekg CHANNEL, --events LABEL"),
        ({"ekg": "137"}, InputError, "unknown channel '137'.*known: 1"),
        ({"ekg": "1,1"}, InputError, "two different ones"),
        ({"ekg": "1", "pulse_hz": 60}, InputError, "no harmonic"),
    ],
)
def test_bad_requests_are_explained(options, error, words):
    with pytest.raises(error, match=words):
        stimulation_cycles(lead(Stimulator(n_cycles=1)), **options)
