"""The parameters and the declaration of each step from raw data to OFF periods.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, field_validator

from ephyslake.analyses.core.cleaning import SignalParameters
from ephyslake.analyses.core.declaration import Input, analysis
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording
    from ephyslake.store.model.source import Source

COMPONENTS = "off_components"  # the attachment {channel: K}
THRESHOLDS = "off_thresholds"  # the attachment {channel: {"min_duration_ms": ..., ...}}

Feature = Literal["amplitude", "power"]
HalfWidth = Annotated[int, Field(ge=1, le=5000)]

_TABLES = ("original", "usable", "bout")
_REDUCED = Input("multiunit", when=lambda parameters: parameters.raw)


class MultiunitParameters(SignalParameters):
    channels: tuple[str, ...] | None = None
    """The channels to reduce. By default, all of the main rate."""
    spike_band_hz: tuple[float, float] = (300.0, 5000.0)
    """The pass band, in Hz."""
    resample_hz: float = Field(500.0, gt=0)
    """The rate to come near to, in Hz. A bin is a whole number of samples: 24414.06 Hz gives 498.246 Hz."""


class _TraceParameters(SignalParameters):
    channels: tuple[str, ...] | None = None
    """The channels to analyse. By default, all that are not marked bad."""
    ignore_channels: tuple[str, ...] = ()
    """Channels to leave out, by name or by the number in the name."""
    raw: bool = False
    """The recording is raw 20-30 kHz data: reduce it with the `multiunit` step first."""
    epoch_s: float | None = Field(None, gt=0)
    """The length of a scoring epoch. By default, that of the hypnogram's rows."""
    compat: bool = False
    """Use the original arithmetic, without the corrections."""

    @field_validator("ignore_channels")
    @classmethod
    def _matlab_list(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        text = " ".join(names)
        return tuple(text[1:-1].split()) if text.startswith("[") and text.endswith("]") else names


class MixtureParameters(_TraceParameters):
    components: int | None = Field(None, ge=2, le=8)
    """K for every channel. By default, the K stored for a channel, else the criterion's choice."""
    criterion: Literal["calinski-harabasz", "davies-bouldin"] = "calinski-harabasz"
    """How K is chosen."""
    percent: float = Field(1.0, gt=0, le=100)
    """The share of the NREM samples to which the final mixture is fitted, in %."""
    features: tuple[Feature, Feature] = ("amplitude", "amplitude")
    """The heavy and the light feature: smoothed `amplitude`, or wavelet `power` (discouraged)."""
    half_widths: tuple[HalfWidth, HalfWidth] | None = None
    """Half-widths of the two windows, in samples. By default 30 and 10 ms; with compat, 15 and 5."""
    baseline_uv: float | None = Field(None, gt=0)
    """The baseline of every channel, in place of its mean amplitude in wake."""
    mixture: str | None = None
    """A saved mixture to use in place of a fit: JSON with `weights`, `means`, `covariances` and optionally
    `baseline`, or one such for each channel name. In Python also a dict, or a result. It must have
    been fitted with the same features and half-widths."""
    seed: int = Field(0, ge=0)
    """Seeds the draw of training points and the mixture's starts."""

    @field_validator("mixture", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> str | None:
        if value is None:
            return None
        from ephyslake.analyses.workflows.off_periods import saved

        return saved.to_text(value)


class DetectParameters(_TraceParameters):
    preset: str | None = None
    """The id of a recording, or of an ingested OFFDATA file, whose channels, features, mixtures and
    baselines are used. Give the fitting flags that it was analysed with."""


class CurationParameters(Parameters):
    max_interruption_ms: float | None = Field(None, ge=0)
    """First, join periods whose gap is shorter than this. By default each channel's stored value, else 0."""
    min_duration_ms: float | None = Field(None, ge=0)
    """Then, keep periods longer than this. By default each channel's stored value, else 0."""
    lfp: str | None = None
    """The id of the LFP recording, which starts at the same instant."""
    lfp_channels: tuple[str, ...] | None = None
    """The LFP channel of each analysed channel, in order, or one for all. By default, its namesake."""
    filter_lfp: bool = False
    """Band-pass the LFP at 0.5-100 Hz."""
    compat: bool = False
    """Use the original arithmetic, without the corrections."""


@analysis("multiunit")
def multiunit_step(recording: Recording, parameters: MultiunitParameters) -> Source:
    """Reduce raw wide-band data to multiunit activity: band-pass, then keep each bin's signed extreme."""
    from ephyslake.analyses.workflows.off_periods.reduction import reduced

    return reduced(recording, parameters)


@analysis(
    "off-mixtures",
    version=2,
    inputs=[_REDUCED],
    reads=["stages", "bad_channels", COMPONENTS],
    summary=late("workflows.off_periods.summary:mixtures_summary"),
)
def mixtures_step(recording: Recording, parameters: MixtureParameters, context: Context) -> xr.Dataset:
    """Each channel's wake baseline, and the Gaussian mixture of its smoothed amplitude in NREM."""
    from ephyslake.analyses.workflows.off_periods.recorded import fit_recording

    return fit_recording(recording, parameters, context)


@analysis(
    "off-detect",
    version=2,
    inputs=[
        _REDUCED,
        Input("off-mixtures", when=lambda parameters: parameters.preset is None),
        Input(
            "off-mixtures",
            name="preset",
            when=lambda parameters: parameters.preset is not None,
            recording=lambda parameters: parameters.preset,
        ),
    ],
    reads=["stages", "bad_channels"],
    tables=_TABLES,
    summary=late("workflows.off_periods.summary:detect_summary"),
)
def detect_step(recording: Recording, parameters: DetectParameters, context: Context) -> xr.Dataset:
    """OFF periods before curation: stretches below the baseline that hold a point of the OFF component."""
    from ephyslake.analyses.workflows.off_periods.recorded import detect_recording

    return detect_recording(recording, parameters, context)


@analysis(
    "off-periods",
    version=2,
    inputs=[
        "off-detect",
        Input(
            None,
            name="lfp",
            when=lambda parameters: parameters.lfp is not None,
            recording=lambda parameters: parameters.lfp,
        ),
    ],
    reads=["stages", THRESHOLDS],
    tables=_TABLES,
    main_table="period",
    summary=late("workflows.off_periods.summary:periods_summary"),
)
def periods_step(recording: Recording, parameters: CurationParameters, context: Context) -> xr.Dataset:
    """OFF periods in multiunit activity, curated, with channel statistics (Harding et al. 2023)."""
    from ephyslake.analyses.workflows.off_periods.recorded import curate_recording

    return curate_recording(recording, parameters, context)
