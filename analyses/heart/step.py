"""`heart-rate`. Planning imports this module, so it leaves the array libraries to the others."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ephyslake.analyses.declaration import analysis
from ephyslake.analyses.heart.parameters import HeartParameters

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.context import Context
    from ephyslake.analyses.plain import AnySignal
    from ephyslake.store.model.recording import Recording


def _summary(result: xr.Dataset) -> str:
    rates, beats = result["mean_rate"].values.ravel(), result.sizes["beat"]
    spread = f" (from {rates.min():.1f} to {rates.max():.1f} over recordings)" if len(rates) > 1 else ""
    return f"{beats} beats, {rates.mean():.1f} a minute{spread}."


@analysis("heart-rate", tables=("beat",), summary=_summary)
def heart_rate_step(recording: Recording, parameters: HeartParameters, context: Context) -> xr.Dataset:
    """Heartbeats, their intervals and the heart rate, from an EKG lead (Pan and Tompkins, 1985)."""
    from ephyslake.analyses.heart.rate import beats_and_rate

    return beats_and_rate(recording, parameters, context)


def heart_rate(signal: AnySignal, **options: Any) -> xr.Dataset:
    """`beat_s` and `rr_s` (beat), `heart_rate` (time) and `mean_rate` of a signal that holds an EKG.

    The options are those of the `heart-rate` analysis.
    """
    from ephyslake.analyses.plain import recording_of, run_step

    return run_step("heart-rate", recording_of(signal), options)
