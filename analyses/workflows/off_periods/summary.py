"""The finding of each step, in words."""

import numpy as np
import xarray as xr

from ephyslake.analyses.workflows.off_periods.channels import FAILED, OK
from ephyslake.store.errors import counted, listing


def mixtures_summary(result: xr.Dataset) -> str:
    found = result["n_components"].values
    return f"Mixtures of K = {listing(np.unique(found[found > 0]).astype(int))} on {_channel_count(result)}."


def detect_summary(result: xr.Dataset) -> str:
    return f"{result.sizes['original']:,} OFF periods before curation on {_channel_count(result)}."


def periods_summary(result: xr.Dataset) -> str:
    count, before = result.sizes["period"], result.sizes["original"]
    text = f"{count:,} OFF periods on {_channel_count(result)}"
    if count != before:
        text += f", curated from {before:,}"
    if count:
        text += f"; mean duration {float(result['duration_ms'].mean()):.1f} ms"
    for state, word in (("NREM", "NREM"), ("W", "wake")):
        fractions = result["state_off_fraction"].sel(stage=state).values
        if np.isfinite(fractions).any():
            text += f"; {np.nanmean(fractions):.1%} of {word}"
    return f"{text}."


def _channel_count(result: xr.Dataset) -> str:
    status = result["status"].values
    failed = result["electrode"].values[
        np.nonzero(status == FAILED)[result["status"].get_axis_num("electrode")]
    ]
    count = int((status == OK).sum())
    return counted(count, "channel") + (f" ({listing(failed)} failed)" if len(failed) else "")
