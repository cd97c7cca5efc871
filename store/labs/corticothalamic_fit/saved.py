"""BrainTrak's spectra: the interchange file of a night, or a file with one spectrum per electrode."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files import matfile
from ephyslake.store.labs.corticothalamic_fit.model import STAGE_OF_SCORE, stage_variables
from ephyslake.store.model.source import IMPORTED, Source, channel_names

Floats = NDArray[np.float64]
_NIGHT = ("t", "f", "s", "colheaders", "nspec", "n_reject", "state_score", "state_str")
_PER_ELECTRODE = ("f", "P", "electrodes")


def claims(variables: Collection[str]) -> bool:
    return {"t", "f", "s", "colheaders"} <= set(variables) or set(_PER_ELECTRODE) <= set(variables)


def sources(path: Path) -> list[Source]:
    import xarray as xr

    is_night = {"s", "colheaders"} <= set(matfile.variable_names(path))
    values = matfile.load(path, _NIGHT if is_night else _PER_ELECTRODE, squeeze=False)
    hz = _rising(values, "f")
    if is_night:
        # The file stamps a block one second after its start.
        names, times = channel_names(_texts(values, "colheaders")), _rising(values, "t") - 1
        power = _shaped(values, "s", (len(hz), len(times), len(names))).transpose(1, 0, 2)
        keep = hz > 0
    else:
        names, times = channel_names(_texts(values, "electrodes")), np.zeros(1)
        power = _shaped(values, "P", (len(hz), len(names)))[None]
        keep = (hz >= 0.25) & (hz <= 45)
    if np.count_nonzero(keep) < 2:
        raise InputError("its `f` has no range of frequencies up to 45; save it in Hz")
    hz, power = hz[keep], power if keep.all() else power[:, keep]
    areas = np.einsum("tfc,f->tc", power, np.convolve(np.diff(hz), [0.5, 0.5]))
    # Spectra that already have unit area stay as they are, to the last digit.
    power /= np.where(np.abs(areas - 1) < 1e-9, 1, np.where(areas > 0, areas, np.nan))[:, None]
    if is_night and "nspec" not in values:
        warn(f"{path.name} has no `nspec`, so every spectrum counts as clean")

    count = {"units": "1"}
    result = xr.Dataset(
        {
            "s": (("time", "frequency", "channel"), power, {"units": "1/Hz"}),
            "nspec": (("time", "channel"), _shaped(values, "nspec", areas.shape), count),
            "n_reject": ("channel", _shaped(values, "n_reject", (len(names),)), count),
            **_stages(values, times),
        },
        coords={
            "time": ("time", times, {"units": "s", "long_name": "start of the block"}),
            "centre": ("time", times + 15, {"units": "s"}),
            "frequency": ("frequency", hz, {"units": "Hz"}),
            "channel": names,
        },
    )
    result.attrs["start_idx"] = int(result["start_idx"])
    return [
        Source(format="braintrak-spectra", attachments={f"{IMPORTED}sleep-spectra": result}, files=(path,))
    ]


def _stages(values: Mapping[str, Any], times: Floats) -> dict[str, Any]:
    scores = np.nan_to_num(_shaped(values, "state_score", times.shape))
    if not np.isin(scores, range(len(STAGE_OF_SCORE))).all():
        raise InputError("its `state_score` holds values other than 1 to 8; check the file")
    strings = _texts(values, "state_str") if "state_str" in values else ["N/A"] * len(times)
    if len(strings) != len(times):
        raise InputError(f"it has {len(strings)} `state_str` for {len(times)} times; check the file")
    # Our own export must give unscored blocks score 1, but their string still says what they are.
    scores[(scores == 1) & np.array([_unscored(text) for text in strings])] = 0
    return stage_variables(times, np.array(STAGE_OF_SCORE)[scores.astype(int)], scores, np.array(strings))


def _unscored(text: str) -> bool:
    return text == "N/A" or not {"?", "N", "M"}.isdisjoint(text.split(" ")[0].split("-"))


def _numbers(values: Mapping[str, Any], name: str) -> Floats:
    numbers = np.asarray(values[name]) if not isinstance(values[name], list) else np.array(None)
    if numbers.dtype.kind not in "biuf":
        raise InputError(f"its `{name}` is not an array of real numbers; check the file")
    return np.require(numbers, np.float64, "W")


def _rising(values: Mapping[str, Any], name: str) -> Floats:
    numbers = _numbers(values, name).ravel()
    if not (len(numbers) and np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()):
        raise InputError(f"its `{name}` is empty or does not rise throughout; check the file")
    return numbers


def _shaped(values: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> Floats:
    """A saved variable in this shape, or NaN if the file lacks it. MATLAB drops axes of length 1."""
    if name not in values:
        return np.full(shape, np.nan)
    numbers, wanted = _numbers(values, name), tuple(length for length in shape if length != 1)
    if numbers.squeeze().shape == wanted:
        return numbers.reshape(shape)
    if len(wanted) == 2 and numbers.squeeze().shape == wanted[::-1]:
        return numbers.squeeze().T.reshape(shape)
    found, needed = (" × ".join(map(str, lengths)) for lengths in (numbers.shape, shape))
    raise InputError(f"its `{name}` is {found}, where the other variables call for {needed}; check the file")


def _texts(values: Mapping[str, Any], name: str) -> list[str]:
    if not isinstance(values[name], list | str):
        raise InputError(f"its `{name}` is not a cell of text; save it with cellstr")
    return matfile.as_texts(values[name])
