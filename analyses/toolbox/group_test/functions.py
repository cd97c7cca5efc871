"""The group test, as a plain function on xarray objects."""

from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.context import DaskContext
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.toolbox.group_test.cells import from_array
from ephyslake.analyses.toolbox.group_test.result import compare, links_by_position
from ephyslake.analyses.toolbox.group_test.step import GroupTestOptions


@plain_function(GroupTestOptions)
def group_test(
    data: xr.DataArray | xr.Dataset,
    *,
    variable: str | None = None,
    electrodes: pd.DataFrame | None = None,
    **options: Any,
) -> xr.Dataset:
    """Test values over people by permutation, corrected for all their cells (Winkler et al. 2014).

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Values over `recording` (or `subject`) and any other dimensions, as `Lake.results` gives them. The
        coordinates along the recordings are their metadata, and `subject` says whose they are.
    variable : str or None
        The variable to test, if `data` is a Dataset. Its `bad` and `brain` then choose the channels.
    electrodes : pandas.DataFrame or None
        `x`, `y` and `z` by channel name, for clusters. By default, standard positions.

    Returns
    -------
    xarray.Dataset
        `effect`, `ci_low`, `ci_high`, `t`, `df`, `p`, `p_corrected` and `n_people`, over the other
        dimensions; each person's `person_value`; and with clusters, `in_cluster` and a table of them.

    Examples
    --------
    >>> import xarray as xr
    >>> from ephyslake.analyses import group_test
    >>> groups = {"group": ("subject", ["control"] * 4 + ["patient"] * 4)}
    >>> alpha_hz = xr.DataArray([10.1, 9.8, 10.4, 10.1, 9.0, 8.7, 9.3, 9.0], groups, "subject")
    >>> result = group_test(alpha_hz, factor="group", levels=["control", "patient"])
    >>> round(result["effect"].item(), 2), round(result["p"].item(), 3)
    (-1.1, 0.029)
    """
    chosen = GroupTestOptions.read(options)
    links = partial(links_by_position, electrodes, chosen.neighbour_angle_deg)
    return compare(from_array(data, variable), chosen, links, DaskContext())
