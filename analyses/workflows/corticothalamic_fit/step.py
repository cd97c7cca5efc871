"""The parameters and the declaration of `corticothalamic-fit`.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.registry import late
from ephyslake.analyses.workflows.corticothalamic_fit.model import LOWER, PARAMETERS, UPPER
from ephyslake.store.errors import unknown_name

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording


class FitParameters(Parameters):
    n_samples: int = Field(20_000, ge=100, le=10_000_000)
    """Samples kept for each fit, over all its chains."""
    n_chains: int = Field(1, ge=1, le=64)
    """Chains for each fit. Each has the full burn-in, and keeps its share of the samples."""
    polish: bool = True
    """Improve the best sample by least squares."""
    fmax: float = Field(45.0, ge=10, le=45)
    """The highest frequency that is fitted, in Hz. Lower it for data that were low-pass filtered."""
    hold: dict[str, float] = Field(default_factory=dict)
    """Parameters to hold at a value, such as `t0=0.085`."""
    seed: NonNegativeInt = 0
    """Seed of the random numbers."""
    compat: bool = False
    """Adapt steps, flag t0, and carry priors and unfitted times as BrainTrak does."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.n_samples < 50 * self.n_chains:
            raise ValueError(f"n_samples = {self.n_samples} leaves each of {self.n_chains} chains under 50")
        for name, value in self.hold.items():
            if name not in PARAMETERS:
                raise ValueError(f"hold: {unknown_name('model parameter', name, PARAMETERS)}")
            low, high = LOWER[PARAMETERS.index(name)], UPPER[PARAMETERS.index(name)]
            if not low < value < high:
                raise ValueError(f"hold: {name} must lie strictly between {low:g} and {high:g}")
        if len(self.hold) == len(PARAMETERS):
            raise ValueError("hold: leave at least one parameter free")
        return self


class TrackParameters(FitParameters):
    channels: tuple[str, ...] | None = None
    """Channel names, or `vertex` for the one nearest to Cz. By default, all that have spectra."""
    stride_s: PositiveInt = 30
    """Seconds from one fit to the next."""
    min_nspec: PositiveInt = 20
    """The fewest clean windows that a block needs to be fitted."""
    carry_prior: bool = True
    """Take each fit's start and prior from the fit before. Without this, all fits are independent."""
    from_sleep_onset: bool = False
    """Begin five minutes before sleep onset."""


@analysis(
    "corticothalamic-fit",
    version=3,
    inputs=("sleep-spectra",),
    summary=late("workflows.corticothalamic_fit.fields:summary"),
)
def corticothalamic_fit_step(
    recording: Recording, parameters: TrackParameters, context: Context
) -> xr.Dataset:
    """Track brain state: fit a model of cortex and thalamus to the spectra, and sum it up as X, Y and Z."""
    from ephyslake.analyses.workflows.corticothalamic_fit.labelled import track

    return track(context.inputs["sleep-spectra"], parameters, context)
