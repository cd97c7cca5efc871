"""`event-regression`. Planning imports this module, so it loads no array library."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from ephyslake.analyses.declaration import Input, analysis
from ephyslake.analyses.registry import late
from ephyslake.analyses.regression.parameters import RegressionParameters
from ephyslake.analyses.taps.parameters import LAB_ATTACHMENTS, are_touches
from ephyslake.store.model.components import ATTACHMENT

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.context import Context
    from ephyslake.store.model.recording import Recording


def _wants_ica(parameters: RegressionParameters) -> bool:
    if parameters.ica != "auto":
        return parameters.ica
    return are_touches(parameters.events) or parameters.components != "auto"


def _alignment(parameters: RegressionParameters, attachments: Collection[str]) -> Mapping[str, Any]:
    """Other events of a tap study must not be cropped away, nor lost with a rejected alignment."""
    needless = not are_touches(parameters.events) and any(name in attachments for name in LAB_ATTACHMENTS)
    return {"align": False} if parameters.align == "auto" and needless else {}


def _reads(parameters: RegressionParameters) -> list[str]:
    chosen = parameters.ica is not False and parameters.components in ("auto", "chosen")
    return [*LAB_ATTACHMENTS, *[ATTACHMENT] * chosen]


@analysis(
    "event-regression",
    version=2,
    inputs=[Input("preprocess", given=_alignment), Input("ica", when=_wants_ica, given=_alignment)],
    reads=_reads,
    tables=("trial",),
    summary=late("regression.recorded:summary"),
)
def event_regression_step(
    recording: Recording, parameters: RegressionParameters, context: Context
) -> xr.Dataset:
    """Regress event-locked EEG on each event's predictors, at every channel and time; or give its mean."""
    from ephyslake.analyses.regression.recorded import fit_recording

    return fit_recording(recording, parameters, context)
