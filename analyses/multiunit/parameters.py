"""The parameters of the OFF-period steps, and the choices that people store beside a recording."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ephyslake.analyses.parameters import Parameters

COMPONENTS = "off_components"  # the attachment {channel: K}
THRESHOLDS = "off_thresholds"  # the attachment {channel: {"min_duration_ms": ..., ...}}

Feature = Literal["amplitude", "power"]
HalfWidth = Annotated[int, Field(ge=1, le=5000)]


class MultiunitParameters(Parameters):
    channels: tuple[str, ...] | None = None
    """The channels to reduce. By default, all of the main rate."""
    spike_band_hz: tuple[float, float] = (300.0, 5000.0)
    """The pass band, in Hz."""
    resample_hz: float = Field(500.0, gt=0)
    """The rate to come near to, in Hz. A bin is a whole number of samples: 24414.06 Hz gives 498.246 Hz."""


class _SignalParameters(Parameters):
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


class MixtureParameters(_SignalParameters):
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
        from ephyslake.analyses.multiunit import saved

        return saved.to_text(value)


class DetectParameters(_SignalParameters):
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
