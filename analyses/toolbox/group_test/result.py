"""The test of `group-test`, from the recordings' values to the labelled result."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Member, Region
from ephyslake.analyses.signal.neighbours import channel_neighbours, read_adjacency, stored_neighbours
from ephyslake.analyses.stats.clusters import Clustering
from ephyslake.analyses.stats.familywise import Tested, permutation_test
from ephyslake.analyses.stats.linear import Floats
from ephyslake.analyses.stats.moments import ratio
from ephyslake.analyses.stats.trimmed import critical_t
from ephyslake.analyses.toolbox.group_test.cells import (
    Cells,
    Measured,
    common_cells,
    from_members,
    labels_by_dimension,
)
from ephyslake.analyses.toolbox.group_test.design import Design, make_design
from ephyslake.analyses.toolbox.group_test.step import GroupTestOptions, GroupTestParameters
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.positions import AXES, standard_positions

Links = Callable[[list[str]], NDArray[np.bool_]]  # which of these channels are neighbours
ORDERED_DIMS = ("time", "frequency")
_OWN_DIMS = ("person", "level", "cell", "cluster")


def compare_members(
    members: Sequence[Member], parameters: GroupTestParameters, context: Context
) -> xr.Dataset:
    def links(names: list[str]) -> NDArray[np.bool_]:
        if parameters.neighbour_angle_deg is None and (stored := stored_neighbours(members)) is not None:
            return read_adjacency(stored, names, True)
        # Standard positions are found by name, so only those that were given to a recording are needed.
        tables = [
            one.recording.electrodes for one in members if one.recording.attachment("electrodes") is not None
        ]
        electrodes = pd.concat(tables)[AXES].groupby(level=0).first() if tables else None
        return links_by_position(electrodes, parameters.neighbour_angle_deg, names)

    return compare(from_members(members, parameters.of), parameters, links, context)


def links_by_position(
    electrodes: pd.DataFrame | None, angle_deg: float | None, names: list[str]
) -> NDArray[np.bool_]:
    """Neighbours by the given positions, or by the standard ones if those place more of the channels."""
    places = standard_positions(names)[AXES].dropna()
    if electrodes is not None:
        own = electrodes[AXES].reindex(names).dropna()
        if len(own) >= len(places):
            places = own
    placed, links = np.isin(names, places.index), np.zeros((len(names), len(names)), bool)
    if placed.sum() > 1:
        links[np.ix_(placed, placed)] = channel_neighbours(places, angle_deg=angle_deg).values
    if len(names) > 1 and not placed.all():
        warn(
            f"no position for channels {listing(np.array(names)[~placed])}, so their clusters do not spread "
            "to other channels; give --electrodes or --neighbours to `annotate`"
        )
    return links


def compare(
    measured: Mapping[str, Measured], options: GroupTestOptions, links: Links, context: Context
) -> xr.Dataset:
    rows, dimensions = {id: one.metadata for id, one in measured.items()}, labels_by_dimension(measured)
    design = make_design(rows, dimensions, options)
    split = design.within if design.within and design.within.is_dimension else None
    used = {id: measured[id] for id in _recordings(design)}
    cells = common_cells(
        used, options.transform, options.select | ({split.name: split.levels} if split else {})
    )
    axes = {dim: axis for dim, axis in cells.axes.items() if not split or dim != split.name}
    if taken := [dim for dim in axes if dim in _OWN_DIMS]:
        raise InputError(f"{cells.name} has a dimension {taken[0]}, as the test's result has; rename it")
    stacked = _stack(cells, design, axes, context)

    notes, has_values = design.notes, stacked["has_values"].values
    if not has_values.any():
        raise InputError(f"nobody has values of {cells.name} to compare; look at that result first")
    if not has_values.all():
        empty = [person for person, has in zip(design.people, has_values, strict=True) if not has]
        notes = [
            *notes,
            f"left out {listing(empty, 6)}, with no values{' in a level' if design.within else ''}",
        ]
        kept = {id: rows[id] for id in _recordings(design, without=empty)}
        try:
            design = make_design(kept, dimensions, options)
        except InputError as error:
            raise InputError(f"{notes[-1]}; then {error}") from None
        stacked = {name: values.isel(person=np.flatnonzero(has_values)) for name, values in stacked.items()}
    if design.name == "one sample" and options.transform and (unit := cells.unit_before_transform) != "1":
        notes = [*notes, f"after --transform, a test against zero is one against 1 {unit}"]
    for note in notes:
        warn(note)

    ordered = any(axes[dim].size > 1 for dim in ORDERED_DIMS if dim in axes)
    by_cluster = options.correction == "cluster" or (options.correction == "auto" and ordered)
    found = permutation_test(
        stacked["contrast"],
        design.model,
        context,
        permutations=options.permutations,
        seed=options.seed,
        clustering=_clustering(axes, links) if by_cluster else None,
        forming_alpha=options.forming_alpha,
    )
    if np.isnan(found.p).all():
        raise InputError(
            f"no value of {cells.name} can be tested: over half the people lack each, or it is the same in "
            "all; check that the recordings share channels, and select like ones with --where"
        )
    level = cells.unit
    if cells.transform and cells.unit_before_transform != "1":  # a logarithm, unlike a difference of two
        level = f"{'dB' if cells.transform == 'db' else cells.transform} re 1 {cells.unit_before_transform}"
    result = _labelled(found, axes, level if design.name == "one sample" else cells.unit, options.predictor)
    if by_cluster:
        result = result.assign(_cluster_table(found, axes))
    result = _with_people(result, stacked["person_value"], design, level)
    return result.assign_attrs(
        variable=cells.name,
        unit_before_transform=cells.unit_before_transform,
        design=design.name,
        design_in_words=design.words,
        predictor=options.predictor or "",
        correction="cluster" if by_cluster else "max",
        alpha=options.alpha,
        resampling=_resampling_words(found),
        notes="\n".join(notes),
    )


def _recordings(design: Design, without: Sequence[str] = ()) -> list[str]:
    return [
        id
        for person, levels in design.people.items()
        if person not in without
        for ids in levels
        for id in ids
    ]


def _stack(
    cells: Cells, design: Design, axes: Mapping[str, xr.Variable], context: Context
) -> dict[str, xr.Variable]:
    """Each person's values and what is tested of them, stored so that blocks of cells can be read."""
    sizes = {dim: axis.size for dim, axis in axes.items()}
    dims = ("person", "level", *axes) if design.within else ("person", *axes)
    return context.blockwise(
        partial(_read_people, cells, design),
        sizes=sizes | {"person": len(design.people), "level": 2, "cell": int(np.prod(list(sizes.values())))},
        blocks={"person": cells.people_in_block},
        variables={
            "person_value": (dims, np.float32),
            "contrast": (("cell", "person"), np.float64),
            "has_values": (("person",), bool),
        },
    )


