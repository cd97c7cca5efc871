"""Twenty minutes of a mouse's multiunit activity and LFP, in the files that OFFAD takes."""

from pathlib import Path

from ephyslake.lake import Lake

FOLDER = "multiunit"
PLANTED = (
    "In NREM, three of four channels fall silent together for 80 to 300 ms; the fourth keeps its own time "
    "(off-periods)."
)


def simulate(folder: Path) -> str:
    import numpy as np
    from scipy.io import savemat
    from scipy.ndimage import gaussian_filter1d

    from ephyslake.analyses.workflows.off_periods.simulate import simulate as simulate_mouse

    mouse = simulate_mouse((0, 0, 0, 1))
    noise = np.random.default_rng(0).normal(0, 150, mouse.lfp.shape)
    lfp = gaussian_filter1d(1.5 * mouse.lfp.values + noise, 4).astype(np.float32)
    names = mouse.mua["channel"].values.tolist()
    folder.mkdir(parents=True, exist_ok=True)
    savemat(folder / "mouse_mua.mat", dict(zip(names, mouse.mua.values, strict=True)))
    savemat(folder / "mouse_lfp.mat", dict(zip(names, lfp, strict=True)))
    savemat(folder / "mouse_states.mat", mouse.epoch_lists())
    return f"""
[[ingest]]
path = "{folder.name}/mouse_mua.mat"
sfreq = 498
unit = "uV"
stages = "{folder.name}/mouse_states.mat"
epoch_s = 4
set = {{study = "off-periods", signal = "mua"}}

[[ingest]]
path = "{folder.name}/mouse_lfp.mat"
sfreq = 256
unit = "uV"
set = {{study = "off-periods", signal = "lfp"}}

[[analysis]]
name = "off-periods"
where = 'study == "off-periods" and signal == "mua"'
lfp = "mouse_lfp"
"""


def found(lake: Lake) -> bool:
    result = lake.results("off-periods", recording="mouse_mua")
    share, coherence = result["state_off_fraction"], result["coherence"].values
    return bool(
        (abs(share.sel(stage="NREM") - 0.23) < 0.03).all()
        and (share.sel(stage="W") < 0.01).all()
        and coherence[0, 1] > 0.95
        and coherence[0, 3] < 0.3
    )
