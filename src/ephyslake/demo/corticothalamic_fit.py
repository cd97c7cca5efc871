"""A nap that passes from wake through spindle and slow-wave sleep to REM."""

from pathlib import Path

from ephyslake.lake import Lake

FOLDER = "sleep"
PLANTED = (
    "Delta power peaks in N3, the corticothalamic loop Y in wake, and the thalamic loop Z in N2 "
    "(sleep-spectra, corticothalamic-fit)."
)

_EPOCHS = ["W"] * 12 + ["N2"] * 14 + ["N3"] * 14 + ["N2"] * 6 + ["REM"] * 12 + ["W"] * 2
_STUDY = """
[[ingest]]
path = "{folder}/nap.edf"
stages = "{folder}/nap_stages.txt"
set = {{ study = "sleep" }}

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
    signal, stages = simulate_night(_EPOCHS, channels=["Cz", "Pz"], movements=4)
    rows = [
        edfio.EdfSignal(
            row.values, signal.attrs["sfreq"], label=row["channel"].item(), physical_dimension="uV"
        )
        for row in signal
    ]
    edfio.Edf(rows).write(folder / "nap.edf")
    (folder / "nap_stages.txt").write_text("\n".join(stages["stage"]) + "\n", encoding="utf-8")
    return _STUDY.format(folder=folder.name)


def found(lake: Lake) -> bool:
    spectra = lake.results("sleep-spectra", recording="nap").sel(channel="Cz").compute()
    delta = (spectra["s"].sel(frequency=slice(0.5, 4)).mean("frequency") * spectra["band_power"]).to_series()
    fits = lake.results("corticothalamic-fit", recording="nap").sel(channel="Cz")
    leaders = fits[["Y", "Z", "stage"]].to_dataframe().groupby("stage")[["Y", "Z"]].median().idxmax()
    return bool(
        delta.groupby(spectra["stage"].values).mean().idxmax() == "N3" and list(leaders) == ["W", "N2"]
    )
