"""Prediction, as a plain function on xarray objects."""

from typing import Any

import xarray as xr

from ephyslake.analyses.core.context import DaskContext
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.toolbox.group_test.cells import from_array
from ephyslake.analyses.toolbox.predict.result import cross_validate
from ephyslake.analyses.toolbox.predict.step import PredictOptions


@plain_function(PredictOptions)
def predict(data: xr.DataArray | xr.Dataset, *, variable: str | None = None, **options: Any) -> xr.Dataset:
    """Predict a class or a number from values, cross-validated in folds that never split a person.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Values over `recording` (or `subject`) and any other dimensions, as `Lake.results` gives them. The
        coordinates along the recordings are their metadata, and `subject` says whose they are.
    variable : str or None
        The variable to predict from, if `data` is a Dataset. Its `bad` and `brain` then choose the channels.

    Returns
    -------
    xarray.Dataset
        `score` (the AUC or R²), `chance` and `p`; `observed` and `prediction` (recording); `fold` (repeat,
        recording); and for classes, `probability` (recording, level).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import predict
    >>> age = np.arange(20.0, 80, 2)
    >>> alpha_hz = xr.DataArray(11 - age / 40 + np.sin(age) / 10, {"age": ("subject", age)}, "subject")
    >>> result = predict(alpha_hz, target="age")
    >>> round(result["score"].item(), 1), round(result["p"].item(), 3)
    (1.0, 0.01)
    """
    return cross_validate(from_array(data, variable), PredictOptions.read(options), DaskContext())
