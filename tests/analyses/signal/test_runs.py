import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from ephyslake.analyses.signal import runs

masks = st.lists(st.booleans(), min_size=30, max_size=30).map(np.array)


@given(masks, st.integers(1, 30))
def test_runs_found_in_blocks_are_those_that_scipy_labels(mask, block):
    expected = [[part.start, part.stop] for (part,) in ndimage.find_objects(ndimage.label(mask)[0])]
    parts = (runs.find_runs(mask[start : start + block], start) for start in range(0, 30, block))
    assert runs.join_runs(parts).tolist() == expected


def test_a_segment_border_keeps_runs_apart():
    parts = [runs.as_runs([0, 4]), runs.as_runs([4, 8]), runs.as_runs([8, 9])]
    assert runs.join_runs(parts, borders=[4]).tolist() == [[0, 4], [4, 9]]
    assert runs.intersect_runs(runs.as_runs([2, 6]), np.concatenate(parts)).tolist() == [[2, 4], [4, 6]]


@given(st.lists(st.integers(0, 1), max_size=30), st.integers(2, 5))
def test_constant_runs_are_the_long_groups(values, shortest):
    borders = np.cumsum([0] + [len(list(group)) for _, group in itertools.groupby(values)])
    expected = [[a, b] for a, b in itertools.pairwise(borders) if b - a >= shortest]
    assert runs.constant_runs(np.array(values), shortest).tolist() == expected


@given(masks, masks, st.integers(0, 15), st.integers(15, 30))
def test_set_operations_agree_with_masks(a, b, start, stop):
    these, those = runs.find_runs(a), runs.find_runs(b)
    equal = np.testing.assert_array_equal
    equal(runs.intersect_runs(these, those), runs.find_runs(a & b))
    equal(runs.complement_runs(these, start, stop), runs.find_runs(~a[start:stop], start))
    equal(runs.run_mask(these, start, stop), a[start:stop])
    equal(runs.run_samples(these), np.flatnonzero(a))
    equal(runs.run_of(these, np.arange(30)), ndimage.label(a)[0] - 1)
    equal(runs.covered_before(these, np.arange(30)), np.cumsum(a) - a)
    equal(runs.sample_at(these, np.arange(a.sum())), np.flatnonzero(a))
    assert runs.shared_samples(these, those) == (a & b).sum()
