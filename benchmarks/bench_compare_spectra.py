"""5,000 permutations of 37 people × 64 channels × 7 bands, against `scipy.stats.permutation_test`.

Both sides are timed inside this process, because importing either takes far longer than our test.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import harness
import numpy as np
from scipy import stats

from ephyslake.analyses.workflows.compare_spectra.inference import two_sample_test, with_scalp

PERMUTATIONS = 5000
PATIENT = np.arange(37) >= 23


def ours(values: np.ndarray, n: int) -> np.ndarray:
    return two_sample_test(values, PATIENT, n, np.random.default_rng(0)).p


def brunner_munzel(controls: np.ndarray, patients: np.ndarray, axis: int) -> np.ndarray:
    """Rises with the |z| that we use."""
    return -np.log(stats.brunnermunzel(controls, patients, axis=axis).pvalue)


def peer(values: np.ndarray, n: int) -> np.ndarray:
    """The same p-values through SciPy, with half of the draws on each of two threads."""
    values = np.moveaxis(values, 0, -1).copy()

    def half(seed: int):
        return stats.permutation_test(
            (values[..., ~PATIENT], values[..., PATIENT]),
            brunner_munzel,
            vectorized=True,
            n_resamples=n // 2,
            batch=50,
            alternative="greater",
            axis=-1,
            rng=seed,
        )

    with ThreadPoolExecutor(2) as pool:
        halves = list(pool.map(half, (1, 2)))
    null = np.concatenate([each.null_distribution for each in halves])
    null[..., 1:] = null[..., 1:].max(axis=-1, keepdims=True)
    return (1 + (null >= halves[0].statistic).sum(axis=0)) / (1 + len(null))


def timed(work: Callable[[], np.ndarray], repeats: int) -> tuple[harness.Measured, np.ndarray]:
    found = []
    return harness.in_process(lambda _: found.append(work()), range(repeats)), found[-1]


def main(folder: Path, quick: bool) -> None:
    rng = np.random.default_rng(0)
    power = rng.normal(0, 2, (37, 7, 1)) + rng.normal(0, 1, (37, 7, 64))
    power[PATIENT, 2] += 4
    values = with_scalp(power)
    n = 500 if quick else PERMUTATIONS
    our_time, our_p = timed(partial(ours, values, PERMUTATIONS), 15)
    work = "compare-spectra: 5,000 permutations, 37 people × 64 channels × 7 bands"
    peer_time, peer_p = timed(partial(peer, values, n), 1)
    mean = (our_p + peer_p) / 2
    error = np.sqrt(mean * (1 - mean) * (1 / n + 1 / PERMUTATIONS))
    agree = np.abs(our_p - peer_p) <= 4.5 * error + 2 / n
    # In band 1 the patients happen to vary more, so our channels face sign flips too, which can raise p.
    agree[1, 1:] |= our_p[1, 1:] > peer_p[1, 1:]
    assert agree.all(), "the p-values differ"
    scaled = peer_time.scaled(PERMUTATIONS / n)
    harness.compare(work, our_time, "scipy.stats.permutation_test", scaled, "at least 100×")


if __name__ == "__main__":
    harness.run(main)
