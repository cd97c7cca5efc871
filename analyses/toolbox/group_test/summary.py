"""The finding of `group-test`, and where its effects lie."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.store.errors import counted, listing

_MOST_LISTED = 5
_MICRO = {"V": (1e6, "µV"), "V²": (1e12, "µV²"), "V²/Hz": (1e12, "µV²/Hz")}


def in_usual_unit(values: xr.DataArray) -> xr.DataArray:
    """The values in microvolts if they are in volts, also in a unit such as `V per unit of age`."""
    unit, per, rest = str(values.attrs.get("units", "1")).partition(" per ")
    scale, unit = _MICRO.get(unit, (1, unit))
    return (values * scale).assign_attrs(units=unit + per + rest)


def leading(result: xr.Dataset, most: int) -> list[NDArray[np.bool_]]:
    """Masks of the strongest significant clusters or cells; if none is significant, of the strongest."""
    sizes, p = np.nan_to_num(np.abs(result["t"].values), nan=-1), result["p_corrected"].values
    if result.sizes.get("cluster"):
        count = int((result["cluster_p"] <= result.attrs["alpha"]).sum())
        labels = result["in_cluster"].values
        return [labels == number for number in range(1, min(max(count, 1), most) + 1)]
    count, cells = int((p <= result.attrs["alpha"]).sum()), np.arange(p.size).reshape(p.shape)
    order = np.lexsort((-sizes.ravel(), p.ravel()))
    return [np.asarray(cells == cell) for cell in order[: min(max(count, 1), most)]]


def peak_of(result: xr.Dataset, cells: NDArray[np.bool_]) -> dict[Any, int]:
    """The position of the largest |t| among the cells, for `isel`."""
    sizes = np.where(cells, np.abs(result["t"].values), -1)
    return dict(zip(result["t"].dims, map(int, np.unravel_index(sizes.argmax(), sizes.shape)), strict=True))


def place_of(result: xr.Dataset, cells: NDArray[np.bool_], most: int = 6) -> str:
    """Where the cells lie, as in "Cz, Pz; 0.3 to 0.45 s"."""
    parts = []
    for number, dim in enumerate(result["t"].dims):
        labels = result[dim].values[
            np.moveaxis(cells, number, 0).reshape(cells.shape[number], -1).any(axis=1)
        ]
        if labels.dtype.kind == "f":
            span = " to ".join(f"{end:.4g}" for end in np.unique([labels.min(), labels.max()]))
            unit = result[dim].attrs.get("units")
            parts.append(f"{span} {unit}" if unit else f"{dim} {span}")
        elif len(labels) > most:
            parts.append(counted(len(labels), str(dim)))
        else:
            parts.append(listing(labels) if labels.dtype.kind in "OUT" else f"{dim} {listing(labels)}")
    return "; ".join(parts)


def summary(result: xr.Dataset) -> str:
    result = result.drop_vars("person_value").compute()
    about, tested = result.attrs, result["p"].notnull()
    lines = [f"{about['variable']}. {about['design_in_words']}.", _verdict(result)]
    listed = leading(result, _MOST_LISTED)
    lines += [f"  {_effect(result, cells)}" for cells in listed]
    if tested.sum() > 1:
        lines.append(_largest_effect(result, listed))
    if result.sizes.get("cluster") and (result["cluster_p"] <= about["alpha"]).any():
        lines.append("A cluster's p says nothing about its edges, and its peak overstates the effect.")
    lacking = (result.sizes["person"] - result["n_people"]).where(tested, 0)
    if lacking.any():
        lines.append(
            f"Missing values: {int(lacking.sum())}, in {int((lacking > 0).sum())} of the tests. Each test "
            f"uses the people who have its value, at least {result.sizes['person'] - int(lacking.max())}."
        )
    if not tested.all():
        lines.append(
            f"Not tested: {int((~tested).sum())} of {tested.size} values, which over half the people lack, "
            "or which are the same in all."
        )
    lines += [f"{note[0].upper()}{note[1:]}." for note in about["notes"].splitlines()]
    return "\n".join(lines)


def _verdict(result: xr.Dataset) -> str:
    about, count = result.attrs, int(result["p"].count())
    how = f"p from {about['resampling']}"
    found = int((result["p_corrected"] <= about["alpha"]).sum())
    if count == 1:
        return f"One test, {'' if found else 'not '}significant at {about['alpha']:g}; {how}:"
    family = " × ".join(str(dim) for dim in result["t"].dims if result.sizes[dim] > 1)
    if about["correction"] == "cluster":
        found = int((result["cluster_p"] <= about["alpha"]).sum())
        counts, by = f"{found} of {counted(result.sizes['cluster'], 'cluster')}", "cluster"
        ranked = "by cluster mass"
    else:
        counts, by, ranked = f"{found} of {count} tests", "|t|", "by |t|"
    if found == 0:
        lead = f"That does not show that there is no effect. The strongest {ranked}:"
    elif found == 1:
        lead = "It is:"
    else:
        lead = f"The strongest {ranked}:" if found > _MOST_LISTED else "They are:"
    return (
        f"{counts} significant at {about['alpha']:g}, corrected for {count} tests ({family}) by the largest "
        f"{by}; {how}. {lead}"
    )


def _largest_effect(result: xr.Dataset, listed: list[NDArray[np.bool_]]) -> str:
    """A line on the largest effect. It need not have the largest t, since people may differ more there."""
    sizes = np.where(result["p"].notnull(), np.abs(result["effect"].values), -1)
    largest = np.asarray(np.arange(sizes.size).reshape(sizes.shape) == sizes.argmax())
    at = peak_of(result, largest)
    passes = result["p_corrected"].isel(at) <= result.attrs["alpha"]
    if any(peak_of(result, cells) == at for cells in listed):
        return f"The largest effect is the one above at {place_of(result, largest)}."
    if result.attrs["correction"] == "cluster":
        verdict = "lies in a significant cluster" if passes else "lies in no significant cluster"
        return f"The largest effect {verdict}:\n  {place_of(result, largest)}: {_size(result.isel(at))}"
    verdict = "passes the correction" if passes else "does not pass the correction"
    return f"The largest effect {verdict}:\n  {_effect(result, largest)}"


def _size(point: xr.Dataset) -> str:
    """The effect at one point, with its interval and its t."""
    effect, low, high = (in_usual_unit(point[name]) for name in ("effect", "ci_low", "ci_high"))
    unit = "" if effect.attrs["units"] == "1" else f" {effect.attrs['units']}"
    return (
        f"{float(effect):+.3g}{unit} (95 % interval {float(low):.3g} to {float(high):.3g}), "
        f"t({round(float(point['df']), 1):g}) = {float(point['t']):.2f}"
    )


def _effect(result: xr.Dataset, cells: NDArray[np.bool_]) -> str:
    at = peak_of(result, cells)
    peak, place = result.isel(at), place_of(result, cells)
    name = "corrected p" if result["p"].count() > 1 else "p"
    size, p = _size(peak), f"{name} = {float(peak['p_corrected']):.2g}"
    if cells.sum() == 1:
        return f"{place}: {size}, {p}" if place else f"{size}, {p}"
    only_peak = np.zeros_like(cells)
    only_peak[tuple(at.values())] = True
    return f"{place}: {p}. At its peak ({place_of(result, only_peak)}): {size}"
