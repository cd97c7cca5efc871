"""One variable of many recordings, read on common axes. `predict` uses this too.

A cell is one place on those axes, such as alpha at Cz. Nothing is read until a recording is asked for.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core import registry
from ephyslake.analyses.core.context import Member
from ephyslake.analyses.core.parameters import from_text
from ephyslake.analyses.signal.spelling import spelt_alike
from ephyslake.analyses.stats.familywise import BLOCK_VALUES
from ephyslake.analyses.stats.linear import Floats
from ephyslake.analyses.toolbox.group_test import metadata
from ephyslake.analyses.toolbox.group_test.step import RESULT
from ephyslake.store.errors import InputError, UsageError, listing, unknown_name, warn
from ephyslake.store.model.channel_names import ChannelNames
from ephyslake.store.model.channel_types import BRAIN_TYPES
from ephyslake.store.model.recording import Recording

CHANNEL_DIMS = ("channel", "other_channel")
_PERSON_DIMS = ("recording", "subject", "person")
_MOST_PEOPLE_IN_BLOCK = 64


@dataclass(frozen=True)
class Measured:
    """One recording's lazy `values`, and which of its channels are to be used (None if it has none)."""

    values: xr.DataArray
    usable: NDArray[np.bool_] | None
    metadata: Mapping[str, Any]


def from_members(members: Sequence[Member], of: str) -> dict[str, Measured]:
    """The variable that `of` names, in a lake's results."""
    step, _, name = of.partition(".")
    tables = registry.step(step).tables if step in registry.steps() else ()
    # A toolbox step leaves bad channels out or says which they are. One that it kept may have been rebuilt.
    chose_channels = registry.steps().get(step, "").startswith("toolbox.")
    results = {member.recording.id: member.inputs[RESULT.key] for member in members}
    if not all(isinstance(result, xr.Dataset) for result in results.values()):
        raise InputError(f"{step} gives a recording, and no values to test; name another analysis in --of")
    found = {}
    for member in members:
        recording, result = member.recording, results[member.recording.id]
        known = [str(key) for key, values in result.data_vars.items() if set(values.dims).isdisjoint(tables)]
        if name not in result.data_vars:
            raise InputError(f"{recording.id}: {unknown_name(f'variable of {step}', name, known)}")
        if name not in known:
            raise InputError(
                f"{of} is a column of a table, whose rows differ between people; use {listing(known)}"
            )
        found[recording.id] = Measured(
            result[name], _usable(result, name, recording, chose_channels), dict(recording.metadata)
        )
    return found


def from_array(data: xr.DataArray | xr.Dataset, variable: str | None) -> dict[str, Measured]:
    """The recordings of a stacked result. The coordinates along them are their metadata."""
    if isinstance(data, xr.DataArray):
        variable = variable or str(data.name or "value")
        data = data.to_dataset(name=variable)
    if not isinstance(data, xr.Dataset):
        raise UsageError(f"the data are a {type(data).__name__}; give an xarray.DataArray (recording, ...)")
    if variable is None or variable not in data.data_vars:
        raise UsageError(f"set `variable` to one of {listing(data.data_vars)}")
    dim = next((dim for dim in _PERSON_DIMS if dim in data[variable].dims), None)
    if dim is None:
        raise UsageError(
            f"{variable} needs a dimension `recording` or `subject`, and has {listing(data[variable].dims)}"
        )
    data = data[
        [variable, *(name for name in ("bad", "brain") if name in data and name != variable)]
    ].compute()
    columns = {
        str(name): values.values.tolist() for name, values in data.coords.items() if values.dims == (dim,)
    }
    ids = [str(id) for id in data[dim].values]
    if dim != "recording":
        columns.setdefault("subject", ids)
    if len(set(ids)) < len(ids):
        ids = [f"{id} ({number})" for number, id in enumerate(ids, 1)]
    found = {}
    for number, id in enumerate(ids):
        own = data.isel({dim: number}, drop=True)
        row = {name: column[number] for name, column in columns.items()}
        row = {name: value for name, value in row.items() if not pd.isna(value) and value != ""}
        found[id] = Measured(own[variable], _usable(own, variable), row)
    return found


