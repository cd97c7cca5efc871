"""`preprocess` and `ica`. Planning imports this module, so it loads no array library."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ephyslake.analyses.cleaning.parameters import IcaParameters, PreprocessParameters
from ephyslake.analyses.declaration import Input, analysis
from ephyslake.analyses.registry import late
from ephyslake.store.errors import listing

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.context import Context
    from ephyslake.store.model.recording import Recording
    from ephyslake.store.model.source import Source


def _cleaned_summary(result: xr.Dataset) -> str:
    if "derived_id" not in result.coords:
        return f"{result.sizes['channel']} clean channels of {result.sizes['time']} samples."
    minutes = float(result["duration_s"].sum()) / 60
    return f"{minutes:.1f} minutes of clean EEG, as the recordings {listing(result['derived_id'].values, 3)}."


@analysis(
    "preprocess",
    version=2,
    summary=_cleaned_summary,
    inputs=[Input("align-clocks", when=lambda parameters: parameters.align is not False)],
    reads=("events", "electrodes", "bad_channels", "cap", "ica"),
)
def preprocess_step(recording: Recording, parameters: PreprocessParameters, context: Context) -> Source:
    """Remove blinks, filter, re-reference and crop idle time. The output reads like any recording."""
    from ephyslake.analyses.cleaning.preprocessing import cleaned

    precise = any(stream.dtype == "float64" for stream in recording.source.streams)
    return cleaned(recording, parameters, context, "float64" if precise else "float32")


@analysis("ica", inputs=["preprocess"], reads=("ica",), summary=late("cleaning.components:summary"))
def ica_step(recording: Recording, parameters: IcaParameters, context: Context) -> xr.Dataset:
    """Split the preprocessed EEG into independent components, and suggest which to keep."""
    from ephyslake.analyses.cleaning.components import decompose

    return decompose(context.inputs["preprocess"], parameters, context)
