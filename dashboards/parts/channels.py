"""Which channels and recordings of a result belong in one figure."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.store.errors import counted
from ephyslake.store.model.channel_types import BRAIN_TYPES

_TYPE_NAMES = {"eeg": "EEG", "ecog": "ECoG", "seeg": "sEEG", "dbs": "DBS", "lfp": "LFP"}


def channel_types(result: xr.Dataset | xr.DataArray) -> xr.DataArray | None:
    """The coordinate of the channels' types. It is `channel_type` where the lab has a column `type`."""
    names = (name for name in ("type", "channel_type") if name in result.coords)
    return next((result[name].compute() for name in names if "channel" in result[name].dims), None)


def good_brain(result: xr.Dataset) -> xr.Dataset:
    """The result without channels that are `bad`, or whose `type` is not brain. For maps and means.

    A channel that is bad in only some recordings is NaN in those. Where no channel would be left, as in a
    recording of the heart alone, the types are disregarded.
    """
    if "channel" not in result.dims:
        return result
    good = xr.DataArray(np.ones(result.sizes["channel"], bool), dims="channel")
    if "bad" in result and "channel" in result["bad"].dims:
        good = good & (result["bad"].variable.compute() != 1)
    brain = good
    if "brain" in result and "channel" in result["brain"].dims:  # the analysis's own verdict
        brain = good & (result["brain"].variable.compute() == 1)
    elif (types := channel_types(result)) is not None:
        brain = good & types.isin([*BRAIN_TYPES, "unknown"]).variable
    good = brain if brain.any() else good
    wanted = good.any([dim for dim in good.dims if dim != "channel"]).values
    if good.all() or not wanted.any():
        return result
    result, good = result.isel(channel=wanted), good.isel(channel=wanted)
    measured = (
        n for n, v in result.data_vars.items() if v.dtype.kind == "f" and set(good.dims) <= set(v.dims)
    )
    return result if good.all() else result.assign({name: result[name].where(good) for name in measured})


def shown_channel(result: xr.Dataset, default: Any) -> Any:
    """The channel that the user chose to see, if these recordings have it."""
    chosen = result.attrs.get("show_channel")
    return chosen if chosen in result["channel"].values.tolist() else default


def kinds(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """A stack of unlike recordings as several stacks, each with only its own channels, the largest first.

    Recordings are alike if most of their channels are of the same type and half have the same names. The
    keys describe the kinds. A result of one kind has the one key "".
    """
    present = _presence(result)
    if present is None or present.all():
        return {"": result}
    stated = channel_types(result)
    types = np.broadcast_to("" if stated is None else stated.transpose(..., "channel").values, present.shape)
    found: list[tuple[str, list[int]]] = []
    for number, own in enumerate(present):
        commonest = Counter(types[number][own]).most_common(1)
        kind = _TYPE_NAMES.get(commonest[0][0], "") if commonest else ""
        for other_kind, members in found:
            other = present[members[0]]
            same_type = kind == other_kind or {kind, other_kind} == {"", "EEG"}
            if same_type and 2 * (own & other).sum() >= min(own.sum(), other.sum()):
                members.append(number)
                break
        else:
            found.append((kind, [number]))
    if len(found) == 1:
        return {"": result}
    parts = {}
    for kind, members in sorted(found, key=lambda pair: -len(pair[1])):
        part = _only(result, members, present[members].any(axis=0))
        who = str(part["recording"].values[0]) + (f" and {len(members) - 1} more" if len(members) > 1 else "")
        parts[f"{counted(part.sizes['channel'], f'{kind} channel'.strip())} of {who}"] = part
    return parts


def _presence(result: xr.Dataset) -> NDArray[np.bool_] | None:
    """(recording, channel): whether the recording has the channel. Stacking pads the others with NaN."""
    both = {"recording", "channel"}
    candidates = [
        v for v in result.data_vars.values() if both <= set(v.dims) and v.dtype.kind == "f" and v.size
    ]
    if not candidates:
        return None
    smallest = min(values.size for values in candidates)
    present = np.zeros((result.sizes["recording"], result.sizes["channel"]), bool)
    for values in candidates:
        if values.size <= 8 * smallest:  # the large ones take long to read, and tell no more
            known = values.notnull().any([dim for dim in values.dims if dim not in both])
            present |= known.transpose("recording", "channel").values
    return present


def _only(result: xr.Dataset, members: list[int], channels: Any) -> xr.Dataset:
    chosen: dict[Any, Any] = {"recording": members, "channel": channels}
    if "other_channel" in result.indexes:
        chosen["other_channel"] = np.isin(result["other_channel"].values, result["channel"].values[channels])
    for name, column in result.coords.items():  # the rows of tables
        if column.ndim == 1 and name == f"{column.dims[0]}_recording":
            chosen[column.dims[0]] = np.isin(column.values, result["recording"].values[members])
    return result.isel(chosen)
