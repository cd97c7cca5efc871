"""The group test of every coefficient."""

from typing import Any

import numpy as np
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
    people = by_person(beta, parameters.compat) if "recording" in beta.dims else beta
    require_people(people.sizes["subject"])
    warn_of_lone_channels(links, names, parameters)
    return run_tests(people, links, parameters, on_dask)


def by_person(beta: xr.DataArray, compat: bool) -> xr.DataArray:
    """The original counts each recording as a person."""
    labels = beta["recording" if compat or "subject" not in beta.coords else "subject"].values.astype(str)
    beta = beta.reset_coords(drop=True)
    people = list(dict.fromkeys(labels.tolist()))
    means = [beta.isel(recording=labels == person).mean("recording", keep_attrs=True) for person in people]
    return xr.concat(means, "subject").assign_coords(subject=people)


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
