"""One recording's spectrum as an `fft_data` of one element."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ephyslake.store.exporters.mat import struct_array
from ephyslake.store.labs.compare_spectra.model import BANDS
from ephyslake.store.labs.compare_spectra.struct_compare_spectra import band_db, recording_element


def variables(result: xr.Dataset, load: Callable[[str], xr.Dataset]) -> dict[str, Any]:
    result = result.compute().dropna("channel", how="all", subset=["power_db"])
    power = 10 ** (band_db(result, np.array(list(BANDS.values()))) / 10)
    recording = str(result.attrs.get("recording", "recording"))
    subject, condition = (
        str(result[name].item()) if name in result.coords else recording for name in ("subject", "condition")
    )
    element = recording_element(condition, result.assign(band_power=(("band", "channel"), power)))
    return {"fft_data": struct_array([element | {"Ppt_ID": subject}])}
