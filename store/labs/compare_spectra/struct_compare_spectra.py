"""A comparison as `fft_data` (within people) or `gp_compare` (between groups)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.store.exporters.mat import struct_array
from ephyslake.store.labs.compare_spectra.model import TEST_FIELDS
from ephyslake.store.model.positions import AXES, standard_positions

Element = dict[str, Any]


def variables(result: xr.Dataset, load: Callable[[str], xr.Dataset]) -> dict[str, Any]:
    result = result.compute()
    within = result.attrs["design"] == "within"
    test = "signrank" if within else "ranksum"
    settings = {
        "Test_Stat": test if result.attrs["mode"] == "compat" else f"{test} z",
        "Critical_Pval": float(result.attrs["threshold"]),
        "Npermutes": float(result.attrs["permutations"]),
    }
    levels = [result.isel(condition=number) for number in range(result.sizes["condition"])]
    contrasts = [_contrast(result.isel(contrast=number)) for number in range(result.sizes["contrast"])]
    if within:
        datasets = [recording_element(str(level.condition.item()), level) for level in levels]
        people = result["subject"].values.tolist() if "subject" in result.dims else []
        datasets[0] |= settings | {
            "Ppt_ID": people[0] if len(people) == 1 else "GROUP",
            "Exp": np.empty((0, 0)),
        }
    else:
        edges = [edge for _, *ends in result.attrs["bands"] for edge in ends]
        span = slice(min(edges) - 1e-6, max(edges) + 1e-6)
        datasets = [_group_element(level.sel(frequency=span)) for level in levels]
        datasets[0] |= {
            "frex": result.frequency.sel(frequency=span).values[:, None],
            "chaninfo": _chaninfo(result),
        }
        contrasts = [contrast | settings for contrast in contrasts]
    datasets[0]["bands"] = struct_array(
        [{"name": name, "edges": np.array([edges], float)} for name, *edges in result.attrs["bands"]]
    )
    return {"fft_data" if within else "gp_compare": struct_array(datasets + contrasts)}


def recording_element(label: str, level: xr.Dataset) -> Element:
    power = level.band_power.transpose("channel", "band").values
    return {
        "id": label,
        "chaninfo": _chaninfo(level),
        "voltagedata": np.empty((0, 0)),
        "frex": level.frequency.values[:, None],
        "allpower": level.power_db.transpose("channel", "frequency").values,
        "powavg": power,
        "scalpavg": power.mean(axis=0, keepdims=True),
    }


def band_db(level: xr.Dataset, edges: NDArray[np.float64]) -> NDArray[np.float64]:
    """One level's band power in dB (band, channel). Both edges count, as in the original."""
    spans = (slice(low - 1e-6, high + 1e-6) for low, high in edges)
    return np.stack([level.power_db.sel(frequency=span).mean("frequency").values for span in spans])


def _group_element(level: xr.Dataset) -> Element:
    if level.attrs["mode"] == "compat":
        power = band_db(level, np.c_[level.fmin, level.fmax])
    else:
        power = 10 * np.log10(level.band_power.values)
    return {
        "id": str(level.condition.item()),
        "powvals": level.power_db.values,
        "scalppow": level.scalp_spectrum_db.values[None],
        "scalpavg": level.scalp_band_power.values[None],
        "bandpow": power,
        "scalpstat": power.mean(axis=1, keepdims=True),
    }


def _contrast(contrast: xr.Dataset) -> Element:
    element: Element = {
        field: np.atleast_2d(contrast[name]).astype(float) for field, (name, _) in TEST_FIELDS.items()
    }
    return element | {
        "id": str(contrast.contrast.item()),
        "scalpstat": element["scalpstat"].T,
        "chandiff": contrast.difference_db.values,
        "shuffled": str(contrast.shuffled.item()),
        "smallest_p": float(contrast.smallest_p),
    }


def _chaninfo(result: xr.Dataset) -> NDArray[Any]:
    """EEGLAB's channel locations: X to the nose and Y to the left, in millimetres, and the polar form."""
    names = [str(name) for name in result.channel.values]
    stated = all(axis in result.coords for axis in AXES)
    points = np.stack([result[axis] for axis in AXES], axis=1) if stated else standard_positions(names)[AXES]
    channels = []
    for name, (x, y, z) in zip(names, 1000 * np.asarray(points, float), strict=True):
        elevation = np.degrees(np.arctan2(z, np.hypot(x, y)))
        place = {
            "X": y,
            "Y": -x,
            "Z": z,
            "theta": np.degrees(np.arctan2(x, y)),
            "radius": 0.5 - elevation / 180,
        }
        channels.append(
            {"labels": name} | {k: v if np.isfinite(v) else np.empty((0, 0)) for k, v in place.items()}
        )
    return struct_array(channels)
