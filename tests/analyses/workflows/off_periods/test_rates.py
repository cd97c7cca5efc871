import numpy as np
import pytest
from support.multiunit import dice, example, periods

from ephyslake.analyses import off_periods
from ephyslake.analyses.workflows.off_periods.simulate import simulate

pytestmark = pytest.mark.validate


def span(values, digits=3):
    return f"{min(values):.{digits}f} to {max(values):.{digits}f}"


def test_refits_of_the_example_over_seeds(reference_dir):
    data, signal, stages, _ = example(reference_dir)
    truth = np.column_stack([data["start"] - 1, data["end"]])
    found = [
        periods(off_periods(signal, stages, components=4, seed=seed, compat=compat))
        for seed in range(10)
        for compat in (False, True)
    ]
    overlaps, counts = [dice(runs, truth) for runs in found], np.array([len(runs) for runs in found])
    print(f"K = 4, 10 seeds in each mode: Dice {span(overlaps)}; {span(counts, 0)} periods")
    assert min(overlaps) >= 0.90 and np.abs(counts / 2121 - 1).max() <= 0.40


def test_planted_periods_over_seeds():
    rows = []
    for seed in range(10):
        planted = simulate(seed=seed)
        found, truth = periods(off_periods(planted.mua, planted.stages, seed=seed)), planted.off[0]
        meets = (found[:, None, 0] < truth[:, 1]) & (found[:, None, 1] > truth[:, 0])
        ours, theirs = np.nonzero(meets)
        longer = np.diff(found[ours] - truth[theirs]).mean() / 0.498
        rows.append((meets.any(axis=0).mean(), meets.any(axis=1).mean(), dice(found, truth), longer))
    recall, precision, overlap, longer = np.array(rows).T
    print(
        f"recall {span(recall)}; precision {span(precision)}; Dice {span(overlap)}; {span(longer, 1)} ms long"
    )
    assert (
        min(*recall, *precision) >= 0.99 and overlap.min() >= 0.97 and 4 <= longer.min() <= longer.max() <= 8
    )
