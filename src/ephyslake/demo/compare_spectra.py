"""Sixteen people at rest, before and after a session."""

from pathlib import Path

from ephyslake.lake import Lake

FOLDER = "spectral_comparison"
PLANTED = "After the session, alpha power is 3 dB higher over the back of the head (compare-spectra)."

_FRONT = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P8"]
_BACK = ["P3", "Pz", "P4", "PO7", "POz", "PO8", "O1", "O2"]
_STUDY = """
[[ingest]]
path = "{folder}"
pattern = "rest_{{subject}}_{{condition}}.edf"
set = {{ study = "rest" }}

[[analysis]]
name = "compare-spectra"
where = 'study == "rest"'
design = "within"
factor = "condition"
baseline = "pre"
"""


def simulate(folder: Path) -> str:
    import edfio
    import numpy as np

    from ephyslake.analyses.workflows.compare_spectra.simulate import simulate_within

    folder.mkdir(parents=True, exist_ok=True)
    names = _FRONT + _BACK
    for signal in simulate_within(np.random.default_rng(1), 16, channels=names, sfreq=125, n_epochs=30):
        rows = [
            edfio.EdfSignal(row, 125, label=name, physical_dimension="uV")
            for name, row in zip(names, signal.values, strict=True)
        ]
        edfio.Edf(rows).write(folder / f"rest_{signal.subject.item()}_{signal.condition.item()}.edf")
    return _STUDY.format(folder=folder.name)


def found(lake: Lake) -> bool:
    alpha = lake.results("compare-spectra", design="within").sel(band="alpha").isel(contrast=0).compute()
    flagged = alpha.channel.values[alpha.channel_significant.values].tolist()
    return (
        sorted(flagged) == sorted(_BACK)
        and abs(float(alpha.difference_db.sel(channel=_BACK).mean()) - 3) < 0.6
    )
