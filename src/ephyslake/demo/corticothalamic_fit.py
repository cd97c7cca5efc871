"""A nap that passes from wake through spindle and slow-wave sleep to REM."""

from pathlib import Path

import numpy as np

from ephyslake.lake import Lake

FOLDER = "sleep"
PLANTED = (
    "Delta power peaks in N3, the corticothalamic loop Y in wake, and the thalamic loop Z in N2 "
    "(sleep-spectra, corticothalamic-fit). Each epoch of N2 has a spindle (spindles). "
    "The sleeper moves four times (quality)."
)

_EPOCHS = ["W"] * 12 + ["N2"] * 14 + ["N3"] * 14 + ["N2"] * 6 + ["REM"] * 12 + ["W"] * 2
_MOVEMENTS = 4
_SPINDLES_S = [30 * number + 12 for number, stage in enumerate(_EPOCHS) if stage == "N2"]
_STUDY = """
[[ingest]]
path = "{folder}/nap.edf"
stages = "{folder}/nap_stages.txt"
set = {{ study = "sleep" }}

[[analysis]]
name = "quality"
where = 'study == "sleep"'

[[analysis]]
name = "spindles"
where = 'study == "sleep"'

[[analysis]]
name = "sleep-spectra"
where = 'study == "sleep"'

[[analysis]]
name = "corticothalamic-fit"
where = 'study == "sleep"'
"""


def simulate(folder: Path) -> str:
    import edfio

    from ephyslake.analyses.workflows.corticothalamic_fit.simulate import simulate_night

    folder.mkdir(parents=True, exist_ok=True)
    signal, stages = simulate_night(_EPOCHS, channels=["Cz", "Pz"], movements=_MOVEMENTS)
    sfreq = round(signal.attrs["sfreq"])
    envelope = np.hanning(round(1.5 * sfreq))
    spindle = 50 * np.sin(2 * np.pi * 13 * np.arange(len(envelope)) / sfreq)
    for start_s in _SPINDLES_S:
        # Faded in over the background, whose own sigma rhythm would otherwise hide it.
        stretch = signal.values[:, start_s * sfreq : start_s * sfreq + len(envelope)]
        stretch += envelope * (spindle - stretch)
    rows = [
        edfio.EdfSignal(row.values, sfreq, label=row["channel"].item(), physical_dimension="uV")
        for row in signal
    ]
    edfio.Edf(rows).write(folder / "nap.edf")
    (folder / "nap_stages.txt").write_text("\n".join(stages["stage"]) + "\n", encoding="utf-8")
    return _STUDY.format(folder=folder.name)


def found(lake: Lake) -> bool:
    peaks_s = lake.results("spindles", recording="nap")["peak_s"].values
    spindles = np.isin(_SPINDLES_S, np.floor(peaks_s)).mean() >= 0.9
    movements = lake.results("quality", recording="nap").sizes["span"] == _MOVEMENTS
    return bool(spindles) and movements and _found_loops(lake)


def _found_loops(lake: Lake) -> bool:
    spectra = lake.results("sleep-spectra", recording="nap").sel(channel="Cz").compute()
    delta = (spectra["s"].sel(frequency=slice(0.5, 4)).mean("frequency") * spectra["band_power"]).to_series()
    fits = lake.results("corticothalamic-fit", recording="nap").sel(channel="Cz")
    leaders = fits[["Y", "Z", "stage"]].to_dataframe().groupby("stage")[["Y", "Z"]].median().idxmax()
    return bool(
        delta.groupby(spectra["stage"].values).mean().idxmax() == "N3" and list(leaders) == ["W", "N2"]
    )
