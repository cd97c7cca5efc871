"""HDF5: a matrix, or a dataset for each channel. NWB and clinical ECoG files go to their own readers."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.ondisk import hdf, is_array, whole
from ephyslake.store.files.tables import fold
from ephyslake.store.model.source import Source
from ephyslake.store.plugins import lab_modules
from ephyslake.store.readers.annotations import Events, event_attachments, events
from ephyslake.store.readers.matrices import matrix_source, no_signal
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.variables import ATTRIBUTE, Variables, leaf, long_axes, texts

MAX_OBJECTS = 200_000
_MAX_DEPTH = 32
_MOST_TEXTS = 1 << 20
_MOST_EVENTS = 10_000_000
_ONSETS, _DURATIONS = ("start", "onset", "onsets"), ("duration", "durations")
_EVENT_LABELS = ("label", "labels", "description", "type")


def sources(path: Path, options: ReadOptions) -> list[Source]:
    with hdf.open_file(path) as file:
        if "nwb_version" in file.attrs:
            from ephyslake.store.readers.nwb import series_sources

            return series_sources(file, options)
        for layout in lab_modules("hdf5_blocks"):
            if layout.SAMPLES in list(file):
                return [layout.block_source([path], options)]
        variables = Variables(_walk(file, options))
    tables = _event_tables(variables)
    in_tables = [member for members in tables.values() for member in members.values()]
    paths = variables.chosen(options.variable) if options.variable else _signal_paths(variables, in_tables)
    for chosen in dict.fromkeys([*paths, *variables.time_vectors(paths[0])]):
        hdf.check_written(variables.values[chosen])
    source = matrix_source("hdf5", variables, paths, options)
    found = [_events(variables, group, members, source) for group, members in tables.items()]
    found += [source.attachments["events"]] if "events" in source.attachments else []
    linked = {getattr(getattr(a, "stream", a), "path", path) for a in map(variables.values.get, paths)}
    return [replace(source, attachments=event_attachments(*found), files=(path, *sorted(linked - {path})))]


def _signal_paths(variables: Variables, in_tables: list[str]) -> list[str]:
    paths = variables.candidates(in_tables)
    are_channels = paths and all(len(long_axes(variables.values[path])) == 1 for path in paths)
    if len(paths) != 1 and not are_channels:
        raise no_signal(variables, paths)
    variables.warn_of_others([*paths, *in_tables])
    return paths


def _attributes(node: Any) -> dict[str, Any]:
    """A group's or dataset's attributes, as far as h5py can read them."""
    found = {}
    for name in node.attrs:
        try:
            found[name] = node.attrs[name]
        except (OSError, TypeError):
            continue
    return found


def _walk(file: h5py.File, options: ReadOptions) -> dict[str, Any]:
    values: dict[str, Any] = {}
    seen = set()

    def visit(node: Any, path: str) -> None:
        if node.id in seen:  # a second link to the same object, or a loop
            return
        seen.add(node.id)
        if len(seen) > MAX_OBJECTS or path.count("/") > _MAX_DEPTH:
            raise InputError(f"has over {MAX_OBJECTS} objects or {_MAX_DEPTH} levels; save the signal alone")
        values.update({f"{path}{ATTRIBUTE}{name}": value for name, value in _attributes(node).items()})
        if isinstance(node, h5py.Dataset):
            values[path] = _value(node)
        if not isinstance(node, h5py.Group):
            return
        for name in node:
            try:
                member = hdf.child(node, name, options.follow_links)
            except InputError as error:
                if not options.variable or any(name in word.split("/") for word in options.variable):
                    raise
                warn(f"left out a part: {error}")
                continue
            if member is not None:
                visit(member, f"{path}/{name}".lstrip("/").replace(ATTRIBUTE, "_"))

    visit(file, "")
    return values


def _value(dataset: h5py.Dataset) -> Any:
    if dataset.shape is None:
        return None
    size = math.prod(dataset.shape)
    if h5py.check_string_dtype(dataset.dtype):
        return texts(np.asarray(hdf.load_dataset(dataset))) if size <= _MOST_TEXTS else None
    if dataset.dtype.kind not in "iufb":
        return None
    return np.asarray(dataset[()]).item() if size == 1 else hdf.stored_array(dataset)


def _event_tables(variables: Variables) -> dict[str, dict[str, str]]:
    """Groups with a dataset of starts and one of durations or labels: by group, the datasets by name."""
    groups: dict[str, dict[str, str]] = {}
    for path in variables.values:
        if ATTRIBUTE not in path and "/" in path:
            groups.setdefault(path.rpartition("/")[0], {})[fold(leaf(path))] = path
    return {
        group: members
        for group, members in groups.items()
        if members.keys() & _ONSETS
        and members.keys() & {*_DURATIONS, *_EVENT_LABELS}
        and members.keys() <= {*_ONSETS, *_DURATIONS, *_EVENT_LABELS, "end", "stop", "value", "code"}
    }


def _events(variables: Variables, group: str, members: dict[str, str], source: Source) -> Events:
    def column(names: tuple[str, ...]) -> Any:
        value = next((variables.values[members[name]] for name in names if name in members), None)
        if is_array(value) and math.prod(value.shape) > _MOST_EVENTS:
            raise InputError(
                f"{group!r} has more than {_MOST_EVENTS} events, the limit; save it without them"
            )
        return whole(value).ravel() if is_array(value) else value

    onsets, durations, labels = (
        np.ravel(column(_ONSETS)).astype(float),
        column(_DURATIONS),
        column(_EVENT_LABELS),
    )
    onsets -= source.attrs.get("first_time_s", 0.0)
    if (onsets > source.duration_s + 1).any():
        warn(
            f"left out the events in {group!r}, which in seconds lie past the end; attach them with --events"
        )
        return events([], [], [])
    named = np.broadcast_to(leaf(group) if labels is None else labels, onsets.shape)
    return events(onsets, 0.0 if durations is None else durations, [str(label) for label in named.tolist()])