def _read_people(cells: Cells, design: Design, region: Region) -> dict[str, NDArray[Any]]:
    people = list(design.people.values())[region["person"]]
    values = np.array([[_mean(cells, ids) for ids in levels] for levels in people])
    if design.within is None:
        values = contrast = values[:, 0]
    else:
        if design.within.is_dimension:
            values = np.moveaxis(values[:, 0], 1 + list(cells.axes).index(design.within.name), 1)
        contrast = values[:, 1] - values[:, 0]
    contrast = contrast.reshape(len(people), -1)
    return {"person_value": values, "contrast": contrast.T, "has_values": ~np.isnan(contrast).all(axis=1)}


def _mean(cells: Cells, ids: Sequence[str]) -> Floats:
    total, count = np.zeros((2, *cells.shape))
    for values in map(cells.read, ids):
        total, count = total + np.nan_to_num(values), count + ~np.isnan(values)
    return np.asarray(ratio(total, count), np.float64)


def _clustering(axes: Mapping[str, xr.Variable], links: Links) -> Clustering:
    neighbours: list[NDArray[np.bool_] | int] = []
    for dim, axis in axes.items():
        if dim in ORDERED_DIMS:
            neighbours.append(axis.size)
        elif dim == "channel":
            neighbours.append(links(axis.values.tolist()))
        else:
            neighbours.append(np.zeros((axis.size, axis.size), bool))
    return Clustering.on_grid(neighbours)


