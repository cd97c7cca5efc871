import numpy as np
import pandas as pd
import pytest

from ephyslake.analyses.signal.stages import check_hypnogram, stage_at, stage_spans
from ephyslake.store.errors import InputError
from ephyslake.store.model.clock import Clock


def table(*rows):
    return pd.DataFrame(rows, columns=["onset", "duration", "stage"])


def test_intervals_are_half_open_and_may_be_unsorted_nested_or_apart():
    stages = table((50, 10, "REM"), (0, 40, "W"), (10, 5, "MT"))
    found = stage_at(stages, [-1, 0, 10, 15, 39.9, 40, 50, 60])
    assert found.tolist() == ["?", "W", "MT", "W", "W", "?", "REM", "?"]
    assert stage_at(table(), [3.0]).tolist() == ["?"]


def test_spans_agree_with_the_stage_of_each_sample_across_a_gap():
    clock = Clock(7.3, (0.0, 45.0), (200, 300))
    stages = table((0, 10.01, "W"), (10.01, 20, "N2"), (30.01, 30, "N2"), (70, 100, "REM"))
    each = stage_at(stages, clock.times(np.arange(500)))
    spans = stage_spans(stages, clock)
    assert spans["stage"].tolist() == ["W", "N2", "N2", "?", "REM"]
    assert np.repeat(spans["stage"], spans["stop"] - spans["start"]).tolist() == each.tolist()


def test_a_hypnogram_may_be_one_epoch_off_or_padded_but_no_more():
    for stages in (table(), table((0, 570, "W")), table((0, 630, "W")), table((0, 90, "W"), (90, 9e3, "?"))):
        check_hypnogram(stages, 600)
    for length in (569, 631):
        with pytest.raises(InputError, match=f"hypnogram is {length} s long and the recording 600 s"):
            check_hypnogram(table((0, length, "W")), 600)
