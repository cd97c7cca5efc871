"""A patient with a vagus nerve stimulator and twelve electrodes on the cortex."""

from pathlib import Path

from ephyslake.lake import Lake

FOLDER = "stimulation"
PLANTED = (
    "While the stimulator is on, high gamma rises on electrodes 1 and 2, and theta falls on 7 and 8 "
    "(stimulation)."
)

_KINDS = [*["increase"] * 2, *["null"] * 4, *["decrease"] * 2, "null", "null", "artifact", "white"]
_REGIONS = [*["precentral"] * 4, *["supramarginal"] * 4, *["superiortemporal"] * 4]
_STUDY = """
[[ingest]]
path = "{folder}/EC01/vns_block"
unit = "uV"
set = {{ study = "vns" }}

[[analysis]]
name = "stimulation"
where = 'study == "vns"'
ekg = "13"
pulse_hz = 25
plateau_s = 21
ramp_s = 3
heart = true
"""


def simulate(folder: Path) -> str:
    from ephyslake.analyses.workflows.stimulation import simulate as patient

    stimulator = patient.Stimulator(n_cycles=8, first_s=30, period_s=75, plateau_s=21, ramp_s=3)
    signal = patient.simulate(_KINDS, stimulator, sfreq=512, heartbeat=True)
    patient.write_block(folder / "EC01" / "vns_block", signal, cuts_s=[200, 420])
    patient.write_anatomy(folder / "EC01", _REGIONS)
    return _STUDY.format(folder=folder.name)


def found(lake: Lake) -> bool:
    result = lake.results("stimulation", where='study == "vns"').isel(recording=0).sel(measure="mean")
    effect = result.effect.where(result.significant).compute()
    rising, falling = effect.sel(band="high_gamma").values > 0.5, effect.sel(band="theta").values < -0.5
    return bool(
        result.sizes["cycle"] == 8
        and rising.tolist() == [kind == "increase" for kind in _KINDS]
        and falling.tolist() == [kind == "decrease" for kind in _KINDS]
    )
