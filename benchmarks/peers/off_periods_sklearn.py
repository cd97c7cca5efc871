"""OFF periods with SciPy and scikit-learn, on two processes: MUA.mat STATES.mat SFREQ OUT.npz CHANNEL..."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import io, ndimage, signal
from sklearn.metrics import calinski_harabasz_score
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

EPOCH_S = 4


def interiors(amplitude, epochs, sfreq):
    episodes = np.split(epochs, np.flatnonzero(np.diff(epochs) > 1) + 1)
    bounds = [np.array([run[0], run[-1] - 1]) * EPOCH_S * sfreq for run in episodes if len(run) >= 3]
    return np.concatenate([amplitude[int(start) : int(stop)] for start, stop in bounds])


def features(series):
    windows = [signal.windows.gaussian(2 * half + 1, half / 2.5) for half in (15, 5)]
    return np.column_stack([np.convolve(series, window / window.sum(), "same") for window in windows])


def fit(points, k, starts):
    options = {"tol": 1e-5, "max_iter": 1000, "init_params": "k-means++", "random_state": 0}
    return GaussianMixture(k, n_init=starts, **options).fit(points)


def detect(mua_path, states_path, sfreq, name):
    threadpool_limits(1)
    states, rng = io.loadmat(states_path, squeeze_me=True), np.random.default_rng(0)
    amplitude = np.abs(io.loadmat(mua_path, variable_names=[name])[name][0]).astype(float)
    training = features(interiors(amplitude, states["nr"], sfreq))
    few = training[rng.integers(len(training), size=10_000)]
    k = max(range(2, 9), key=lambda k: calinski_harabasz_score(few, fit(few, k, 5).predict(few)))
    model = fit(training[rng.integers(len(training), size=round(len(training) / 100))], k, 20)
    points = features(amplitude)  # every epoch of the benchmark is scored
    labels = np.concatenate(
        [model.predict(part) for part in np.array_split(points, len(points) // 10**5 + 1)]
    )
    candidates, count = ndimage.label(amplitude < interiors(amplitude, states["w"], sfreq).mean())
    kept = np.zeros(count + 1, bool)
    kept[candidates[labels == model.means_[:, 0].argmin()]] = True
    kept[[0, candidates[0], candidates[-1]]] = False
    return np.flatnonzero(np.diff(kept[candidates], prepend=False, append=False)).reshape(-1, 2)


if __name__ == "__main__":
    mua_path, states_path, sfreq, out, *names = sys.argv[1:]
    with ProcessPoolExecutor(2) as pool:
        periods = pool.map(partial(detect, mua_path, states_path, float(sfreq)), names)
        np.savez(out, **dict(zip(names, periods, strict=True)))
