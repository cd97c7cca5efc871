"""Many small recordings: 1,000 of a minute each, and a catalog of 10,000."""

import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import harness
import numpy as np
from edf_files import Simulator
from harness import EPHYSLAKE, compare, figure, measure, script

import ephyslake
from ephyslake.store.catalog.documents import to_checked_json
from ephyslake.store.catalog.lake import entry_path

STUDY = (
    'lake = "{lake}"\n[[ingest]]\npath = "raw"\npattern = "S{{subject}}R{{run}}.edf"\n[[analysis]]\nname '
    '= "band-power"\n'
)
OPEN = (
    "import ephyslake, sys; print(ephyslake.open_lake(sys.argv[1]).results('band-power').sizes['recording'])"
)


def main(folder: Path, quick: bool) -> None:
    simulator, count = Simulator(), 100 if quick else 1000
    for number in range(count):
        simulator.write(folder / f"raw/S{number // 2:04}R{number % 2 + 1}.edf", 60)

    def from_nothing(workers: int, _: int) -> harness.Measured:
        shutil.rmtree(folder / f"lake{workers}", ignore_errors=True)
        (study := folder / f"{workers}.toml").write_text(STUDY.format(lake=f"lake{workers}"))
        return measure((*EPHYSLAKE, "run", study, "--workers", workers))

    two, one = harness.in_turns(partial(from_nothing, 2), partial(from_nothing, 1), repeats=1 if quick else 3)
    peer = measure(script("peers/welch_mne.py", folder / "mne.npy", folder / "raw"))
    lake = ephyslake.open_lake(folder / "lake2")
    np.testing.assert_allclose(lake.results("band-power").psd, np.load(folder / "mne.npy"), rtol=1e-4)
    compare(
        f"{count} one-minute recordings, ingest and band-power",
        two,
        "an MNE loop",
        peer,
        "0.33× at least",
    )
    compare("the same on two workers", two, "one worker", one, "1.6×")
    again = measure((*EPHYSLAKE, "run", folder / "2.toml"), repeats=3)
    assert "0 computed" in again.output
    figure(
        "a rerun with nothing to do",
        f"{again.seconds:.2f} s, {again.seconds / two.seconds:.1%} of the first",
        "under 5 %",
    )
    opening = measure((sys.executable, "-c", OPEN, lake.location), repeats=3)
    assert int(opening.output) == count
    figure(f"opening {count} results, whole process", f"{opening.seconds:.2f} s", "3 s")
    # `ls` reads entries alone, so the other nine tenths are further entries on the same stores.
    for copy in range(9):
        entries = [
            replace(entry, id=f"{entry.id}-{copy}") for entry in lake._store.entries("id not like '*-*'")
        ]
        lake._store.storage.write(
            {entry_path(entry.id, 1): [to_checked_json(entry.document())] for entry in entries}
        )
    listing = (*EPHYSLAKE, "ls", lake.location, "--where", "run == 2")
    (folder / "lake2/catalog/recordings.json").unlink()
    cold, warm = measure(listing), measure(listing, repeats=3)
    assert warm.output.endswith(f"{5 * count} recordings\n")
    figure(
        f"ls --where on {10 * count} recordings",
        f"{warm.seconds:.2f} s; {cold.seconds:.2f} s when it rebuilds the catalog",
        "2 s",
    )


if __name__ == "__main__":
    harness.run(main)