def _usable(
    result: xr.Dataset, name: str, recording: Recording | None = None, chose_channels: bool = False
) -> NDArray[np.bool_] | None:
    """The good brain channels, by the result's own word, or else by the recording's."""
    if "channel" not in result[name].dims:
        return None
    said = {
        key: result.variables[key].values
        for key in ("bad", "brain", "type", "channel_type")
        if key in result.variables and result.variables[key].dims == ("channel",)
    }
    names, types = result["channel"].values, said.get("channel_type", said.get("type"))
    good, brain = np.ones((2, len(names)), bool)
    if "bad" in said:
        good = said["bad"] != 1
    elif recording and not chose_channels:
        good = ~np.isin(names, recording.bad_channels)
    if "brain" in said:
        brain = said["brain"] == 1
    elif types is not None:
        brain = np.isin(types, BRAIN_TYPES)
    elif recording:
        brain = np.isin(names, recording.brain_channels()) | ~np.isin(names, recording.source.names())
    # Where only other channels were asked for, the test is about those.
    return np.asarray(good & brain if brain.any() else good)


def labels_by_dimension(measured: Mapping[str, Measured]) -> dict[str, list[str]]:
    """The labels that any recording has along each dimension that could be a factor."""
    found: dict[str, dict[str, None]] = {}
    for one in measured.values():
        for dim in one.values.dims:
            labels = one.values[dim].values
            if labels.dtype.kind != "f":
                found.setdefault(str(dim), {}).update(dict.fromkeys(map(str, labels)))
    return {dim: list(labels) for dim, labels in found.items()}


