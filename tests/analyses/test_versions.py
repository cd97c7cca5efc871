"""Ties each step's version to its numbers: a stored result is reused for as long as the version stays.

Every step runs on small simulated recordings, and its numbers are compared with those in `numbers/`.
A step that `CASES` does not name runs with its defaults on the recording `rest`.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.sleep import hypnogram, microvolts, planted_sleep

import ephyslake
from ephyslake.analyses.core import registry
from ephyslake.analyses.core.chains import own_values
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg
from ephyslake.analyses.workflows.corticothalamic_fit.simulate import simulate_night
from ephyslake.analyses.workflows.off_periods.simulate import simulate as simulate_mouse
from ephyslake.analyses.workflows.stimulation import simulate as vns
from ephyslake.demo import event_regression as taps
from ephyslake.flows.analysis.lookup import find

pytestmark = pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")

PINS = Path(__file__).with_name("numbers")
ON_REST = {"recording": "rest"}
ON_PATIENT = {"recording": "patient", "ekg": "4", "pulse_hz": 25, "plateau_s": 10, "ramp_s": 2}
ON_TAPS = {"where": "subject == 'DS01'"}
COMPARED = {"where": "study == 'pairs'", "design": "within", "factor": "visit", "baseline": "1"}
OF_PAIRS = {"where": "study == 'pairs'", "transform": "db"}
CASES = {
    "band-power": {**ON_REST, "epoch_s": 10},
    "heart-rate": {"recording": "patient", "ekg": "4"},
    "compare-spectra": {**COMPARED, "permutations": 200},
    "compare-spectra compat": {**COMPARED, "permutations": 200, "compat": True},
    "sleep-spectra": {"recording": "night", "robust": True},
    "sleep-spectra compat": {"recording": "night", "compat": True},
    "corticothalamic-fit": {"recording": "night"},
    "sleep-architecture": {"recording": "night"},
    "spindles": {"recording": "nap"},
    "slow-waves": {"recording": "nap"},
    "band-envelopes": {"recording": "patient", "phase": True},
    "stimulation-cycles": ON_PATIENT,
    "stimulation-spectra": ON_PATIENT,
    "stimulation-artifact": {"recording": "patient", "ekg": "4", "pulse_hz": 25},
    "stimulation": {**ON_PATIENT, "heart": True},
    "stimulation compat": {**ON_PATIENT, "compat": True},
    "align-clocks": ON_TAPS,
    "preprocess": {**ON_REST, "highpass": 1},
    "ica": {**ON_TAPS, "decomposition": "stored"},
    "event-regression": ON_TAPS,
    "event-regression compat": {**ON_REST, "events": "a,b", "compat": True},
    "group-clusters": {"where": "study == 'taps'", "null": "sign-flip"},
    "group-test": {**OF_PAIRS, "of": "band-power.psd", "factor": "visit"},
    "predict": {
        **OF_PAIRS,
        "of": "band-power.band_power",
        "target": "visit",
        "folds": 3,
        "repeats": 2,
        "permutations": 2,
    },
    "multiunit": {"recording": "spikes"},
    "off-mixtures": {"recording": "mouse"},
    "off-detect": {"recording": "mouse"},
    "off-periods": {"recording": "mouse"},
}
CASES = dict.fromkeys(registry.steps(), ON_REST) | CASES
# A Markov chain takes another path after one different rounding, so only its estimates are compared.
SAMPLED = {"corticothalamic-fit": ("X", "Y", "Z")}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("versions")
    lake = ephyslake.open_lake(folder / "lake", create=True)

    def add(name, signal, **tables):
        lake.ingest(signal.rename(name))
        for kind, table in tables.items():
            table.to_csv(path := folder / f"{name}_{kind}.csv", index=False)
            lake.annotate(name, **{kind: path})

    events = pd.DataFrame(
        {
            "onset": np.arange(2.0, 58, 1.5) + np.sin(np.arange(38)) / 4,
            "duration": 0,
            "label": ["a", "b"] * 19,
        }
    )
    add("rest", resting_eeg(60), events=events)
    for number in range(12):
        add(f"pair{number}", resting_eeg(10, alpha=1 + number % 2, seed=number))
        lake.annotate(
            f"pair{number}", set={"study": "pairs", "subject": number // 2, "visit": 1 + number % 2}
        )
    night, stages = simulate_night(["W", "N2", "N3"], movements=2)
    add("night", night, stages=stages)
    add("nap", microvolts(planted_sleep(5)[0], 100), stages=hypnogram(["N2", "N3"], 150.0))
    stimulator = vns.Stimulator(n_cycles=4, first_s=30, period_s=50, plateau_s=10, ramp_s=2)
    add("patient", vns.simulate(["increase", "null", "null"], stimulator, sfreq=400, heartbeat=True))
    mouse = simulate_mouse((0, 0), duration_s=400)
    add("mouse", mouse.mua, stages=mouse.stages)
    add("spikes", resting_eeg(3, channels=["1", "2"], sfreq=20_000))
    for number in range(1, 7):
        taps.write_participant(
            folder / f"taps/DS0{number}", f"13_09_0{number}_03_19", taps.participant(number)
        )
    lake.ingest(folder / "taps", set={"study": "taps"})
    return lake


def fingerprint(variable):
    """How many values are finite, their mean size, and a weighted mean that also depends on their order."""
    values = variable.values.astype(float).ravel()
    finite = np.isfinite(values)
    if not finite.any():
        return [0, 0, 0]
    weighted = values * np.cos(np.arange(len(values)))
    means = np.abs(values[finite]).mean(), weighted[finite].mean()
    return [int(finite.sum()), *(float(f"{mean:.8g}") for mean in means)]


@pytest.mark.parametrize("case", CASES)
def test_numbers_change_only_with_a_version(case, lab, update_pins):
    step = case.split()[0]
    result = lab.run(step, **CASES[case])
    provenance = json.loads(result.attrs["provenance"])
    versions = (provenance[0] if isinstance(provenance, list) else provenance)["versions"]
    names = SAMPLED.get(step) or [name for name in result.data_vars if result[name].dtype.kind in "biuf"]
    numbers = {name: fingerprint(result[name]) for name in names}
    declared = find(step)
    key = " ".join(declared.parameters.read(own_values(declared, CASES[case], {})).names_in_key())

    path = PINS / f"{case.replace(' ', '_')}.json"
    pinned = json.loads(path.read_text()) if path.exists() else {}
    if update_pins:
        kept = pinned["numbers"] if pinned.get("versions") == versions else {}
        pinned = {
            "versions": versions,
            "key": pinned["key"] if kept else key,
            "numbers": numbers | kept,
        }
        rows = ",\n".join(f'  "{name}": {json.dumps(row)}' for name, row in pinned["numbers"].items())
        head = f'"versions": {json.dumps(versions)},\n"key": {json.dumps(pinned["key"])}'
        path.write_text(f'{{{head},\n"numbers": {{\n{rows}\n}}}}\n')
    assert pinned.get("versions") == versions, "this step is new or has a new version: run `make update`"
    assert pinned["key"] == key, "stored results would be lost: mark a new parameter with AddedLater"
    assert numbers.keys() == pinned["numbers"].keys(), "its variables changed: raise its version"
    tolerance = 0.2 if step in SAMPLED else 1e-4
    for name, (count, size, weighted) in pinned["numbers"].items():
        expected = pytest.approx([size, weighted], rel=0, abs=tolerance * size)
        assert numbers[name][0] == count and numbers[name][1:] == expected, (
            f"{name} changed: raise the version"
        )
