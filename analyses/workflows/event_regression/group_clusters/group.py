"""The group test of every coefficient, on arrays or on a lake's people."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Member
from ephyslake.analyses.signal.neighbours import channel_neighbours, read_adjacency, stored_neighbours
from ephyslake.analyses.signal.spelling import spelt_alike
from ephyslake.analyses.workflows.event_regression.group_clusters.inference import (
    SIGNS,
    Mapper,
    require_people,
    run_test,
    warn_of_lone_channels,
)
from ephyslake.analyses.workflows.event_regression.group_clusters.null import FEWEST_ON_CHANNEL
from ephyslake.analyses.workflows.event_regression.group_clusters.step import GroupParameters, StudyParameters
from ephyslake.store.errors import InputError, counted, listing, warn
from ephyslake.store.model.positions import AXES

Beta = TypeVar("Beta")

_FIRST_LEVEL = "event-regression"
_MOST_LISTED, _FEW_PEOPLE = 10, 14
_MOST_OVERLAP = 0.1


def by_person(
    ids: Iterable[Any], subjects: Iterable[Any], betas: Iterable[Beta], compat: bool
) -> dict[str, list[Beta]]:
    """Each person's coefficients.

    A recording without a subject is a person of its own. In the original, every recording is.
    """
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
    """Test each coefficient over people. One seed gives them all the same resamples."""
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
    return result.assign_attrs(cells_without_spread=flat, compat=parameters.compat, null=parameters.null)


def summary(result: xr.Dataset) -> str:
    table = result.drop_dims([dim for dim in result.dims if dim != "cluster"]).to_dataframe()
    found = table[table["cluster_significant"].astype(bool)].sort_values("cluster_mass", ascending=False)
    unnamed = result.attrs.get("without_subject", 0)
    lines = [
        f"{result.sizes['subject']} {'recordings' if result.attrs['compat'] or unnamed else 'people'}, "
        f"{result.sizes['resample']} resamples: {len(found)} of {len(table)} clusters significant "
        f"at {result.attrs['alpha']:.3g}, each coefficient tested on its own."
    ]
    for row in found.head(_MOST_LISTED).itertuples():
        sign = SIGNS[row.cluster_sign]
        lines.append(
            f"  {row.cluster_coefficient}: {sign}, p = {row.cluster_p_value:.3g}, {row.cluster_start:.3f} to "
            f"{row.cluster_end:.3f} s on {listing(row.cluster_channels.split(', '), 8)}"
        )
    if len(found) > _MOST_LISTED:
        lines.append(f"  and {len(found) - _MOST_LISTED} more")
    if result.sizes["subject"] < _FEW_PEOPLE and result.attrs.get("null") == "bootstrap":
        lines.append(
            f"With fewer than {_FEW_PEOPLE} people the bootstrap misses even large effects; "
            "use --null sign-flip."
        )
    elif found.empty and result.sizes["subject"] < _FEW_PEOPLE:
        lines.append("With so few people, even a large effect can be missed; see `mean` and `t`.")
    if unnamed:
        lines.append(
            f"{counted(unnamed, 'recording')} without a subject counted as one person each. If a person has "
            "several, the p-values are too small: set `subject` with `ephyslake annotate`."
        )
    if (share := result.attrs.get("unmodelled_overlap", 0)) > _MOST_OVERLAP:
        lines.append(
            f"{share:.0%} of the epochs overlap another event's, whose response alone can make an effect "
            "of the intervals; use --overlap to separate them."
        )
    if result.attrs["selected_components"]:
        lines.append(
            "Components were selected for their mean response, so the intercept's test is descriptive."
        )
    return "\n".join(lines)


def compare_members(members: list[Member], parameters: StudyParameters, context: Context) -> xr.Dataset:
    fits = _named_alike({member.recording.id: member.inputs[_FIRST_LEVEL] for member in members})
    subjects = [member.recording.metadata.get("subject") for member in members]
    people = by_person(fits, subjects, fits.values(), parameters.compat)
    require_people(len(people))
    cap, times = _joined_cap(list(fits.values())), _shared_times(fits)
    channels_of_people = [{name for fit in own for name in fit["channel"].values} for own in people.values()]
    cap["people"] = [sum(name in names for names in channels_of_people) for name in cap.index]
    if len(partial := cap.index[cap["people"].between(FEWEST_ON_CHANNEL, len(people) - 1)]):
        warn(f"some people lack channels {listing(partial)}, which are tested without them; see `df`")
    first = next(iter(fits.values()))
    names, unit = first["coefficient"].values.tolist(), first["beta"].attrs["units"]
    for id, fit in fits.items():
        if fit["coefficient"].values.tolist() != names or fit["beta"].attrs["units"] != unit:
            raise InputError(
                f"{id} has the coefficients {listing(fit['coefficient'].values)} in "
                f"{fit['beta'].attrs['units']}, and others {listing(names)} in {unit}; select with --where"
            )
    links = _links(members, cap, parameters)

    def aligned(fit: xr.Dataset) -> xr.DataArray:
        own = _at_times(fit["beta"].reset_coords(drop=True).compute(), times)
        return own.reindex(channel=list(cap.index)).assign_coords(time=("time", times, {"units": "s"}))

    beta = person_means({person: map(aligned, own) for person, own in people.items()})
    result = run_tests(beta, links, parameters, context.map)
    result["position"] = ("channel", "axis"), cap[AXES].to_numpy(float), {"units": "m"}
    selected = any(str(fit["components"].values) for fit in fits.values())
    # A fit with --overlap has no standard errors.
    overlaps = [float(fit["overlap_share"]) if "se" in fit else 0.0 for fit in fits.values()]
    return result.assign_coords(axis=AXES).assign_attrs(
        selected_components=selected,
        without_subject=sum(subject in (None, "") for subject in subjects),
        unmodelled_overlap=float(np.mean(overlaps)),
    )


def _named_alike(fits: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    spelt = spelt_alike([fit["channel"].values for fit in fits.values()])
    return {
        id: fit.assign_coords(channel=names) for (id, fit), names in zip(fits.items(), spelt, strict=True)
    }


def _joined_cap(fits: list[xr.Dataset]) -> pd.DataFrame:
    """Every recording's channels, each at the first position that is known for it."""
    caps = [fit["position"].to_pandas().assign(ocular=fit["ocular"].values) for fit in fits]
    return pd.concat(caps).groupby(level=0, sort=False).first()


