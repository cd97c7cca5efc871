import numpy as np
import pytest
import xarray as xr

from ephyslake.analyses.signal.epochs import ACROSS_GAP, OUTSIDE, epoch_batches, find_epochs, round_half_away
from ephyslake.store.errors import UsageError
from ephyslake.store.model.arrays import as_recording
from ephyslake.store.model.clock import Clock

GAPPED = Clock(100.0, (0.0, 200.0), (10_000, 10_000))


def test_halves_round_away_from_zero():
    assert round_half_away([0.5, 1.5, 2.5, -0.5, -2.5, 2.4]).tolist() == [1, 2, 3, -1, -3, 2]


def test_both_ends_are_included():
    epochs = find_epochs(GAPPED, [50], -30, 30)
    assert epochs.spans == [slice(2000, 8001)]
    assert (len(epochs.times), epochs.times[0], epochs.times[3000]) == (6001, -30, 0)


def test_each_drop_has_its_reason():
    onsets = [29.99, 30, 69.99, 70, 150, 229.99, 230, 270, 400, np.nan]
    expected = [OUTSIDE, "", "", ACROSS_GAP, ACROSS_GAP, ACROSS_GAP, "", OUTSIDE, OUTSIDE, OUTSIDE]
    assert find_epochs(GAPPED, onsets, -30, 30).reasons.tolist() == expected


def test_samples_are_read_at_their_true_times():
    times = GAPPED.times(np.arange(GAPPED.n_samples))
    signal = as_recording(xr.DataArray(times, coords={"time": times})).select()
    epochs = find_epochs(signal.clock, [10, 99.9, 250], -0.2, 0.5)
    ((_, values),) = epoch_batches(signal, epochs.zeros[epochs.kept], epochs.offsets)
    np.testing.assert_allclose(values[:, 0], np.add.outer([10, 250], epochs.times))


def test_a_backward_epoch_is_refused():
    with pytest.raises(UsageError, match="before its start"):
        find_epochs(GAPPED, [50], 1, -1)
