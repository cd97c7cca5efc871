"""False-positive rates on noise, as docs/methods/stimulation.md gives them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ephyslake.analyses import stimulation_cycles, stimulation_effects
from ephyslake.analyses.workflows.stimulation.simulate import Stimulator, simulate

pytestmark = [
    pytest.mark.validate,
    pytest.mark.filterwarnings("ignore::ephyslake.store.errors.EphyslakeWarning"),
]


def test_false_positive_rates(capsys):
    """1000 channel-band tests a measure in each mode: 200 channels of the recipe's noise, at 320 Hz."""
    results = {"default": [], "compat": []}
    for seed in range(20):
        noise = simulate(["null"] * 10, sfreq=320, seed=seed)[:-1]
        for mode, found in results.items():
            result = stimulation_effects(noise, onsets_s=Stimulator().onsets_s, compat=mode == "compat")
            found.append(result[["p", "significant", "pair_p", "pair_p_adjusted"]])
    rates, theta = {}, {}
    for mode, found in results.items():
        every = xr.concat(found, "run")
        over, pairs = ["run", "channel", "band"], ["run", "channel", "other_channel", "band"]
        pair_p = every[["pair_p", "pair_p_adjusted"]]
        pair_rates = (pair_p < 0.05).where(every.pair_p.notnull()).mean(pairs).to_pandas()
        rates[mode, "p < 0.05"] = pd.concat([(every.p < 0.05).mean(over).to_series(), pair_rates.pair_p])
        rates[mode, "significant"] = pd.concat(
            [every.significant.mean(over).to_series(), pair_rates.pair_p_adjusted]
        )
        theta[mode] = every.significant.sel(band="theta", measure="pooled").mean().item()
    with capsys.disabled():
        print(f"\nstimulation: false positives on noise, %\n{(100 * pd.DataFrame(rates)).round(1)}")
        print("pooled test in theta, significant:", {mode: f"{rate:.1%}" for mode, rate in theta.items()})
    default = rates["default", "p < 0.05"]
    assert 0.03 <= default["mean"] <= 0.07 and 0.03 <= default["pooled"] <= 0.07
    assert default.max() <= 0.07
    assert theta["compat"] > 0.4


def test_no_cycle_is_invented(capsys):
    """Short cycles and short stretches are the easiest to match by chance."""
    hours, found = 0.0, 0
    for seed, (plateau_s, stretch_s) in enumerate([(30, 7200), (7, 7200), (30, 60), (7, 60)]):
        lead = simulate(
            [], Stimulator(n_cycles=60, strength=0), sfreq=256, heartbeat=seed % 2 == 0, seed=seed
        )
        times = np.arange(lead.sizes["time"]) / 256
        cycles = stimulation_cycles(
            lead.assign_coords(time=times + times // stretch_s), ekg="1", plateau_s=plateau_s
        )
        hours, found = hours + times[-1] / 3600, found + cycles.sizes["cycle"]
    with capsys.disabled():
        print(f"\nstimulation-cycles: {found} cycles in {hours:.0f} h without stimulation")
    assert found == 0


@pytest.mark.parametrize("duty", [{}, {"plateau_s": 21, "ramp_s": 3}, {"pulse_hz": 10}], ids=str)
def test_timing_errors(duty, capsys):
    stimulator, worst = Stimulator(**duty), {"default": 0.0, "compat": 0.0}
    for seed in range(5):
        lead = simulate([], stimulator, seed=seed)
        for mode in worst:
            onsets = stimulation_cycles(lead, ekg="1", compat=mode == "compat", **duty).onset_s.values
            worst[mode] = max(worst[mode], round(float(np.abs(onsets - stimulator.onsets_s).max()), 2))
    with capsys.disabled():
        print(f"\nstimulation-cycles: largest error in 50 onsets, s, with {duty or 'the defaults'}: {worst}")
    assert worst["default"] <= 0.1
