"""BrainTrak's interchange file, which it expects under the name `<dataset>_<subject>_hf_tfs.mat`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ephyslake.store.exporters.mat import cell_column


def variables(result: xr.Dataset, load: Callable[[str], xr.Dataset]) -> dict[str, Any]:
    def doubles(name: str, *dims: str) -> Any:
        return np.asarray(result[name].transpose(*dims).values, np.float64)

    power = doubles("s", "frequency", "time", "channel")
    return {
        "t": doubles("time", "time")[:, None] + 1,
        "f": doubles("frequency", "frequency")[None],
        "s": power[..., 0] if power.shape[-1] == 1 else power,
        "colheaders": cell_column(result["channel"].values).T,
        "nspec": doubles("nspec", "time", "channel"),
        "n_reject": doubles("n_reject", "channel")[None],
        # BrainTrak has no score for unscored time.
        "state_score": np.maximum(doubles("state_score", "time"), 1)[None],
        "state_str": cell_column(result["state_str"].values),
    }
