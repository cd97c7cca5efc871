"""Spectra drawn directly, for tests of the group comparison that need no samples."""

import numpy as np
import xarray as xr

from ephyslake.analyses import compare_spectra
from ephyslake.analyses.spectral_comparison.simulate import CHANNELS
from ephyslake.store.errors import collect_warnings

WITHIN = {"design": "within", "factor": "condition", "baseline": "pre"}
BETWEEN = {"design": "between", "factor": "group", "baseline": "HC"}


def spectrum(power_db, channels=None, n_windows=100, **metadata):
    names = channels or CHANNELS[-len(power_db) :]
    return xr.Dataset(
        {"power_db": (("channel", "frequency"), power_db), "n_windows": n_windows},
        coords={"channel": names, "frequency": np.arange(power_db.shape[1], dtype=float), **metadata},
    )


def people(rng, count, prefix="P", alpha_db=0.0, width=8, **metadata):
    """A 1/f spectrum a person, with `alpha_db` more from 8 to 12 Hz."""
    found = []
    for number in range(1, count + 1):
        power = 10 - 10 * np.log10(np.maximum(np.arange(51), 1)) + rng.normal(0, 0.5, (width, 51))
        power[:, 8:12] += np.reshape(alpha_db, (-1, 1))
        id = "_".join([f"{prefix}{number}", *map(str, metadata.values())])
        found.append(spectrum(power, subject=f"{prefix}{number}", recording=id, **metadata))
    return found


def pairs(rng, count, alpha_db=3.0, width=8):
    before = people(rng, count, width=width, condition="pre")
    return before + people(rng, count, alpha_db=alpha_db, width=width, condition="post")


def groups(rng, n_controls, n_patients, alpha_db=3.0, width=8):
    controls = people(rng, n_controls, "C", width=width, group="HC")
    return controls + people(rng, n_patients, "F", alpha_db, width, group="FMS")


def compared(recordings, **options):
    """The result, and its warnings as one text."""
    with collect_warnings() as messages:
        result = compare_spectra(recordings, **options)
    return result, "\n".join(messages)
