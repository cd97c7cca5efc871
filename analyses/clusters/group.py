"""The group test of every coefficient."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.clusters.inference import (
    Mapper,
    on_dask,
    require_people,
    run_test,
    warn_of_lone_channels,
)
from ephyslake.analyses.clusters.neighbours import read_adjacency
from ephyslake.analyses.clusters.parameters import GroupParameters
from ephyslake.store.errors import InputError

Beta = TypeVar("Beta")


def group_clusters(beta: xr.DataArray, adjacency: Any, **options: Any) -> xr.Dataset:
    """`cluster_test` of each coefficient of `beta` (subject or recording, channel, time, coefficient).

    Recordings with the same `subject` coordinate are averaged first, unless `compat`. The options are those
    of the `group-clusters` analysis.
    """
    parameters = GroupParameters.read(options)
    if set(beta.dims) - {"subject", "recording"} != {"channel", "time", "coefficient"} or beta.ndim != 4:
        raise InputError("beta needs the dimensions (subject or recording, channel, time, coefficient)")
    names = beta["channel"].values
    links = read_adjacency(adjacency, names.tolist(), "channel" in beta.coords)
    if "recording" in beta.dims:
        ids = beta["recording"].values
        subjects = beta["subject"].values if "subject" in beta.coords else ids
        each = [beta.isel(recording=i).reset_coords(drop=True) for i in range(len(ids))]
        beta = person_means(by_person(ids, subjects, each, parameters.compat))
    require_people(beta.sizes["subject"])
    warn_of_lone_channels(links, names, parameters)
    return run_tests(beta, links, parameters, on_dask)


def by_person(
    ids: Iterable[Any], subjects: Iterable[Any], betas: Iterable[Beta], compat: bool
) -> dict[str, list[Beta]]:
    """A recording without a subject is a person of its own. In the original, every recording is."""
    people: dict[str, list[Beta]] = {}
    for id, subject, beta in zip(ids, subjects, betas, strict=True):
        alone = compat or pd.isna(subject) or subject == ""
        people.setdefault(str(id if alone else subject), []).append(beta)
    return people


def person_means(people: Mapping[str, Iterable[xr.DataArray]]) -> xr.DataArray:
    """Each person's mean over the recordings that have a value."""
    means = [
        xr.concat(betas, "recording").astype(np.float64).mean("recording", keep_attrs=True)
        for betas in people.values()
    ]
    return xr.concat(means, "subject").assign_coords(subject=list(people))


def run_tests(
    beta: xr.DataArray, links: NDArray[np.bool_], parameters: GroupParameters, mapper: Mapper
) -> xr.Dataset:
    """One seed gives all coefficients the same resamples."""
    strict = parameters.model_copy(update={"alpha": parameters.alpha / parameters.correct_maps})
    names = beta["coefficient"].values
    tests = [run_test(beta.isel(coefficient=i, drop=True), links, strict, mapper) for i in range(len(names))]
    maps = [test.drop_dims(["cluster", "subject"]) for test in tests]
    result = xr.concat(maps, "coefficient", data_vars="all").transpose(..., "coefficient")
    tables = [
        test.drop_dims(["channel", "time", "resample", "subject"]).drop_vars("threshold") for test in tests
    ]
    owners = np.repeat(names, [table.sizes["cluster"] for table in tables])
    result["cluster_coefficient"] = "cluster", owners, {"units": "1"}
    result = result.assign(xr.concat(tables, "cluster").data_vars).assign_coords(coefficient=names)
    result["resample_table"] = tests[0]["resample_table"]
    result["subject_beta"] = beta.transpose("subject", "channel", "time", "coefficient").astype(np.float32)
    result["subject_beta"].attrs = {"units": result["mean"].attrs["units"]}
    result["adjacency"] = ("channel", "neighbour"), links, {"units": "1"}
    result = result.assign_coords(neighbour=result["channel"].values)
    flat = sum(test.attrs["cells_without_spread"] for test in tests)
    return result.assign_attrs(cells_without_spread=flat, compat=parameters.compat)
