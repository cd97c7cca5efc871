"""A cleaned ERP and a preprocessed copy of one hour of 64 channels, beside MNE."""

import shutil
from pathlib import Path

import harness
import mne
import numpy as np
from edf_files import Simulator, write_trials
from harness import EPHYSLAKE, Measured, compare, measure, script

import ephyslake

RECIPE = "highpass=0.1,lowpass=30,reference=average"
STUDY = f"""lake = "lake"
[[ingest]]
path = "hour.edf"
events = "events.tsv"
[[analysis]]
name = "erp"
conditions = "standard,target"
clean = "{RECIPE}"
"""


def erp(folder: Path, edf: Path, events: Path, repeats: int) -> None:
    lake, study, answer = folder / "lake", folder / "study.toml", folder / "mne.npy"
    study.write_text(STUDY)
    ingest = (*EPHYSLAKE, "ingest", lake, edf, "--events", events)
    analyze = (*EPHYSLAKE, "analyze", lake, "erp", "--conditions", "standard,target", "--clean", RECIPE)

    def from_nothing(*commands: harness.Command) -> Measured:
        shutil.rmtree(lake, ignore_errors=True)
        return measure(*commands)

    one, two, peer = harness.in_turns(
        lambda _: from_nothing((*EPHYSLAKE, "run", study)),
        lambda _: from_nothing(ingest, analyze),
        lambda _: harness.fastest(
            *(script("peers/erp_mne.py", answer, edf, events, jobs) for jobs in (1, 2))
        ),
        repeats=repeats,
    )
    ours = ephyslake.open_lake(lake).results("erp").erp[0].values
    np.testing.assert_allclose(ours, np.load(answer), rtol=1e-4, atol=1e-12)
    compare("a cleaned erp from the file, as one study file", one, "MNE", peer, "2.5×")
    compare("the same as two commands", two, "MNE", peer, "2.5×")


def preprocess(folder: Path, edf: Path, repeats: int) -> None:
    lake, answer = folder / "lake", folder / "mne_raw.fif"

    def ours(_: int) -> Measured:
        shutil.rmtree(lake)
        measure((*EPHYSLAKE, "ingest", lake, edf))
        return measure((*EPHYSLAKE, "analyze", lake, "preprocess"))

    mine, peer = harness.in_turns(
        ours,
        lambda _: harness.fastest(*(script("peers/preprocess_mne.py", answer, edf, jobs) for jobs in (1, 2))),
        repeats=repeats,
    )
    inside = slice(10_000, 20_000)  # the two pad the ends differently
    stored = ephyslake.open_lake(lake).recording("hour@preprocess").signal()[:, inside]
    theirs = mne.io.read_raw_fif(answer, verbose="error").get_data(start=inside.start, stop=inside.stop)
    np.testing.assert_allclose(stored, theirs, rtol=1e-4, atol=1e-12)
    compare("preprocess, from the lake", mine, "MNE", peer, "1.7×")


def main(folder: Path, quick: bool) -> None:
    seconds, repeats = (300, 1) if quick else (3600, 3)
    edf = Simulator().write(folder / "hour.edf", seconds)
    erp(folder, edf, write_trials(folder / "events.tsv", seconds), repeats)
    preprocess(folder, edf, repeats)


if __name__ == "__main__":
    harness.run(main)
