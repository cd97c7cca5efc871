"""Sleep architecture, as a plain function on a hypnogram."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.plain import checked_table
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.toolbox.sleep_architecture.statistics import describe_hypnogram, describe_night
from ephyslake.analyses.toolbox.sleep_architecture.step import SleepArchitectureParameters
from ephyslake.store.model.recording import Recording


@plain_function("sleep-architecture")
def sleep_architecture(stages: pd.DataFrame | Recording, **options: Any) -> xr.Dataset:
    """Compute the usual statistics of a night from its hypnogram.

    Parameters
    ----------
    stages : pandas.DataFrame or Recording
        The hypnogram (`onset` and `duration` in seconds, and `stage`), or a recording that has one.

    Returns
    -------
    xarray.Dataset
        `tib_min`, `spt_min`, `tst_min`, `waso_min`, `sleep_latency_min`, `rem_latency_min`, `efficiency` in
        percent, `n_awakenings` and `n_cycles`; `stage_min` and `stage_share` (stage); `transitions` (stage,
        next_stage); and tables of the bouts and the cycles.

    Examples
    --------
    >>> import pandas as pd
    >>> from ephyslake.analyses import sleep_architecture
    >>> stages = {"onset": [0, 600, 1200, 1800], "duration": 600, "stage": ["W", "N2", "N3", "REM"]}
    >>> result = sleep_architecture(pd.DataFrame(stages))
    >>> result["tst_min"].item(), result["efficiency"].item(), result["rem_latency_min"].item()
    (30.0, 75.0, 20.0)
    """
    parameters = SleepArchitectureParameters.read(options)
    if isinstance(stages, Recording):
        return describe_night(stages, parameters)
    return describe_hypnogram(checked_table("stages", stages), parameters)
