"""Recordings that a notebook already holds."""

import sys
from dataclasses import replace
from typing import Any

from ephyslake.store.errors import InputError, UsageError
from ephyslake.store.model.source import Source
from ephyslake.store.readers.options import ReadOptions


def object_source(obj: Any, options: ReadOptions) -> Source:
    # Whoever holds such an object has imported its library.
    mne, xarray = sys.modules.get("mne"), sys.modules.get("xarray")
    if xarray and isinstance(obj, xarray.DataArray):
        return _array_source(obj, options)
    if mne and isinstance(obj, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        from ephyslake.store.readers.mne_objects import epochs_source, evoked_source, raw_source

        if isinstance(obj, mne.io.BaseRaw):
            return replace(raw_source(obj, "mne"), files=())  # it may have been changed since it was read
        return (
            epochs_source(obj, "mne-epochs")
            if isinstance(obj, mne.BaseEpochs)
            else evoked_source([obj], "mne-evoked")
        )
    raise UsageError(
        f"cannot ingest a {type(obj).__name__}; give a path, an MNE Raw, Epochs or Evoked, "
        "or an xarray DataArray (channel, time)"
    )


def _array_source(array: Any, options: ReadOptions) -> Source:
    import numpy as np

    from ephyslake.store.model.arrays import array_source
    from ephyslake.store.readers.assembly import given_labels, plain_channels
    from ephyslake.store.readers.blocks import storable

    if array.dtype.kind not in "iufb":
        raise InputError(f"the array holds {array.dtype}, not real numbers; ingest the real signal")
    if array.dtype != storable(array.dtype):
        array = array.astype(storable(array.dtype))
    if options.sfreq and "sfreq" not in array.attrs:
        array = array.assign_attrs(sfreq=options.sfreq)
    source = array_source(array)
    labels = [channel.label for channel in source.channels]
    labels = labels if "channel" in array.coords else given_labels(len(labels), options)
    plain = plain_channels(labels, [channel.unit for channel in source.channels], options)
    first = source.segment_onsets[0]
    attrs = {key: array.attrs[key] for key in ("start_time", "first_time_s") if key in array.attrs}
    if "time" in array.coords and array["time"].dtype.kind == "M":
        attrs["start_time"] = np.datetime_as_string(array["time"].values[0], "us")
    if first:
        attrs = {"first_time_s": attrs.get("first_time_s", 0.0) + first}
    return replace(
        source,
        channels=tuple(
            new if old.type == "unknown" else replace(new, type=old.type)
            for old, new in zip(source.channels, plain, strict=True)
        ),
        segment_onsets=tuple(onset - first for onset in source.segment_onsets),
        attrs={key: str(value) if key == "start_time" else float(value) for key, value in attrs.items()},
    )
