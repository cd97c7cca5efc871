"""The fits of many spectra as one Dataset, and the finding in words."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.signal.cleaning.reporting import warn_of_removed
from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.summaries import fewer_recordings
from ephyslake.analyses.signal.usable import open_signal
from ephyslake.analyses.toolbox.spectral_peaks.fit import Background, fit_spectrum, gaussians
from ephyslake.analyses.toolbox.spectral_peaks.step import SpectralPeaksParameters
from ephyslake.store.errors import InputError, counted, listing, warn
from ephyslake.store.model.recording import Recording

_FEWEST_FREQUENCIES = 10
_SPECTRA_A_TASK = 32
_POOR_FIT = 0.9  # R²


def peaks_of_recording(
    recording: Recording, parameters: SpectralPeaksParameters, context: Context
) -> xr.Dataset:
    signal = open_signal(recording, parameters.channels)
    if signal.unit == "mixed":
        raise InputError(
            f"the channels differ in unit ({listing(sorted(set(signal.units)))}), so their offsets cannot "
            "be compared; choose channels of one unit with --channels"
        )
    warn_of_removed(recording, {"the fit": (parameters.fmin, parameters.fmax)})
    spectra = context.inputs["band-power"][["psd", "bad"]].sel(channel=list(signal.names)).compute()
    psd = spectra["psd"].drop_vars("unit", errors="ignore").assign_attrs(units=f"{signal.unit}²/Hz")
    return fit_spectra(psd, parameters, context).assign(bad=spectra["bad"].variable)


def fit_spectra(psd: xr.DataArray, parameters: SpectralPeaksParameters, context: Context) -> xr.Dataset:
    """Fit every spectrum of `psd`, which has `frequency` and any other dimensions."""
    power = _log_power(psd, parameters.fmin, parameters.fmax)
    hz, each = power["frequency"].values.astype(float), power.isel(frequency=0, drop=True)
    rows = power.values.reshape(-1, len(hz))
    usable = np.flatnonzero(np.isfinite(rows).all(axis=1))
    _check_usable(each, usable)

    backgrounds, alpha = np.full((len(rows), 3), np.nan), np.full((len(rows), 2), np.nan)
    aperiodic, periodic = np.full((2, *rows.shape), np.nan)
    table = []
    tasks = [rows[usable[part]] for part in spans(len(usable), _SPECTRA_A_TASK)]
    fits = (fit for part in context.map(partial(_fit_each, hz, parameters), tasks) for fit in part)
    for row, (background, peaks) in zip(usable, fits, strict=True):
        backgrounds[row], aperiodic[row], periodic[row] = background, background.at(hz), gaussians(hz, peaks)
        centres, heights = peaks[:, 0], gaussians(peaks[:, 0], peaks)  # a neighbour's flank adds to a height
        table.append(np.column_stack([np.full(len(peaks), row), centres, heights, 2 * peaks[:, 2]]))
        in_alpha = np.flatnonzero((centres >= parameters.alpha_hz[0]) & (centres <= parameters.alpha_hz[1]))
        if len(in_alpha):
            highest = in_alpha[heights[in_alpha].argmax()]
            alpha[row] = centres[highest], heights[highest]

    def per_spectrum(values: Floats, units: str) -> tuple[Any, ...]:
        return each.dims, values.reshape(each.shape), {"units": units}

    model, (offset, knee, exponent) = aperiodic + periodic, backgrounds.T
    with np.errstate(invalid="ignore", divide="ignore"):
        r_squared = 1 - (rows - model).var(axis=1) / rows.var(axis=1)
        knee_hz = knee ** (1 / exponent)
    result = xr.Dataset(
        {
            "exponent": per_spectrum(exponent, "1"),
            "offset": per_spectrum(offset, power.attrs["units"]),
            **({"knee_hz": per_spectrum(knee_hz, "Hz")} if parameters.knee else {}),
            "r_squared": per_spectrum(r_squared, "1"),
            "error": per_spectrum(np.abs(rows - model).mean(axis=1), "log10"),
            "alpha_peak_hz": per_spectrum(alpha[:, 0], "Hz"),
            "alpha_peak_height": per_spectrum(alpha[:, 1], "log10"),
            "log_power": power,
            "aperiodic_fit": power.copy(data=aperiodic.reshape(power.shape)),
            "full_fit": power.copy(data=model.reshape(power.shape)),
        }
    )
    return result.assign(_peak_table(each, np.concatenate(table)))


def _fit_each(
    hz: Floats, parameters: SpectralPeaksParameters, rows: Floats
) -> list[tuple[Background, Floats]]:
    return [fit_spectrum(hz, row, parameters) for row in rows]


def _log_power(psd: xr.DataArray, fmin: float, fmax: float) -> xr.DataArray:
    """log10 of the spectra (..., frequency) within the range, with volts turned into microvolts."""
    hz = psd["frequency"].values
    if fmax > hz.max():
        raise InputError(
            f"the fit reaches {fmax:g} Hz, and the spectrum ends at {hz.max():g} Hz, half the sampling "
            "rate; lower --fmax"
        )
    inside = (hz >= fmin - 1e-9) & (hz <= fmax + 1e-9)
    if inside.sum() < _FEWEST_FREQUENCIES:
        raise InputError(
            f"{fmin:g} to {fmax:g} Hz holds {inside.sum()} frequencies, and a fit needs "
            f"{_FEWEST_FREQUENCIES}; widen the range, or raise --window-s"
        )
    power = psd.isel(frequency=inside).sortby("frequency").transpose(..., "frequency").astype(float)
    units = psd.attrs.get("units", "unit²/Hz")
    if units == "V²/Hz":
        power, units = power * 1e12, "µV²/Hz"
    logged = power.copy(data=np.log10(power.where(power > 0).values))
    return logged.drop_attrs(deep=False).assign_attrs(units=f"log10({units})")


def _check_usable(each: xr.DataArray, usable: Any) -> None:
    if len(usable) == 0:
        raise InputError("every spectrum is zero or missing somewhere in the range; see `quality`")
    if len(usable) < each.size:
        labels = _labels(each, np.setdiff1d(np.arange(each.size), usable)).values()
        names = [" ".join(map(str, parts)) for parts in zip(*labels, strict=True)]
        warn(f"{listing(names)}: flat or without a usable window, so there is no fit")


def _labels(each: xr.DataArray, rows: Any) -> dict[Any, Any]:
    """For each dimension, the labels of the spectra with these numbers."""
    positions = np.unravel_index(rows, each.shape) if each.dims else ()
    return {dim: each[dim].values[at] for dim, at in zip(each.dims, positions, strict=True)}


def _peak_table(each: xr.DataArray, rows: Floats) -> dict[str, Any]:
    owners = _labels(each, rows[:, 0].astype(int))
    return {f"peak_{dim}": ("peak", labels, {"units": "1"}) for dim, labels in owners.items()} | {
        "peak_hz": ("peak", rows[:, 1], {"units": "Hz"}),
        "peak_height": ("peak", rows[:, 2], {"units": "log10"}),
        "peak_width_hz": ("peak", rows[:, 3], {"units": "Hz"}),
    }


def summary(result: xr.Dataset) -> str:
    fits = result[["exponent", "r_squared", "alpha_peak_hz", "bad"]].compute()
    if (fits["bad"] == 0).any():
        fits = fits.where(fits["bad"] == 0)
    exponents, r_squared, alpha = (
        fits[name].to_series().dropna() for name in ("exponent", "r_squared", "alpha_peak_hz")
    )
    exponent = f"{exponents.median():.2f}{fewer_recordings(fits['exponent'])}"
    if "condition" in fits.dims:
        medians = exponents.groupby("condition", sort=False).median()
        exponent = listing(
            f"{value:.2f} in {name}{fewer_recordings(fits['exponent'].sel(condition=name))}"
            for name, value in medians.items()
        )
    hz = result["frequency"].values
    words = (
        f"{counted(result.sizes.get('recording', 1), 'recording')}, fitted from {hz.min():g} to "
        f"{hz.max():g} Hz: the median aperiodic exponent is {exponent}, and the median R² "
        f"{r_squared.median():.3f}. "
    )
    if alpha.empty:
        words += "No spectrum has an alpha peak."
    else:
        words += f"{len(alpha)} of {len(exponents)} spectra have an alpha peak, at a median of "
        words += f"{alpha.median():.1f} Hz."
    if poor := int((r_squared < _POOR_FIT).sum()):
        words += f" R² is under {_POOR_FIT:g} in {poor}: look at the fits, and try --knee or another range."
    return words
