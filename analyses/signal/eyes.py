"""Telling which independent components come from the eyes, with or without an EOG channel."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.sphere import scalp_directions
from ephyslake.analyses.signal.usable import main_brain_channels
from ephyslake.store.errors import InputError
from ephyslake.store.model.recording import Recording

EYE_SPAN = "BAD_eyes"
FEWEST_CHANNELS = 8

# From the centre of the head's sphere: x to the right, y to the nose, z up.
_EYES = np.array([[-0.40, 0.82, -0.41], [0.40, 0.82, -0.41]])
_NEAR_DEGREES, _FAR_DEGREES = 45.0, 80.0
_LEAST_CONTRAST, _LEAST_SMOOTHNESS = 2.5, 0.7


def degrees_from_eyes(recording: Recording, names: Sequence[str]) -> Floats:
    """The angle over the scalp from each channel to the nearer eye; NaN where it has no position."""
    directions = scalp_directions(recording, bipolar=True).reindex(list(names)).to_numpy(float)
    return np.asarray(np.degrees(np.arccos(np.clip((directions @ _EYES.T).max(axis=1), -1, 1))))


def near_eyes(degrees: Floats) -> NDArray[np.bool_]:
    return np.asarray(degrees <= _NEAR_DEGREES)


def far_from_eyes(degrees: Floats) -> NDArray[np.bool_]:
    return np.asarray(degrees >= _FAR_DEGREES)


def require_eye_evidence(recording: Recording) -> None:
    """Refuse a recording in which eye components could not be found."""
    brain = main_brain_channels(recording)
    if len(brain) < FEWEST_CHANNELS:
        raise InputError(
            f"ica=auto needs {FEWEST_CHANNELS} brain channels, and it has {len(brain)}; use ica=none"
        )
    degrees = degrees_from_eyes(recording, brain)
    has_eog = (recording.channels["type"] == "eog").any()
    if not has_eog and not (near_eyes(degrees).any() and far_from_eyes(degrees).any()):
        raise InputError(
            "ica=auto needs an EOG channel, or scalp channels both near and far from the eyes; give "
            "`ephyslake annotate` --electrodes or --channel-types, or use ica=none"
        )


def frontal_contrast(mixing: Floats, degrees: Floats) -> Floats:
    """For each component: the size of its map near the eyes, over its variation far from them.

    The map is measured from its level far from the eyes, so the reference does not matter. It is 0 for a map
    that peaks elsewhere, or where positions are lacking.
    """
    near, far = near_eyes(degrees), far_from_eyes(degrees)
    if not near.any() or not far.any():
        return np.zeros(mixing.shape[1])
    sizes = np.abs(mixing - np.median(mixing[far], axis=0))
    # The eyes reach both sides of the forehead, so the two largest count: a loose electrode is only one.
    front = np.sort(sizes[near], axis=0)[-2:].min(axis=0)
    back = np.maximum(sizes[far].max(axis=0), 1e-6 * sizes.max(axis=0))
    peaks_in_front = near[sizes.argmax(axis=0)] & (front >= 0.5 * sizes.max(axis=0))
    return np.where(peaks_in_front, front / back, 0.0)


def looks_ocular(contrast: Floats, autocorrelation: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Whether each component is both frontal and slow, since the forehead's muscles are frontal too.

    The `autocorrelation` is at a lag of 20 ms.
    """
    return np.asarray((contrast >= _LEAST_CONTRAST) & (autocorrelation >= _LEAST_SMOOTHNESS))
