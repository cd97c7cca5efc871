"""Six people at rest, with their eyes open and closed, in EDF files."""

from pathlib import Path

from edfio import Edf, EdfAnnotation, EdfSignal

from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg
from ephyslake.lake import Lake

FOLDER = "band_power"
PLANTED = "Closing the eyes raises alpha power at O1 and O2 about fivefold (band-power)."
_WHERE = 'study == "eyes"'


def simulate(folder: Path) -> str:
    for person in range(1, 7):
        for eyes, alpha in (("open", 1.0), ("closed", 7.0)):
            eeg = resting_eeg(60, alpha=alpha, seed=person * 10 + int(alpha))
            signals = [
                EdfSignal(
                    row.values * 1e6,
                    eeg.sfreq,
                    label=str(row.channel.values),
                    physical_dimension="uV",
                    physical_range=(-3276.8, 3276.7),
                )
                for row in eeg
            ]
            Edf(signals, annotations=[EdfAnnotation(0, 60, f"eyes {eyes}")]).write(
                folder / f"E{person:02}_{eyes}.edf"
            )
    return f"""
[[ingest]]
path = "{folder.name}"
pattern = "{{subject}}_{{eyes}}.edf"
set = {{ study = "eyes" }}

[[analysis]]
name = "band-power"
where = '{_WHERE}'
epoch_s = 10
"""


def found(lake: Lake) -> bool:
    alpha = lake.results("band-power", where=_WHERE, epoch_s=10).band_power.sel(
        band="alpha", channel=["O1", "O2"]
    )
    by_state = alpha.compute().groupby("eyes").mean().mean("channel")
    return 4 < float(by_state.sel(eyes="closed") / by_state.sel(eyes="open")) < 6.5
