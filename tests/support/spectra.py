"""Spectra drawn directly, for tests of the group comparison that need no samples."""

import numpy as np
import xarray as xr
from scipy.io import savemat

from ephyslake.analyses import compare_spectra
from ephyslake.analyses.workflows.compare_spectra.simulate import CHANNELS
from ephyslake.store.errors import collect_warnings
from ephyslake.store.labs.compare_spectra.struct_compare_spectra import struct_array
from ephyslake.store.model.positions import standard_positions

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


def saved_struct(kind, labels, n_contrasts, rng, subject="V6", width=16, n_draws=50):
    """`fft_data` or `gp_compare` as the original lays it out, as a list of elements, with made-up tests."""
    names, within = CHANNELS[-width:], kind == "fft_data"
    frex = np.arange(126.0) if within else np.arange(2.0, 46)
    edges = [(2, 4), (4, 8), (8, 12), (12, 16), (16, 23), (23, 30), (30, 45)]
    places = standard_positions(names)[["x", "y", "z"]] * 1000
    chaninfo = [{"labels": n, "X": p.y, "Y": -p.x, "Z": p.z} for n, p in places.iterrows()]
    elements = []
    for number, label in enumerate(labels):
        power = rng.normal(0, 1, (width, len(frex))) + 5 * number * ((frex >= 8) & (frex <= 12))
        bands = np.stack([power[:, (frex >= a) & (frex <= b)].mean(axis=1) for a, b in edges], axis=1)
        element = {"id": label, "scalpavg": (10 ** (bands / 10)).mean(axis=0)[None]}
        if within:
            element |= {"chaninfo": struct_array(chaninfo), "frex": frex[:, None], "allpower": power}
            element |= {"powavg": 10 ** (bands / 10), "voltagedata": np.zeros((width, 10, 2), "f4")}
        else:
            bands[:, -1] = power[:, (frex >= 30) & (frex <= 40)].mean(axis=1)
            element |= {"powvals": power, "scalppow": power.mean(axis=0)[None], "bandpow": bands.T}
            element |= {"scalpstat": bands.mean(axis=0)[:, None]}
        elements.append(element)
    settings = {"Test_Stat": "rank", "Critical_Pval": 0.01 / 7, "Npermutes": float(n_draws)}
    elements[0] |= {"Ppt_ID": subject, "Exp": 2.0, **settings} if within else {"frex": frex[:, None]}
    for number in range(n_contrasts):
        alpha = np.arange(7) == 2
        elements.append(
            {
                "id": f"contrast {number + 1}",
                "scalpstat": rng.random((7, 1)),
                "scalpperm": rng.random((7, n_draws)),
                "scalppvals": np.where(alpha, 0, rng.random((1, 7))),
                "scalpsig": alpha[None].astype(float),
                "truestat": np.where(alpha[:, None], rng.random((7, width)), 1),
                "chanperm": np.where(alpha[:, None], rng.random((7, n_draws)), 0),
                "chan_pvals": np.where(alpha[:, None], rng.random((7, width)), 1),
                "sigdif": (alpha[:, None] & (np.arange(width) % 2 == 0)).astype(float),
                **({} if within else settings),
            }
        )
    return elements


def save_struct(path, kind, elements):
    path.parent.mkdir(exist_ok=True)
    savemat(path, {kind: struct_array(elements)})
    return path
