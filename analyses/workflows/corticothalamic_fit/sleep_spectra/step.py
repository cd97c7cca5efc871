"""The parameters and the declaration of `sleep-spectra`.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from ephyslake.analyses.core.cleaning import SignalParameters
from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording


class SleepSpectraParameters(SignalParameters):
    channels: tuple[str, ...] | None = None
    """Channel names, or `vertex` for the one nearest to Cz. By default, all good brain channels."""
    window_s: int = Field(4, ge=1, le=60)
    """Length of a window; one starts every second."""
    block_s: int = Field(30, ge=1, le=600)
    """Length of a block, whose clean windows are averaged; one starts every second."""
    taper: Literal["boxcar", "hann"] = "boxcar"
    """The taper of a window. Published fits use none (boxcar); hann leaks less slow power upward."""
    reject: bool = True
    """Leave out windows with artifacts. Those with missing or marked samples are always left out."""
    amplitude_sd: PositiveFloat = 4.5
    """Reject a window whose SD lies this many SDs above that of the channel's mean window."""
    high_frequency_sd: PositiveFloat = 3.0
    """Reject a window whose 30-45 Hz power lies this many SDs above the channel's mean."""
    reject_delta: bool = False
    """Also reject windows with unusual 1-4 Hz power. This can remove true slow waves."""
    delta_sd: PositiveFloat = 4.5
    """The delta rule's limit, in SDs to either side of the channel's mean."""
    robust: bool = False
    """Set the limits from the median and 1.4826 MAD, which large artifacts do not inflate."""
    rails_uv: tuple[float, float] | None = None
    """The amplifier's lower and upper limit. By default, clipping is judged from the largest sample."""
    epoch_s: PositiveFloat = 30.0
    """Length of a scoring epoch."""
    partial_stages: bool = False
    """Accept a hypnogram that ends more than one epoch before or after the recording."""
    compat: bool = False
    """Drop the last windows and blocks as BrainTrak does."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.block_s < self.window_s:
            raise ValueError(f"block_s = {self.block_s} is shorter than window_s = {self.window_s}")
        if self.rails_uv and self.rails_uv[0] >= self.rails_uv[1]:
            raise ValueError("rails_uv needs the lower limit first")
        return self

    @property
    def windows_per_block(self) -> int:
        return self.block_s - self.window_s + 1


@analysis(
    "sleep-spectra",
    version=2,
    reads=("stages", "bad_channels"),
    summary=late("workflows.corticothalamic_fit.sleep_spectra.spectra:summarise"),
)
def sleep_spectra_step(
    recording: Recording, parameters: SleepSpectraParameters, context: Context
) -> xr.Dataset:
    """A unit-area spectrum and a stage each second, from sliding 30 s blocks without their artifacts."""
    from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.spectra import block_spectra_of

    return block_spectra_of(recording, parameters, context)