def _shared_times(fits: dict[str, xr.Dataset]) -> NDArray[np.float64]:
    """The frames of the slowest recording that lie within every epoch."""
    axes = sorted((fit["time"].values for fit in fits.values()), key=len)
    start, end = max(axis[0] for axis in axes), min(axis[-1] for axis in axes)
    times = axes[0][(axes[0] >= start - 1e-9) & (axes[0] <= end + 1e-9)]
    if len(times) == 0:
        raise InputError("the recordings differ in rate, and share no frame; widen --tmin and --tmax")
    if len(times) < len(axes[-1]):
        warn(f"the recordings differ in rate, so all are tested at the slowest one's {len(times)} frames")
    return np.asarray(times)


def _at_times(beta: xr.DataArray, times: NDArray[np.float64]) -> xr.DataArray:
    """Frames between a recording's own, as of 250 Hz in 256 Hz, come from a cubic spline."""
    nearest = beta.sel(time=times, method="nearest")
    if np.allclose(nearest["time"], times, rtol=0, atol=1e-9):
        return nearest
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(beta["time"].values, beta.fillna(0).values, axis=beta.dims.index("time"))
    return nearest.copy(data=spline(times)).where(beta.notnull().all("time"))


def _links(members: list[Member], cap: pd.DataFrame, parameters: StudyParameters) -> NDArray[np.bool_]:
    # A channel too rare to be tested must not set the usual spacing, nor need a position.
    scalp = ~cap["ocular"].to_numpy(bool) & (cap["people"].to_numpy() >= FEWEST_ON_CHANNEL)
    matrix = stored_neighbours(members) if parameters.neighbour_angle_deg is None else None
    if matrix is None:
        matrix = channel_neighbours(cap[scalp], angle_deg=parameters.neighbour_angle_deg).to_pandas()
    links = np.zeros((len(cap), len(cap)), bool)
    links[np.ix_(scalp, scalp)] = read_adjacency(matrix, list(cap.index[scalp]), True)
    warn_of_lone_channels(links[np.ix_(scalp, scalp)], cap.index[scalp].to_numpy(), parameters)
    return links
