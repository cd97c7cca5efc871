import numpy as np
import pytest
import xarray as xr

from ephyslake.analyses import align_clocks, sync_sensors
from ephyslake.analyses.workflows.event_regression.align_clocks.sensors import find_presses
from ephyslake.analyses.workflows.event_regression.simulate import bumps, simulate_touches
from ephyslake.store.errors import EphyslakeWarning


def trace(values, sfreq=100.0):
    return xr.DataArray(values, dims="time", attrs={"sfreq": sfreq})


def aligned(touches, taps=None, **options):
    taps = touches.phone_s if taps is None else taps
    return align_clocks(
        taps, trace(touches.bend, touches.sfreq), force=trace(touches.force, touches.sfreq), **options
    )


def taps_of(result):
    return result.event_onset.values[result.event_label == "Tap"]


def errors(seed, sfreq=100.0):
    """The worst tap in seconds, and the drift's error in ppm."""
    touches = simulate_touches(seed, sfreq=sfreq)
    result = aligned(touches)
    assert result.accepted and result.n_presses == 200
    return np.abs(taps_of(result) - touches.taps_s).max(), abs(result.drift_ppm.item() - touches.drift_ppm)


@pytest.mark.parametrize(("seed", "sfreq"), [(0, 100.0), (1, 100.0), (2, 500.0)])
def test_offset_and_drift_are_recovered(seed, sfreq):
    worst, drift = errors(seed, sfreq)
    assert worst <= 0.010 and drift <= 5


def test_unrelated_taps_are_rejected_with_the_rule():
    result = aligned(simulate_touches(0), simulate_touches(1).phone_s)
    assert not result.accepted and "robust SDs" in result.failed_rule.item() and result.n_taps == 0


def test_each_large_segment_has_its_own_offset_and_a_small_one_borrows():
    touches = simulate_touches(3, n_presses=60, n_taps=420)
    segments = np.repeat([0, 1, 2], [200, 200, 20])
    result = aligned(touches, touches.taps_s + np.array([5, -7, -7])[segments], phone_segments=segments)
    np.testing.assert_allclose(result.fit_offset_s, [-5, 7], atol=0.01)
    np.testing.assert_allclose(taps_of(result), touches.taps_s, atol=0.015)


@pytest.mark.parametrize("sign", [1, -1])
def test_with_few_presses_the_bends_peak_is_used_and_flagged(sign):
    touches = simulate_touches(4, n_presses=5, n_taps=150)
    with pytest.warns(EphyslakeWarning, match="not to contact"):
        result = align_clocks(touches.phone_s, trace(sign * touches.bend))
    assert result.offset_s.item() == pytest.approx(touches.offset_s + 0.04, abs=0.01)


@pytest.mark.parametrize(
    ("tree", "bend_lag_s", "rival", "rule"),
    [
        ("2021-06", 0, 0, ""),
        ("2021-12", 0, 0, ""),
        ("2021-06", 1.5, 0, "apart"),
        ("2021-06", None, 0, "mean bend"),
        ("2021-06", 0, 0.99, ""),
        ("2021-12", 0, 0.99, "prominent"),
    ],
)
def test_compat_shifts_one_sample_late_and_follows_its_tree(tree, bend_lag_s, rival, rule):
    rng, n, lag = np.random.default_rng(0), 900_000, 1234
    taps = np.round(40 + np.cumsum(rng.uniform(8, 12, 80)), 3)
    model = bumps(n, 1000, taps + lag / 1000, 0.08) + rival * bumps(n, 1000, taps + lag / 1000 + 1, 0.08)
    if bend_lag_s is None:
        bend = np.sin(np.arange(n) / 50) * (np.arange(n) < 8000)
    else:
        bend = rng.normal(0, 0.3, n) - bumps(n, 1000, taps + lag / 1000 + bend_lag_s, 0.06)
    result = align_clocks(taps, trace(bend, 1000), model=trace(model, 1000), compat=True, decision_tree=tree)
    assert round(result.offset_s.item() * 1000) == lag + 1
    assert result.accepted == (not rule) and rule in result.failed_rule.item()
    if not rule:
        np.testing.assert_allclose(taps_of(result), taps + (lag + 1) / 1000)


def test_presses_need_length_and_rest():
    force = np.full(4000, -0.9)
    for start, stop in [
        (0, 100),
        (1000, 1100),
        (1400, 1500),
        (1900, 2000),
        (2300, 2320),
        (2600, 2700),
        (3900, 4000),
    ]:
        force[start:stop] = 0.4
    force[500:600] = np.nan
    assert find_presses(force, 1000).tolist() == [1000, 2600]
    assert find_presses(force, 1000, compat=True).tolist() == [999, 2599]


def test_raw_sensors_are_put_on_the_eegs_clock():
    own, pulses = np.arange(0, 100, 0.01), np.array([5.0, 40, 90])
    sensors = xr.DataArray(np.sin(3 + 1.001 * own), {"time": own})
    times = np.arange(0, 90, 0.002)
    moved = sync_sensors(sensors, times, sensor_pulses_s=pulses, eeg_pulses_s=3 + 1.001 * pulses)
    np.testing.assert_allclose(moved[2000:], np.sin(times[2000:]), atol=1e-4)
    assert moved[:1499].isnull().all() and moved.attrs["drift_ppm"] == pytest.approx(1000)


@pytest.mark.validate
def test_accuracy_and_rejection_rate():
    worst, drift = np.max([errors(seed) for seed in range(20)], axis=0)
    pairs = ((simulate_touches(seed), simulate_touches(seed + 100).phone_s) for seed in range(40))
    rejected = np.mean([not aligned(*pair).accepted for pair in pairs])
    print(
        f"\nalignment: worst tap {worst * 1000:.1f} ms, drift {drift:.1f} ppm; "
        f"{rejected:.0%} of unrelated trains rejected"
    )
    assert worst <= 0.010 and drift <= 5 and rejected >= 0.95


def test_taps_keep_their_times_across_a_gap_and_those_within_it_are_left_out():
    touches = simulate_touches(0, n_presses=60, n_taps=600)
    times = np.arange(len(touches.bend)) / 100
    kept = (times < 400) | (times >= 600)
    bend, force = (xr.DataArray(each[kept], {"time": times[kept]}) for each in (touches.bend, touches.force))
    result = align_clocks(touches.phone_s, bend, force=force)
    recorded = touches.taps_s[(touches.taps_s < 400) | (touches.taps_s >= 600)]
    np.testing.assert_allclose(taps_of(result), recorded, atol=0.015)
    assert result.n_taps_outside == 600 - len(recorded) > 100


def test_a_pulse_that_begins_in_missing_samples_is_no_press():
    force = np.repeat([-1, np.nan, 1, -1, 1, -1], 100)
    assert find_presses(force, 100.0).tolist() == [400]
