"""A lake's group test: gathers people's betas and their channels' neighbours."""

from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.clusters.group import by_person, person_means, run_tests
from ephyslake.analyses.clusters.inference import SIGNS, require_people, warn_of_lone_channels
from ephyslake.analyses.clusters.neighbours import channel_neighbours, read_adjacency
from ephyslake.analyses.clusters.parameters import StudyParameters
from ephyslake.analyses.context import Context, Member
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.positions import AXES

_FIRST_LEVEL = "event-regression"
_MOST_LISTED = 10


def summary(result: xr.Dataset) -> str:
    table = result.drop_dims([dim for dim in result.dims if dim != "cluster"]).to_dataframe()
    found = table[table["cluster_significant"].astype(bool)].sort_values("cluster_mass", ascending=False)
    lines = [
        f"{result.sizes['subject']} {'recordings' if result.attrs['compat'] else 'people'}, "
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
    if result.attrs["selected_components"]:
        lines.append(
            "Components were selected for their mean response, so the intercept's test is descriptive."
        )
    return "\n".join(lines)


def compare_members(members: list[Member], parameters: StudyParameters, context: Context) -> xr.Dataset:
    fits = {member.recording.id: member.inputs[_FIRST_LEVEL] for member in members}
    subjects = [member.recording.metadata.get("subject") for member in members]
    people = by_person(fits, subjects, fits.values(), parameters.compat)
    require_people(len(people))
    cap, times = _joined_cap(list(fits.values())), _shared_times(fits)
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
        own = fit["beta"].reset_coords(drop=True).compute().sel(time=times, method="nearest")
        return own.reindex(channel=list(cap.index)).assign_coords(time=("time", times, {"units": "s"}))

    beta = person_means({person: map(aligned, own) for person, own in people.items()})
    result = run_tests(beta, links, parameters, context.map)
    result["position"] = ("channel", "axis"), cap[AXES].to_numpy(float), {"units": "m"}
    selected = any(str(fit["components"].values) for fit in fits.values())
    return result.assign_coords(axis=AXES).assign_attrs(selected_components=selected)


def _joined_cap(fits: list[xr.Dataset]) -> pd.DataFrame:
    """Every recording's channels, each at the first position that is known for it."""
    caps = [fit["position"].to_pandas().assign(ocular=fit["ocular"].values) for fit in fits]
    return pd.concat(caps).groupby(level=0, sort=False).first()


def _shared_times(fits: dict[str, xr.Dataset]) -> NDArray[np.float64]:
    """The frames of the slowest recording, if the others have them too."""
    axes = sorted((fit["time"].values for fit in fits.values()), key=len)
    times = axes[0][np.isin(axes[0].round(9), reduce(np.intersect1d, [axis.round(9) for axis in axes]))]
    if len(times) < max(len(axes[0]) - 2, 1):
        raise InputError(
            "the recordings' rates are no multiples of each other; use --resample-hz, or --where"
        )
    if len(times) < len(axes[-1]):
        warn(f"the recordings differ in rate, so only the {len(times)} frames that all have are tested")
    return np.asarray(times)


def _links(members: list[Member], cap: pd.DataFrame, parameters: StudyParameters) -> NDArray[np.bool_]:
    scalp = ~cap["ocular"].to_numpy(bool)
    stored = [found for member in members if (found := member.recording.attachment("neighbours"))]
    if stored and parameters.neighbour_angle_deg is None:
        if any(other != stored[0] for other in stored):
            raise InputError(
                "the recordings have different neighbour matrices; give one to all with --neighbours"
            )
        matrix = pd.DataFrame({name: dict.fromkeys(near, 1.0) for name, near in stored[0].items()})
        matrix = matrix.reindex(matrix.columns).fillna(0)
    else:
        matrix = channel_neighbours(cap[scalp], angle_deg=parameters.neighbour_angle_deg).to_pandas()
    links = np.zeros((len(cap), len(cap)), bool)
    links[np.ix_(scalp, scalp)] = read_adjacency(matrix, list(cap.index[scalp]), True)
    warn_of_lone_channels(links[np.ix_(scalp, scalp)], cap.index[scalp].to_numpy(), parameters)
    return links
