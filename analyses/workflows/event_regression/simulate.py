"""A simulated participant of a tap study: presses on a box, then taps on a phone whose clock is wrong."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Floats = NDArray[np.float64]
EFFECT_S = (-0.6, -0.1)
SLOPE_UV = 3.0


def cap(rings: int = 2) -> tuple[list[str], Floats]:
    """Names and unit vectors (x right, y nose): the vertex, rings of 6, 12, … and the ocular E63 and E64."""
    polar = [(0.0, 0.0)] + [
        (1.3 * r / rings, np.pi * i / (3 * r)) for r in range(1, rings + 1) for i in range(6 * r)
    ]
    tilt, turn = np.transpose([*polar, (2.0, -0.5), (2.0, 0.5)])
    names = [f"E{number}" for number in (*range(1, len(polar) + 1), 63, 64)]
    return names, np.column_stack([np.sin(tilt) * np.sin(turn), np.sin(tilt) * np.cos(turn), np.cos(tilt)])


def planted_map(points: Floats) -> Floats:
    """The premotor source: 1 at the vertex, 0 at the eyes, and 0 on average over the scalp."""
    values = np.exp(1.5 * points[:, 2])
    values -= values[:-2].mean()
    values[-2:] = 0
    return np.asarray(values / values[0])


def bumps(n: int, sfreq: float, times: Floats, width_s: float) -> Floats:
    """A Gaussian of height 1 at each time."""
    samples = np.rint(times * sfreq).astype(int)[:, None] + np.arange(
        -int(5 * width_s * sfreq), 5 * width_s * sfreq, dtype=int
    )
    heights = np.exp(-0.5 * ((samples / sfreq - times[:, None]) / width_s) ** 2)
    inside = (samples >= 0) & (samples < n)
    return np.asarray(np.bincount(samples[inside], heights[inside], n), float)


@dataclass(frozen=True)
class Touches:
    """`taps_s` are true, `phone_s` as the phone has them."""

    sfreq: float
    presses_s: Floats
    taps_s: Floats
    phone_s: Floats
    offset_s: float
    drift_ppm: float
    bend: Floats
    force: Floats


def simulate_touches(
    seed: int, *, n_presses: int = 200, n_taps: int = 1500, sfreq: float = 100.0, idle_s: float = 20.0
) -> Touches:
    rng = np.random.default_rng(seed)
    presses = np.rint((10 + np.cumsum(rng.uniform(1.5, 3.0, n_presses))) * sfreq) / sfreq
    taps = presses.max(initial=10) + idle_s + np.cumsum(0.6 + rng.lognormal(-0.7, 0.8, n_taps))
    n, contacts = int((taps[-1] + 35) * sfreq), np.r_[presses, taps]
    dips = bumps(n, sfreq, contacts + rng.normal(0.04, 0.01, len(contacts)), 0.06)
    bend = rng.choice([-1, 1]) * dips + rng.normal(0, 0.3 * np.sqrt(sfreq / 100), n)
    force = np.full(n, -0.9)
    force[np.rint(presses * sfreq).astype(int)[:, None] + np.arange(int(0.1 * sfreq))] = 0.6
    offset, drift = rng.uniform(-20, 20), rng.uniform(-100, 100)
    phone = taps.mean() - offset + (taps - taps.mean()) / (1 + drift * 1e-6)
    return Touches(sfreq, presses, taps, phone, offset, drift, bend, force)


def simulate_eeg(seed: int, touches: Touches, points: Floats) -> tuple[Floats, Floats]:
    """The mixing (channel, source) and the sources (source, sample), in µV.

    Source 0 is premotor: it is negative before every touch, and before taps it also follows the previous
    interval, by `SLOPE_UV` per SD, give or take a third of that between people. Source 1 blinks.
    """
    rng, sfreq, n = np.random.default_rng([seed, 1]), touches.sfreq, len(touches.bend)
    previous = np.log10(np.diff(touches.taps_s, prepend=touches.taps_s[0] - 1))
    slope = rng.normal(SLOPE_UV, SLOPE_UV / 3)
    heights = np.r_[
        np.full(len(touches.presses_s), -8.0), slope * (previous - previous.mean()) / previous.std() - 1
    ]
    premotor = np.zeros(n)
    for time, height in zip(np.r_[touches.presses_s, touches.taps_s], heights, strict=True):
        premotor[round((time + EFFECT_S[0] - 0.02) * sfreq) : round((time + EFFECT_S[1] + 0.02) * sfreq)] += (
            height
        )
    background = ndimage.gaussian_filter1d(rng.laplace(size=(7, n)) ** 3, 0.02 * sfreq)
    background /= background.std(axis=1, keepdims=True)
    blinks = 150 * bumps(n, sfreq, rng.uniform(0, n / sfreq, int(n / sfreq / 6)), 0.06)
    sources = np.vstack([premotor + 2 * background[0], blinks + background[1], 2 * background[2:]])
    centres = points[rng.choice(len(points) - 2, 5, replace=False)]
    eyes = np.exp(3 * (points @ points[-2:].T - 1)).sum(axis=1)
    mixing = np.column_stack([planted_map(points), eyes / eyes.max(), np.exp(2 * (points @ centres.T - 1))])
    return mixing, sources