def _labelled(found: Tested, axes: Mapping[str, xr.Variable], unit: str, predictor: str | None) -> xr.Dataset:
    effect, se, t, df, _ = found.statistics
    margin = se * critical_t(df, 0.05)
    if predictor:
        unit = f"{'' if unit == '1' else unit} per unit of {predictor}".strip()
    sized = {"effect": effect, "ci_low": effect - margin, "ci_high": effect + margin}
    plain = {"t": t, "df": df, "p": found.p, "p_corrected": found.p_corrected, "n_people": found.n_people}
    shape = [axis.size for axis in axes.values()]
    variables = {
        name: (tuple(axes), values.reshape(shape), {"units": unit if name in sized else "1"})
        for name, values in (sized | plain).items()
    }
    return xr.Dataset(variables, axes)


def _cluster_table(found: Tested, axes: Mapping[str, xr.Variable]) -> dict[str, Any]:
    """Each cell's cluster, and a row for each cluster."""
    shape, inside = [axis.size for axis in axes.values()], np.flatnonzero(found.cluster)
    inside = inside[np.argsort(found.cluster[inside], kind="stable")]
    firsts, score = np.flatnonzero(np.diff(found.cluster[inside], prepend=0)), found.statistics.score[inside]
    columns = {
        "cluster_number": found.cluster[inside][firsts],
        "cluster_sign": np.sign(score[firsts]).astype(np.int8),
        "cluster_mass": np.add.reduceat(score**2, firsts),
        "cluster_p": found.p_corrected[inside][firsts],
        "cluster_cells": np.diff(firsts, append=len(inside)),
    }
    table: dict[str, Any] = {name: ("cluster", values, {"units": "1"}) for name, values in columns.items()}
    for dim, ends, unit in (("time", ("start", "end"), "s"), ("frequency", ("low_hz", "high_hz"), "Hz")):
        if dim in axes and axes[dim].dtype.kind in "iuf":
            at = axes[dim].values[np.unravel_index(inside, shape)[list(axes).index(dim)]]
            attrs = {"units": axes[dim].attrs.get("units", unit)}
            table[f"cluster_{ends[0]}"] = "cluster", np.minimum.reduceat(at, firsts), attrs
            table[f"cluster_{ends[1]}"] = "cluster", np.maximum.reduceat(at, firsts), attrs
    return {"in_cluster": (tuple(axes), found.cluster.reshape(shape), {"units": "1"})} | table


def _with_people(result: xr.Dataset, values: xr.Variable, design: Design, unit: str) -> xr.Dataset:
    values.attrs["units"] = unit
    result = result.assign(person_value=values).assign_coords(person=list(design.people))
    if design.within:
        result = result.assign_coords(level=design.within.levels).assign_attrs(within=design.within.name)
    if design.between:
        groups = np.array(design.between.levels)[design.model.tested.astype(int)]
        result = result.assign_coords(person_group=("person", groups))
        result = result.assign_attrs(between=design.between.name, baseline_group=design.between.levels[0])
    elif design.model.kind == "slope":
        result = result.assign_coords(person_predictor=("person", design.model.tested))
    return result


def _resampling_words(found: Tested) -> str:
    return " and ".join(
        f"{'all ' if drawn.exhaustive else ''}{len(drawn.draws)} {'sign flips' if flips else 'shuffles'}"
        for drawn, flips in found.nulls
    )