@dataclass(frozen=True)
class Cells:
    """One variable of all recordings, on common axes.

    `sources` has each recording's values, and where each axis's labels lie in them (-1 if nowhere).
    """

    name: str
    axes: dict[str, xr.Variable]
    unit: str
    transform: str | None
    sources: Mapping[str, tuple[xr.Variable, list[NDArray[np.intp]]]]
    unit_before_transform: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def people_in_block(self) -> int:
        return int(np.clip(BLOCK_VALUES // self.size, 1, _MOST_PEOPLE_IN_BLOCK))

    def read(self, id: str) -> Floats:
        """A recording's transformed values, NaN where it has none."""
        variable, positions = self.sources[id]
        if any((places < 0).all() for places in positions):
            return np.full(self.shape, np.nan)
        values = np.array(variable.compute().transpose(*self.axes).values, np.float64)
        for axis, places in enumerate(positions):
            values = values.take(places, axis)
            np.moveaxis(values, axis, 0)[places < 0] = np.nan
        if self.transform:
            if (values < 0).any():
                raise InputError(
                    f"{id} has negative values of {self.name}, which have no logarithm; drop --transform"
                )
            with np.errstate(divide="ignore"):
                values = np.log(values) if self.transform == "log" else np.log10(values)
            values = values * (10 if self.transform == "db" else 1)
        return np.where(np.isfinite(values), values, np.nan)


def common_cells(measured: Mapping[str, Measured], transform: str | None, select: Mapping[str, Any]) -> Cells:
    """Match the recordings' axes. `select` has, by dimension, that option's text or a list of labels."""
    first_id, first = next(iter(measured.items()))
    name, dims, unit = str(first.values.name), [str(dim) for dim in first.values.dims], _unit(first)
    if first.values.dtype.kind not in "biuf":
        raise InputError(f"{name} does not hold real numbers; name another variable")
    for id, one in measured.items():
        if set(one.values.dims) != set(dims) or _unit(one) != unit:
            raise InputError(
                f"{id} has {name} in {_unit(one)} over {listing(one.values.dims)}, and {first_id} in {unit} "
                f"over {listing(dims)}; select like recordings with --where"
            )
    for dim in select:
        if dim not in dims:
            raise InputError(unknown_name(f"dimension of {name}", dim, dims))
    axes, positions = {}, []
    for dim in dims:
        own = _labels(measured, dim)
        labels = _shared_numbers(dim, own) if own[first_id].dtype.kind == "f" else _all_labels(own)
        if dim in CHANNEL_DIMS and isinstance(select.get(dim), str):
            labels = _selected_channels(measured, dim, labels, select[dim])
        elif dim in select:
            labels = _selected(dim, labels, select[dim])
        if len(labels) == 0:
            raise InputError(
                f"{name} has no usable {dim} in any recording; check the bad channels and --select"
            )
        attrs = {"units": first.values[dim].attrs["units"]} if "units" in first.values[dim].attrs else {}
        axes[dim] = xr.Variable(dim, labels, attrs)
        wanted = labels.tolist()
        places = ({label: at for at, label in enumerate(values.tolist())} for values in own.values())
        positions.append([np.array([at.get(label, -1) for label in wanted]) for at in places])
    sources = {
        id: (one.values.variable, [places[number] for places in positions])
        for number, (id, one) in enumerate(measured.items())
    }
    if transform == "db":
        unit = "dB"
    elif transform:
        unit = transform if unit == "1" else f"{transform}({unit})"
    return Cells(name, axes, unit, transform, sources, _unit(first))


def _unit(one: Measured) -> str:
    """The unit of a recording's usable values.

    Where channels differ in unit, a result says `unit²` and has a coordinate with each one's.
    """
    unit = str(one.values.attrs.get("units", "1"))
    if "unit" in one.values.coords and one.usable is not None and one.values["unit"].dims == ("channel",):
        own = set(one.values["unit"].values[one.usable].tolist())
        return unit.replace("unit", str(own.pop())) if len(own) == 1 else unit
    return unit


def _labels(measured: Mapping[str, Measured], dim: str) -> dict[str, NDArray[Any]]:
    """Each recording's labels along a dimension. A channel that is not to be used has the label None."""
    own = {id: one.values[dim].values for id, one in measured.items()}
    if len({len(labels) for id, labels in own.items() if dim not in measured[id].values.coords}) > 1:
        raise InputError(
            f"the recordings differ in the length of {dim}, which has no labels to match them by"
        )
    if dim not in CHANNEL_DIMS:
        return {id: labels.round(9) if labels.dtype.kind == "f" else labels for id, labels in own.items()}
    for (id, one), names in zip(measured.items(), spelt_alike(own.values()), strict=True):
        unusable: Any = [] if one.usable is None else one.values["channel"].values[~one.usable]
        labels = np.array(names, object)
        labels[np.isin(own[id], unusable)] = None
        own[id] = labels
    return own


def _all_labels(own: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """Every label that any recording has, in the order of the recording that has most."""
    lists = ([label for label in labels.tolist() if label is not None] for labels in own.values())
    return np.array(
        list(dict.fromkeys(label for one in sorted(lists, key=len, reverse=True) for label in one))
    )


def _shared_numbers(dim: str, own: Mapping[str, NDArray[Any]]) -> Floats:
    """The times or frequencies that all recordings have. Nothing is interpolated."""
    shared = next(iter(own.values()))
    for id, values in own.items():
        kept = shared[np.isin(shared, values)]
        if len(kept) < min(len(shared), len(values)) / 2:
            raise InputError(
                f"{id} and {next(iter(own))} differ in their values of {dim}; if their rates differ, give "
                "them one with --clean resample_hz=RATE"
            )
        shared = kept
    if len(shared) < max(map(len, own.values())):
        warn(f"the recordings differ in {dim}, so only the {len(shared)} values that all have are used")
    return np.asarray(shared)


def _selected_channels(
    measured: Mapping[str, Measured], dim: str, usable: NDArray[Any], choice: str
) -> NDArray[Any]:
    """The `usable` channels that `choice` names, in the grammar of every list of channels."""
    # Bad channels stay in the list until the end, so that they do not shift the positions.
    spelt = dict(zip(measured, spelt_alike(one.values[dim].values for one in measured.values()), strict=True))
    names = _all_labels({id: np.array(own) for id, own in spelt.items()}).tolist()
    types: dict[str, str] = {}
    for id, one in measured.items():
        if "type" in one.values.coords and one.values["type"].dims == ("channel",):
            types |= zip(spelt[id], one.values["type"].values.tolist(), strict=False)
    known = ChannelNames(names, types=[types.get(name, "") for name in names], brain=usable.tolist)
    chosen = known.choose([choice] if known.named(choice) else choice.split("+"), "--select")
    if chosen is None:
        return usable
    if left_out := [name for name in chosen if name not in usable]:
        warn(f"--select: left out {listing(left_out)}, in every recording bad or not a brain channel")
    return np.array([name for name in chosen if name in usable])


def _selected(dim: str, labels: NDArray[Any], choice: str | list[str]) -> NDArray[Any]:
    texts = [metadata.text_of(label) for label in labels.tolist()]
    if isinstance(choice, str) and labels.dtype.kind == "f":
        ends = [
            number
            for end in from_text(choice, tuple[float, float])
            if (number := metadata.number_in(end)) is not None
        ]
        if len(ends) == 2:
            return np.asarray(labels[(labels >= ends[0]) & (labels <= ends[1])])
        if len(ends) == 1 and labels.min() <= ends[0] <= labels.max():
            return np.asarray(labels[[np.abs(labels - ends[0]).argmin()]])
        raise InputError(f"select {dim} by a number or a range within {labels.min():g} to {labels.max():g}")
    if isinstance(choice, str):
        choice = [choice] if choice in texts else choice.split("+")
    return np.asarray(labels[[texts.index(text) for text in metadata.chosen_levels(dim, choice, texts)]])
