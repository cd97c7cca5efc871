"""Infomax ICA (Bell and Sejnowski 1995), solved by Picard (Ablin, Cardoso and Gramfort 2018)."""

import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, spans
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

Floats = NDArray[np.float64]
SOLVER = "logistic Infomax, by Picard"
_RANK_FLOOR, _TOLERANCE, _MOST_PASSES = 1e-7, 1e-4, 512
_NOISE_MARGIN = 2.0
_BLOCK_VALUES = 1 << 22


@dataclass(frozen=True)
class Decomposition:
    """An ICA of the channels `names`. `unmixing` is (component, channel), and `mixing` the reverse."""

    names: tuple[str, ...]
    unmixing: Floats
    mixing: Floats

    @classmethod
    def of(cls, stored: xr.Dataset) -> "Decomposition":
        unmixing = stored["unmixing"].transpose("component", "channel").values.astype(float)
        mixing = stored["mixing"].transpose("channel", "component").values.astype(float)
        return cls(tuple(map(str, stored["channel"].values)), unmixing, mixing)

    @property
    def fingerprint(self) -> str:
        """A name for exactly this decomposition, since its component numbers mean nothing for another."""
        rounded = np.rint(self.unmixing / np.abs(self.unmixing).max(axis=1, keepdims=True) * 1000)
        digest = hashlib.sha256("\0".join(self.names).encode() + rounded.astype("<i4").tobytes())
        return f"ica-{digest.hexdigest()[:12]}"

    def rows_in(self, names: tuple[str, ...]) -> list[int]:
        """The position of each of its channels among `names`."""
        if absent := [name for name in self.names if name not in names]:
            raise InputError(f"the stored ICA needs channels {listing(absent)}; use --decomposition fit")
        return [names.index(name) for name in self.names]

    def keeping(self, components: list[int], names: tuple[str, ...]) -> Floats:
        """The matrix that rebuilds `names` from 0-based components. Channels outside the ICA are kept."""
        matrix, rows = np.eye(len(names)), self.rows_in(names)
        matrix[np.ix_(rows, rows)] = self.mixing[:, components] @ self.unmixing[components]
        return matrix


def blocks_of(signal: Signal) -> list[slice]:
    """The signal's samples in blocks that fit in memory with all its channels."""
    return spans(signal.n_samples, max(_BLOCK_VALUES // len(signal.names), int(8 * signal.sfreq)))


def thinned(signal: Signal, rate_hz: float, most: int, context: Context, *, lag: int = 0) -> Floats:
    """Evenly spaced samples (channel, sample), without those that are missing.

    With `lag`, the channels follow a second time, that many samples later.
    """
    step = max(int(signal.sfreq / rate_hz), -(-signal.n_samples // most), 1)
    samples = np.hstack(list(context.map(partial(_every, signal, step, lag), blocks_of(signal))))
    return np.asarray(samples[:, np.isfinite(samples).all(axis=0)])


def _every(signal: Signal, step: int, lag: int, block: slice) -> Floats:
    """Every `step`th sample of the whole signal that lies in a block."""
    values = signal.read(block.start, min(block.stop + lag, signal.n_samples))
    chosen = np.arange(-block.start % step, values.shape[1] - lag, step)
    return np.vstack([values[:, chosen], values[:, chosen + lag]]) if lag else values[:, chosen]


def rounding_sd(recording: Recording, names: Sequence[str], matrix: Floats, coefficients: Floats) -> Floats:
    """The SD of the quantisation noise in each row of `matrix` times these channels, after an FIR filter.

    Storing samples as whole counts adds that noise. `coefficients` are the filter's.
    """
    signal, noted = recording.select(list(names)), recording.attrs.get("rounding_sd", {})
    if np.dtype(recording.source.streams[signal.stream].dtype).kind in "iu":
        variances = np.square(signal.gains) / 12
    else:
        variances = np.square([noted.get(name, 0.0) for name in names])
    return np.asarray(np.sqrt(matrix**2 @ variances * np.sum(coefficients**2)))


def fit_ica(
    samples: Floats, names: tuple[str, ...], seed: int, noise: Floats, most: int | None = None
) -> Decomposition:
    """Fit an ICA to samples (channel, sample).

    It has as many components as the data's rank, sorted by falling variance, with activations of unit
    variance. `noise` is each channel's `rounding_sd`. Quantisation noise hides a lost rank, so a direction
    counts only if it holds more than that. With `most`, only so many of the largest principal components are
    decomposed.
    """
    from picard import picard
    from picard.densities import Tanh

    n = samples.shape[1]
    if n < 10 * len(names):
        raise InputError(f"{n} usable samples are too few for an ICA of {len(names)} channels")
    centred = samples - samples.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T / n)
    real = variances > np.maximum(_RANK_FLOOR * max(variances[-1], 0), _NOISE_MARGIN * noise**2 @ axes**2)
    if most:
        real[:-most] = False
    if real.sum() < 2:
        raise InputError(f"its channels have rank {real.sum()}, and an ICA needs 2 or more")
    # LAPACK may return either sign of an axis, and the seeded start depends on it.
    axes = axes[:, real] * _peak_signs(axes[:, real])
    whitening = (axes / np.sqrt(variances[real])).T
    warnings.filterwarnings("ignore", "Picard did not converge")  # our own warning follows
    _, rotation, _, passes = picard(
        whitening @ centred,
        fun=Tanh({"alpha": 0.5}),
        ortho=False,
        extended=False,
        whiten=False,
        max_iter=_MOST_PASSES,
        tol=_TOLERANCE,
        random_state=seed,
        return_n_iter=True,
    )
    if passes >= _MOST_PASSES - 1:
        warn(f"the ICA was still changing after {_MOST_PASSES} passes; its weakest components may be mixed")
    rotation /= np.linalg.norm(rotation, axis=1, keepdims=True)
    mixing = axes * np.sqrt(variances[real]) @ np.linalg.inv(rotation)
    order, signs = np.argsort(-(mixing**2).sum(axis=0)), _peak_signs(mixing)
    return Decomposition(names, (signs[:, None] * rotation @ whitening)[order], (mixing * signs)[:, order])


def _peak_signs(columns: Floats) -> Floats:
    """The sign of each column's value of largest magnitude."""
    return np.asarray(np.sign(columns[np.abs(columns).argmax(axis=0), np.arange(columns.shape[1])]))
