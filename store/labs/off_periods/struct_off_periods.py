"""OFF periods as OFFAD's struct `OFFDATA`, with cells and plain structs in place of MATLAB objects."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ephyslake.store.exporters.mat import cell_column

_STATISTICS = {
    "MeanDuration": "mean_duration_ms",
    "MeanCoherence": "mean_coherence",
    "OPnumber": "n_periods",
    "OPoccupancy_time": "occupancy_s",
    "MeanLFPamp": "mean_lfp",
    "MahalDist": "outlier_score",
}


def variables(result: xr.Dataset, load: Callable[[str], xr.Dataset]) -> dict[str, Any]:
    attrs, names = result.attrs, [str(name) for name in result["electrode"].values]
    length = sum(attrs["segment_lengths"])
    digits = [re.findall(r"\d+", name) for name in names]
    numbers = [int(found[-1]) for found in digits if found]
    study: dict[str, Any] = {
        "datasetname": attrs.get("recording", ""),
        "VSpathin": "",
        "epochLen": float(attrs["epoch_s"]),
        "MUApathin": attrs.get("signal", ""),
        "MUAfs": float(attrs["sfreq"]),
        "MUAunit": "uV",
        "LFPpathin": attrs["lfp"],
        "LFPfs": float(attrs["lfp_sfreq"]) if attrs["lfp"] else np.nan,
        "LFPunit": "uV",
        "FiltLFP": float(attrs["filter_lfp"]),
        "clustEval": attrs["criterion"].title().replace("-", ""),
        "ignoreChannels": np.empty((0, 0)),
    }
    for number, (kind, half_width) in enumerate(zip(attrs["features"], attrs["half_widths"], strict=True), 1):
        study[f"clustVar{number}Select"] = 2.0 if kind == "power" else 1.0
        study[f"clustVar{number}Smooth"] = float(half_width)
    study |= {
        "percSamp": float(attrs["percent"]),
        "ChannelsFullName": cell_column(names),
        "Channels": _column(numbers if len(set(numbers)) == len(names) else np.arange(len(names)) + 1),
        "OptimalK": _column(result["n_components"]),
        "BaselineAmp": _column(result["baseline"]),
        "GMModels": _mixtures(result, names),
    }
    original = _rows(result, names, "original_channel", "original_start", "original_stop")
    study |= _marks(original, length, len(names), "") | {"StatsOP": _statistics(result, "_original")}
    if result["min_duration_ms"].values.any() or result["max_interruption_ms"].values.any():
        adjusted = _rows(result, names, "channel", "start_sample", "stop_sample")
        study |= _marks(adjusted, length, len(names), "adjusted")
        study["OFFthresh"] = _column(result["min_duration_ms"]).T
        study["ONthresh"] = _column(result["max_interruption_ms"]).T
        study["StatsOPadjusted"] = _statistics(result, "")
    # What OFFAD has no field for. `usable` has a row a stretch: column of StartOP, first and last sample.
    study["ephyslake"] = {
        "reason": cell_column(result["reason"].values.tolist()),
        "usable": _rows(result, names, "usable_channel", "usable_start", "usable_stop")
        + np.array([1.0, 1, 0]),
        "segment_onsets": _column(attrs["segment_onsets"]),
        "segment_lengths": _column(attrs["segment_lengths"]),
    }
    return {"OFFDATA": study}


def _column(values: ArrayLike) -> NDArray[np.float64]:
    return np.asarray(values, np.float64).reshape(-1, 1)


def _rows(result: xr.Dataset, names: list[str], channel: str, start: str, stop: str) -> NDArray[np.int64]:
    """A result's table as rows of (column, start, stop). The column is the channel's place in `names`."""
    column = {name: number for number, name in enumerate(names)}
    columns = [column[name] for name in result[channel].values.tolist()]
    return np.column_stack([columns, result[start].values, result[stop].values]).astype(np.int64)


def _marks(rows: NDArray[np.int64], length: int, width: int, suffix: str) -> dict[str, Any]:
    index = np.int32 if length * width < 2**31 else np.int64
    column, start, stop = rows.T.astype(index)
    firsts, totals = np.searchsorted(column, np.arange(width + 1)), np.r_[0, np.cumsum(stop - start)]
    # A day has a hundred million OFF samples, so they are numbered in place: steps of 1, and a jump a period.
    every = np.ones(totals[-1], index)
    every[totals[:-1]] = start - np.r_[0, stop - 1][:-1]
    np.cumsum(every, out=every)

    def matrix(samples: NDArray[Any], pointers: NDArray[Any]) -> Any:
        return sparse.csc_array(
            (np.ones(len(samples), bool), samples, pointers.astype(index)), (length, width)
        )

    return {
        f"StartOP{suffix}": matrix(np.ascontiguousarray(start), firsts),
        f"EndOP{suffix}": matrix(stop - 1, firsts),
        f"AllOP{suffix}": matrix(every, totals[firsts]),
    }


def _statistics(result: xr.Dataset, suffix: str) -> dict[str, Any]:
    fields = {field: _column(result[name + suffix]) for field, name in _STATISTICS.items() if name in result}
    return fields | {"OPoccupancy_time": fields["OPoccupancy_time"] / 3600}


def _mixtures(result: xr.Dataset, names: list[str]) -> Any:
    weights, means, covariances = (result[f"mixture_{f}"].values for f in ("weights", "means", "covariances"))
    models = {}
    for row, name in enumerate(names):
        used = np.isfinite(weights[row])
        if used.any():
            field = name if re.fullmatch(r"[A-Za-z]\w{0,30}", name, re.ASCII) else f"channel{row + 1}"
            models[field] = {
                "ComponentProportion": weights[row, used][None],
                "mu": means[row, used],
                "Sigma": np.moveaxis(covariances[row, used], 0, 2),
            }
    return models or np.empty((0, 0))
