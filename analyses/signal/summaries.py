"""What findings and figures share: the channels that count, and the mean over people."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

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


def person_means(values: xr.DataArray, weights: xr.DataArray | None = None) -> xr.DataArray:
    """Each person's (weighted) mean over their recordings, along the dimension `person`. NaN is ignored.

    The column `subject` says who is who. A recording without one stands for a person.
    """
    if "recording" not in values.dims:
        return values.expand_dims("person")
    people = values["recording"].values.astype(str).astype(object)
    if "subject" in values.coords:
        subjects = values["subject"].broadcast_like(values["recording"]).to_series()
        people = np.where(subjects.notna() & (subjects != ""), subjects.astype(str), people)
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


def where_largest(values: xr.DataArray) -> dict[Hashable, Any]:
    """The labels of the largest value, by dimension; those of the first, if all are NaN."""
    place = np.unravel_index(np.argmax(values.fillna(-np.inf).values), values.shape)
    return {dim: values[dim].values[index] for dim, index in zip(values.dims, place, strict=True)}
