"""What findings and figures share: the channels that count, and the mean over people."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal


def channel_facts(signal: Signal, recording: Recording) -> xr.Dataset:
    """For a result: the channels' names and types, and which are `bad` and which `brain`."""
    return xr.Dataset(
        {
            "bad": ("channel", np.isin(signal.names, recording.bad_channels), {"units": "1"}),
            "brain": ("channel", np.isin(signal.names, recording.brain_channels()), {"units": "1"}),
        },
        {"channel": list(signal.names), "type": ("channel", list(signal.types))},
    )


def channels_that_count(result: xr.Dataset) -> xr.DataArray:
    """A mask of the good brain channels. If a result has none, of its good channels, or else of all."""
    good, brain = (result["bad"] == 0).compute(), (result["brain"] == 1).compute()
    if (good & brain).any():
        return good & brain
    return good if good.any() else ~good


def person_of_each(recordings: xr.DataArray) -> NDArray[np.object_]:
    """Whose each recording is, by the column `subject`. A recording without one stands for a person."""
    ids = recordings.values.astype(str).astype(object)
    if "subject" not in recordings.coords:
        return ids
    subjects = recordings["subject"].broadcast_like(recordings).to_series()
    return np.where(subjects.notna() & (subjects != ""), subjects.astype(str), ids)


def person_means(values: xr.DataArray, weights: xr.DataArray | None = None) -> xr.DataArray:
    """Each person's (weighted) mean over their recordings, along the dimension `person`. NaN is ignored."""
    if "recording" not in values.dims:
        return values.expand_dims("person")
    people = person_of_each(values["recording"])
    own = [name for name, coordinate in values.coords.items() if "recording" in coordinate.dims]
    values = values.drop_vars(own)
    if len(set(people)) == len(people):
        return values.rename(recording="person").assign_coords(person=people)
    person = xr.DataArray(people, dims="recording", name="person")
    known = values.notnull().astype(np.float64)
    if weights is not None:
        known = known * weights.reset_coords(drop=True).fillna(0).drop_vars("recording")
    totals = known.groupby(person).sum()
    means = (values.fillna(0) * known).groupby(person).sum() / totals.where(totals > 0)
    return means.assign_attrs(values.attrs).rename(values.name)


def grand_mean(values: xr.DataArray, weights: xr.DataArray | None = None) -> xr.DataArray:
    """The mean of `person_means`, in which every person counts once. The result is in memory."""
    people = person_means(values, weights)
    count = people.count("person")
    return (
        (people.sum("person") / count.where(count > 0))
        .assign_attrs(values.attrs)
        .rename(values.name)
        .compute()
    )


def recordings_with(values: xr.DataArray) -> tuple[int, int]:
    """How many recordings have any of these values, and how many recordings there are."""
    present = values.notnull().any([dim for dim in values.dims if dim not in ("recording", "per_recording")])
    return int(present.sum()), present.size


def fewer_recordings(values: xr.DataArray) -> str:
    """Text to put after a mean of `values`: " (1 of 4 recordings)", or nothing if all of them enter it."""
    count, total = recordings_with(values)
    return f" ({count} of {total} recordings)" if count < total else ""


def where_largest(values: xr.DataArray) -> dict[Hashable, Any]:
    """The labels of the largest value, by dimension; those of the first, if all are NaN."""
    place = np.unravel_index(np.argmax(values.fillna(-np.inf).values), values.shape)
    return {dim: values[dim].values[index] for dim, index in zip(values.dims, place, strict=True)}
