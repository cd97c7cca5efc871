"""Findings: the few sentences that sum up a result, as a command prints them when it ends."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import TYPE_CHECKING

from ephyslake.analyses.core.cleaning import describe
from ephyslake.flows.analysis.analyze import Analyzed
from ephyslake.flows.analysis.lookup import find_if_known, is_built_in
from ephyslake.store.catalog.documents import digest, from_checked_json, to_checked_json
from ephyslake.store.errors import DamageError, collect_warnings, counted, listing

if TYPE_CHECKING:
    import xarray as xr

_FEW_RESULTS = 50
_SMALL_BYTES = 2**23
_WORDING = 3  # raise it when a finding's words change, so that no cached one is shown


def finding_of(result: xr.Dataset) -> str:
    """The finding of results as `open_results` gives them."""
    declared = find_if_known(result.attrs["analysis"])
    text = declared.summary(result) if declared and declared.summary else _default(result)
    return "\n".join([text, *_cleaning(result)])


def _cleaning(result: xr.Dataset) -> list[str]:
    """Which cleaning was used, and what it and the marks left out. Empty where no step takes a cleaning."""
    records = json.loads(result.attrs.get("provenance", "[]"))
    records = [records] if isinstance(records, dict) else records
    used = dict.fromkeys(
        record["parameters"]["clean"] for record in records if "clean" in record["parameters"]
    )
    if not used:
        return []
    words = f"Cleaning: {listing(map(describe, used), 3)}."
    if not any(used) and any("preprocess" in record["versions"] for record in records):
        words = "Cleaning: only that of the step preprocess."
    parts = [part for record in records for part in record["left_out"].values()]
    count = len({id for record in records for id in record["recordings"]})
    if timed := [part for part in parts if part["bad_s"] > 0]:
        bad_s = sum(part["bad_s"] for part in timed)
        total_s = sum(record["recorded_s"] for record in records)
        amount = f"{_rounded(bad_s, 4)} of {_rounded(total_s, 5)} s"
        share = f"{_rounded(100 * bad_s / total_s, 2)}%"
        if count > 1:
            whose = f"{len(timed)} of {count} recordings"
            words += f" Left out as bad in {whose}: {amount} ({share} of the time of all {count})."
        else:
            words += f" Left out as bad: {amount} ({share})."
    for name, heading in (("bad_channels", "Bad channels"), ("interpolated", "Interpolated channels")):
        if lists := [part[name] for part in parts if part[name]]:
            spread = f"{sum(map(len, lists))} in {counted(len(lists), 'recording')}"
            words += f" {heading}: {listing(lists[0], 8) if count == 1 else spread}."
    return [words]


def _rounded(number: float, digits: int) -> str:
    """With this many significant digits, but a large number in full and without an exponent."""
    return f"{number:.{digits}g}" if number < 10 ** (digits - 1) else f"{number:.0f}"


def finding(analyzed: Analyzed) -> str:
    """The finding of a request. It is cached in the lake, so that an idle run reads no result."""
    if not analyzed.results:
        return "no result"
    store = analyzed.run.store
    about = [(r.key, [(id, analyzed.current[id].text) for id in r.recordings]) for r in analyzed.results]
    path = f"catalog/findings/{digest([_WORDING, about])}.json"
    with suppress(OSError, DamageError):
        return str(from_checked_json(store.storage.read(path), path))
    import dask.config
    from dask.local import get_sync

    # The run has given the warnings. Dask would import `distributed` to look up a scheduler by its name.
    with collect_warnings(), dask.config.set(scheduler=get_sync):
        text = finding_of(_opened(analyzed))
    with suppress(OSError):
        store.storage.replace(path, to_checked_json(text))
    return text


def _opened(analyzed: Analyzed) -> xr.Dataset:
    """The results. A few small ones are read at once, in less time than importing Dask's arrays takes."""
    if is_built_in(analyzed.name) and len(analyzed.results) <= _FEW_RESULTS:
        lazy = analyzed.open(dask=False)
        if lazy.nbytes <= _SMALL_BYTES:
            return lazy.load()
    return analyzed.open()


def _default(result: xr.Dataset) -> str:
    """The finding of an analysis that declares no `summary`: the mean and range of its first variables."""
    parts = []
    for name, variable in list(result.data_vars.items())[:4]:
        if variable.dtype.kind in "iuf" and 0 < variable.size <= 10_000_000:
            values, unit = variable.compute(), variable.attrs.get("units", "")
            text = f"mean {name} {float(values.mean()):.4g}"
            if unit != "1":
                text += f" {unit}"
            if values.size > 1:
                text += f" (from {float(values.min()):.4g} to {float(values.max()):.4g})"
            parts.append(text)
        else:
            parts.append(f"{name} {dict(variable.sizes)}")
    return "; ".join(parts) + "."
