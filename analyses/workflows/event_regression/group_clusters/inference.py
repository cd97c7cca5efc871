"""The cluster test of one coefficient (Pernet, Latinus, Nichols and Rousselet 2015)."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.signal.neighbours import never_clustered
from ephyslake.analyses.stats.clusters import Clustering, Floats, Indices
from ephyslake.analyses.stats.permutation import p_values
from ephyslake.analyses.stats.trimmed import critical_t
from ephyslake.analyses.workflows.event_regression.group_clusters import null as nulls
from ephyslake.analyses.workflows.event_regression.group_clusters.step import ClusterParameters
from ephyslake.store.errors import InputError, listing, warn

FEWEST_PEOPLE = 5
SIGNS = {1: "positive", -1: "negative", 0: "mixed"}
Task = Callable[[nulls.Counts], Floats]
Mapper = Callable[[Task, list[nulls.Counts]], Iterable[Floats]]
_TASK_RESAMPLES = 128


def require_people(n: int) -> None:
    if n < FEWEST_PEOPLE:
        raise InputError(f"the group test needs at least {FEWEST_PEOPLE} people, and has {n}; add recordings")


def warn_of_lone_channels(
    links: NDArray[np.bool_], names: NDArray[Any], parameters: ClusterParameters
) -> None:
    applies = len(links) > 1 and (parameters.compat or not parameters.tfce)
    if applies and (lone := never_clustered(links, parameters.min_channels)).any():
        warn(
            f"channels {listing(names[lone])} have too few neighbours ever to be in a cluster; "
            "lower --min-channels, or link more channels"
        )


def run_test(
    data: xr.DataArray,
    links: NDArray[np.bool_],
    parameters: ClusterParameters,
    mapper: Mapper,
    table: ArrayLike | None = None,
) -> xr.Dataset:
    data = data.transpose("subject", "channel", "time")
    n, flips = data.sizes["subject"], parameters.null == "sign-flip"
    if table is None:
        rng, count = np.random.default_rng(parameters.seed), parameters.resamples
        table = rng.choice([-1, 1], (count, n)).T if flips else nulls.bootstrap_table(n, count, rng)
    table = nulls.checked_table(table, n, flips)
    ordered, test = nulls.sort_cells(data.values, parameters.trim, flips)
    if not ordered.present.any() or data.size == 0:
        raise InputError("no channel has enough people without missing values; check the data, or trim less")
    if (untested := ordered.sizes == 0).any():
        warn(
            f"too few people have values on channels {listing(data['channel'].values[untested])}; not tested"
        )
    clustering = Clustering.of(links, parameters.min_channels if len(links) > 1 else 0, parameters.compat)
    forming = None if parameters.tfce else parameters.forming_alpha
    counts = nulls.draw_counts(table, ordered.present, flips, parameters.seed)
    tasks = [counts[:, :, part] for part in spans(table.shape[1], _TASK_RESAMPLES)]
    maxima = np.concatenate(list(mapper(partial(nulls.null_maxima, ordered, clustering, forming), tasks)))

    t, margin, unit = test.t, test.margin, data.attrs.get("units", "1")
    maps: dict[str, Any] = {"mean": test.mean, "se": test.se, "ci_low": test.mean - margin}
    maps["ci_high"] = test.mean + margin
    units = dict.fromkeys(maps, unit)
    maps |= {"df": np.broadcast_to(test.df, t.shape), "t": t, "p": test.p}
    if forming is None:
        maps["tfce"] = np.where(np.isnan(t), np.nan, clustering.tfce(t))
        cell_p, passed, threshold = _judge(maps["tfce"], maxima, parameters)
        labels = Clustering.of(links, 0, parameters.compat).labels(t, passed)
    else:
        labels = clustering.labels(t, np.abs(t) >= critical_t(test.df, forming))
        masses = np.r_[np.nan, np.bincount(labels[labels > 0], t[labels > 0] ** 2)[1:]]
        cell_p, passed, threshold = _judge(masses[labels], maxima, parameters)
    ranks = np.cumsum(np.bincount(labels[passed], minlength=labels.max() + 1) > 0, dtype=np.int32)
    maps |= {"labels": labels, "mask": np.where(passed, ranks[labels], 0).astype(np.int32)}
    maps["cluster_p"] = np.where(passed, cell_p, np.nan) if parameters.compat else cell_p

    result = xr.Dataset(
        {name: (("channel", "time"), np.array(values.T, order="C")) for name, values in maps.items()},
        {dim: data[dim].variable for dim in data.dims if dim in data.coords},
        {
            "alpha": parameters.alpha,
            "trim": parameters.trim,
            "cells_without_spread": int((test.se == 0).sum()),
        },
    )
    result["null_max"], result["threshold"] = ("resample", maxima), threshold
    result["resample_table"] = ("subject", "resample"), table
    result = result.assign(_cluster_table(result, labels.T, cell_p.T))
    units |= {"cluster_peak_mean": unit} | {f"cluster_{name}": "s" for name in ("start", "end", "peak_time")}
    for name, variable in result.data_vars.items():
        variable.attrs["units"] = units.get(str(name), "1")
    return result


def _judge(sizes: Floats, maxima: Floats, parameters: ClusterParameters) -> tuple[Floats, Any, float]:
    """The corrected p of each mass or score, whether it is significant, and the critical size."""
    null, count = np.sort(maxima), len(maxima)
    if parameters.compat:
        threshold = null[max(int((1 - parameters.alpha) * count + 0.5), 1) - 1]
        p = np.maximum(count - np.searchsorted(null, sizes, side="right"), 1) / count
        return np.where(np.isnan(sizes), np.nan, p), (sizes >= threshold) & (sizes > 0), float(threshold)
    p = p_values(sizes, null)
    allowed = int(parameters.alpha * (count + 1) + 1e-9)
    if not allowed:
        warn(f"with {count} resamples no p can reach {parameters.alpha:g}; ask for more resamples")
    return p, p <= parameters.alpha, float(null[count - allowed]) if allowed else np.inf


def _cluster_table(result: xr.Dataset, labels: Indices, cell_p: Floats) -> dict[str, Any]:
    t, names, times = result["t"].values, result["channel"].values, result["time"].values
    cells = np.flatnonzero(labels)
    cells = cells[np.lexsort((-np.abs(t.ravel()[cells]), labels.ravel()[cells]))]
    firsts = np.flatnonzero(np.diff(labels.ravel()[cells], prepend=0))
    channel, frame = np.divmod(cells, t.shape[1])
    values, peak = t[channel, frame], (channel[firsts], frame[firsts])
    members = np.split(channel, firsts)[1:]
    columns = {
        "label": labels[peak],
        "number": result["mask"].values[peak],
        "sign": np.sign(np.maximum.reduceat(values, firsts)) / 2
        + np.sign(np.minimum.reduceat(values, firsts)) / 2,
        "mass": np.add.reduceat(values**2, firsts),
        "p_value": np.minimum.reduceat(cell_p[channel, frame], firsts),
        "significant": result["mask"].values[peak] > 0,
        "cells": np.diff(firsts, append=len(cells)),
        "channels": np.array([", ".join(map(str, names[np.unique(part)])) for part in members], dtype=object),
        "start": times[np.minimum.reduceat(frame, firsts)],
        "end": times[np.maximum.reduceat(frame, firsts)],
        "peak_channel": names[peak[0]],
        "peak_time": times[peak[1]],
        "peak_t": t[peak],
        "peak_mean": result["mean"].values[peak],
    }
    return {f"cluster_{name}": ("cluster", column) for name, column in columns.items()}
