import numpy as np
import pytest
import xarray as xr

from ephyslake.analyses.workflows.stimulation.heart import heart_effects

ONSETS_S = np.array([110.0, 330.0, 550.0])
SIDE_S = 100


def heartbeat(slow_before_s, slow_after_s):
    """Intervals that swing by 10 ms at 0.25 Hz, and at 0.1 Hz by the given amounts around each onset."""
    beats = [0.0]
    while (now := beats[-1]) < 660:
        slow = slow_after_s if now % 220 >= 110 else slow_before_s
        beats.append(now + 0.8 + slow * np.sin(2 * np.pi * 0.1 * now) + 0.01 * np.sin(2 * np.pi * 0.25 * now))
    return xr.Dataset({"beat_s": ("beat", beats), "rr_s": ("beat", np.diff(beats, prepend=np.nan))})


@pytest.mark.parametrize("compat", [False, True])
@pytest.mark.parametrize(("before_s", "after_s", "change"), [(0.01, 0.02, 4 - 1), (0.03, 0.02, 4 - 9)])
def test_lf_hf_is_the_power_of_the_slow_swing_over_that_of_the_fast(before_s, after_s, change, compat):
    result = heart_effects(heartbeat(before_s, after_s), ONSETS_S, ONSETS_S + SIDE_S, SIDE_S, compat=compat)
    assert result.heart_change.sel(heart_measure="lf_hf").item() == pytest.approx(change, rel=0.05)
