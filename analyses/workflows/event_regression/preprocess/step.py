"""The parameters and the declaration of `preprocess` and `ica`.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from ephyslake.analyses.core.cleaning import SignalParameters
from ephyslake.analyses.core.declaration import Input, analysis
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.registry import late
from ephyslake.analyses.workflows.event_regression.align_clocks.step import Switch
from ephyslake.store.errors import listing

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording
    from ephyslake.store.model.source import Source


class PreprocessParameters(SignalParameters):
    channels: tuple[str, ...] | None = None
    """The channels to keep. By default, all EEG and ocular ones that are not marked bad."""
    ocular: tuple[str, ...] | None = None
    """The ocular channels. By default, those of type eog, which in CODELAB's files are E63 and E64."""
    align: Switch = "auto"
    """Take taps and presses from `align-clocks`. auto: where there are sensor data and taps are analysed."""
    blinks: Switch = "auto"
    """Remove blink components. auto: in tap studies, and where ocular channels come with a stored ICA."""
    highpass: float | None = Field(0.1, ge=0)
    """The filter's lower pass-band edge in Hz; none or 0 for no high-pass."""
    lowpass: float | None = Field(30.0, ge=0)
    """The filter's upper pass-band edge in Hz; none or 0 for no low-pass."""
    reference: tuple[str, ...] | None = ("average",)
    """average (of the scalp channels), none, or the channels whose mean is subtracted."""
    resample_hz: float | None = Field(None, gt=0)
    """Lower the rate to this after filtering. It must divide the recording's rate."""
    crop: Switch = "auto"
    """Drop idle time between events. auto: where taps were aligned."""
    crop_gap_s: float = Field(100.0, gt=0)
    """Events further apart than this have idle time between them."""
    crop_pad_s: float = Field(15.0, ge=0)
    """The time kept before and after each group of events."""
    crop_pooled: bool = False
    """Group taps and presses together, and not each kind alone."""
    compat: bool = False
    """The original MATLAB arithmetic."""

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise ValueError(f"--highpass {self.highpass:g} must be below --lowpass {self.lowpass:g}")
        if self.resample_hz and not (self.lowpass and self.lowpass <= 0.4 * self.resample_hz):
            raise ValueError(f"--resample-hz needs a --lowpass of at most {0.4 * self.resample_hz:g} Hz")
        return self


class IcaParameters(Parameters):
    decomposition: Literal["auto", "fit", "stored"] = "auto"
    """Fit a new ICA, or use the file's own. auto: fit, but with compat use the file's if it has one."""
    ica_seed: int = Field(0, ge=0)
    """Seeds the decomposition."""
    ica_rate_hz: float = Field(100.0, gt=0)
    """Fit on about this many samples a second."""
    ica_max_samples: int = Field(200_000, ge=1000)
    """Fit on at most this many samples, evenly spaced."""
    review_events: tuple[str, ...] | None = None
    """The events around which components are shown and scored. By default presses, else taps, else all."""
    review_window_s: tuple[float, float] | None = None
    """Their epoch. By default −3 to 0.5 s for presses and taps, else −0.2 to 0.8 s."""
    suggest: Literal["auto", "premotor", "clean"] = "auto"
    """premotor: sources that move before the event. clean: all but ocular and one-channel ones."""
    compat: bool = False
    """The original MATLAB arithmetic."""

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.review_window_s and not self.review_window_s[0] < 0 <= self.review_window_s[1]:
            raise ValueError("--review-window-s must start before the event and reach it")
        return self


def _cleaned_summary(result: xr.Dataset) -> str:
    if "derived_id" not in result.coords:
        return f"{result.sizes['channel']} clean channels of {result.sizes['time']} samples."
    minutes = float(result["duration_s"].sum()) / 60
    return f"{minutes:.1f} minutes of clean EEG, as the recordings {listing(result['derived_id'].values, 3)}."


@analysis(
    "preprocess",
    version=3,
    summary=_cleaned_summary,
    inputs=[Input("align-clocks", when=lambda parameters: parameters.align is not False)],
    reads=("events", "electrodes", "bad_channels", "cap", "ica"),
)
def preprocess_step(recording: Recording, parameters: PreprocessParameters, context: Context) -> Source:
    """Remove blinks, filter, re-reference and crop idle time. The output reads like any recording."""
    from ephyslake.analyses.workflows.event_regression.preprocess.preprocessing import preprocessed

    precise = any(stream.dtype == "float64" for stream in recording.source.streams)
    return preprocessed(recording, parameters, context, "float64" if precise else "float32")


@analysis(
    "ica",
    version=2,
    inputs=["preprocess"],
    reads=("ica", "electrodes"),
    summary=late("workflows.event_regression.preprocess.components:summary"),
)
def ica_step(recording: Recording, parameters: IcaParameters, context: Context) -> xr.Dataset:
    """Split the preprocessed EEG into independent components, and suggest which to keep."""
    from ephyslake.analyses.workflows.event_regression.preprocess.components import decompose

    return decompose(context.inputs["preprocess"], parameters, context)
