"""Circular statistics, as plain functions on xarray objects. After Jammalamadaka and SenGupta (2001)."""

from collections.abc import Callable, Hashable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.stats import circular
from ephyslake.analyses.stats.moments import Floats
from ephyslake.store.errors import UsageError, unknown_name, warn

_DEGREES = 4 * np.pi  # no wrapped angle in radians comes near this


def _labelled(angles: xr.DataArray | ArrayLike, dim: str | None) -> tuple[xr.DataArray, Hashable]:
    """The angles as a checked DataArray, and the dimension of their samples."""
    labelled = angles if isinstance(angles, xr.DataArray) else xr.DataArray(np.atleast_1d(angles))
    if dim is not None and dim not in labelled.dims:
        raise UsageError(unknown_name("dimension", dim, map(str, labelled.dims)))
    if str(labelled.attrs.get("units", "")).casefold() in ("deg", "degree", "degrees", "°"):
        raise UsageError("the angles are in degrees; convert them with numpy.deg2rad")
    labelled = labelled.astype(np.float64).compute()
    if _DEGREES < abs(labelled).max().fillna(0) <= 360:
        warn("these angles may be degrees, but are taken as radians; convert degrees with numpy.deg2rad")
    return labelled, dim or labelled.dims[-1]


def _reduced(
    statistic: Callable[..., Floats],
    angles: xr.DataArray | ArrayLike,
    dim: str | None,
    weights: xr.DataArray | ArrayLike | None,
    units: str,
    **options: float,
) -> xr.DataArray:
    """Apply a weighted statistic along one dimension, and keep the labels of the others."""
    labelled, along = _labelled(angles, dim)
    if not isinstance(weights, xr.DataArray):
        weights = xr.DataArray(
            np.broadcast_to(1.0 if weights is None else weights, labelled.sizes[along]), dims=[along]
        )
    result: xr.DataArray = xr.apply_ufunc(
        lambda values, shares: statistic(values, weights=shares, **options),
        labelled,
        weights,
        input_core_dims=[[along], [along]],
    )
    return result.drop_attrs().assign_attrs(units=units)


@plain_function()
def circular_mean(
    angles: xr.DataArray | ArrayLike,
    *,
    dim: str | None = None,
    weights: xr.DataArray | ArrayLike | None = None,
) -> xr.DataArray:
    """The mean direction of some angles, in radians from −π to π.

    Parameters
    ----------
    angles : xarray.DataArray or array
        In radians. NaN is missing.
    dim : str or None
        The dimension to average over; by default, the last.
    weights : xarray.DataArray, array or None
        One for each position along `dim`, such as the counts of a histogram.

    Examples
    --------
    >>> from ephyslake.analyses import circular_mean
    >>> round(circular_mean([6.2, 0.3]).item(), 2)
    0.11
    """
    return _reduced(circular.mean, angles, dim, weights, "rad")


@plain_function()
def circular_variance(
    angles: xr.DataArray | ArrayLike,
    *,
    dim: str | None = None,
    weights: xr.DataArray | ArrayLike | None = None,
    bin_width: float = 0.0,
) -> xr.DataArray:
    """One less the length of the angles' mean vector: 0 if all are equal, and 1 if they cancel.

    Parameters
    ----------
    angles : xarray.DataArray or array
        In radians. NaN is missing.
    dim : str or None
        The dimension to reduce; by default, the last.
    weights : xarray.DataArray, array or None
        One for each position along `dim`, such as the counts of a histogram.
    bin_width : float
        For angles that are the centres of bins, the bins' width in radians.

    Examples
    --------
    >>> from ephyslake.analyses import circular_variance
    >>> round(circular_variance([0, 3.14159]).item(), 3)
    1.0
    """
    return _reduced(circular.variance, angles, dim, weights, "1", bin_width=bin_width)


@plain_function()
def circular_sd(
    angles: xr.DataArray | ArrayLike,
    *,
    dim: str | None = None,
    weights: xr.DataArray | ArrayLike | None = None,
    bin_width: float = 0.0,
    logarithmic: bool = False,
) -> xr.DataArray:
    """The angular deviation √(2(1 − R)) in radians, where R is the length of the angles' mean vector.

    Parameters
    ----------
    angles : xarray.DataArray or array
        In radians. NaN is missing.
    dim : str or None
        The dimension to reduce; by default, the last.
    weights : xarray.DataArray, array or None
        One for each position along `dim`, such as the counts of a histogram.
    bin_width : float
        For angles that are the centres of bins, the bins' width in radians.
    logarithmic : bool
        Give √(−2 ln R) instead, as SciPy's `circstd` does.

    Examples
    --------
    >>> from ephyslake.analyses import circular_sd
    >>> round(circular_sd([-0.1, 0.1]).item(), 2)
    0.1
    """
    return _reduced(
        circular.deviation, angles, dim, weights, "rad", bin_width=bin_width, logarithmic=logarithmic
    )


@plain_function()
def circular_correlation(angles: xr.DataArray | ArrayLike, *, dim: str | None = None) -> xr.DataArray:
    """The circular correlation of each pair of series, such as the phases of channels.

    Parameters
    ----------
    angles : xarray.DataArray or array
        Two dimensions, such as (channel, time), in radians. NaN is missing.
    dim : str or None
        The dimension of the samples; by default, the last.

    Returns
    -------
    xarray.DataArray
        A square matrix, such as (channel, other_channel).

    Examples
    --------
    >>> from ephyslake.analyses import circular_correlation
    >>> circular_correlation([[0.1, 0.5, 0.9], [1.9, 1.5, 1.1]]).values.round(2).tolist()
    [[1.0, -1.0], [-1.0, 1.0]]
    """
    labelled, along = _labelled(angles, dim)
    if labelled.ndim != 2:
        raise UsageError(f"the angles have {labelled.ndim} dimensions; give two, such as (channel, time)")
    labelled = labelled.transpose(..., along)
    dims = labelled.dims[0], f"other_{labelled.dims[0]}"
    coords = dict.fromkeys(dims, labelled[dims[0]].values)
    return xr.DataArray(circular.correlation(labelled.values), coords, dims, attrs={"units": "1"})


@plain_function()
def kuiper_test(
    first: xr.DataArray | ArrayLike, second: xr.DataArray | ArrayLike, *, dim: str | None = None
) -> xr.Dataset:
    """Test whether two samples of angles come from one distribution (Kuiper 1960).

    The angles must be independent. Successive phases of a signal are not, and give a p that is far too small.

    Parameters
    ----------
    first : xarray.DataArray or array
        In radians. NaN is missing.
    second : xarray.DataArray or array
        Likewise, of any length along `dim`.
    dim : str or None
        The dimension of the samples; by default, the last.

    Returns
    -------
    xarray.Dataset
        `statistic` (Kuiper's V) and `p`, by Stephens's (1970) approximation.

    Examples
    --------
    >>> import numpy as np
    >>> from ephyslake.analyses import kuiper_test
    >>> kuiper_test(np.linspace(0, 1, 20), np.linspace(2, 3, 30))["statistic"].item()
    1.0
    """
    (one, own), (other, others) = _labelled(first, dim), _labelled(second, dim)
    statistic, p = xr.apply_ufunc(
        lambda a, b: circular.kuiper_test(circular.wrap(a), circular.wrap(b)),
        one,
        other,
        input_core_dims=[[own], [others]],
        output_core_dims=[[], []],
        exclude_dims={own, others},
    )
    return xr.Dataset({"statistic": statistic.assign_attrs(units="1"), "p": p.assign_attrs(units="1")})
