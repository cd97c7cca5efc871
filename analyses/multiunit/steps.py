"""The chain from raw data to OFF periods. Planning imports this module, so it loads no array library."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ephyslake.analyses.declaration import Input, analysis
from ephyslake.analyses.multiunit.parameters import (
    COMPONENTS,
    THRESHOLDS,
    CurationParameters,
    DetectParameters,
    MixtureParameters,
    MultiunitParameters,
)
from ephyslake.analyses.registry import late

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.context import Context
    from ephyslake.store.model.recording import Recording
    from ephyslake.store.model.source import Source

_TABLES = ("original", "usable", "bout")
_REDUCED = Input("multiunit", when=lambda parameters: parameters.raw)


@analysis("multiunit")
def multiunit_step(recording: Recording, parameters: MultiunitParameters) -> Source:
    """Reduce raw wide-band data to multiunit activity: band-pass, then keep each bin's signed extreme."""
    from ephyslake.analyses.multiunit.reduction import reduced

    return reduced(recording, parameters)


@analysis(
    "off-mixtures",
    inputs=[_REDUCED],
    reads=["stages", "bad_channels", COMPONENTS],
    summary=late("multiunit.summary:mixtures_summary"),
)
def mixtures_step(recording: Recording, parameters: MixtureParameters, context: Context) -> xr.Dataset:
    """Each channel's wake baseline, and the Gaussian mixture of its smoothed amplitude in NREM."""
    from ephyslake.analyses.multiunit.recorded import fit_recording

    return fit_recording(recording, parameters, context)


@analysis(
    "off-detect",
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
    summary=late("multiunit.summary:detect_summary"),
)
def detect_step(recording: Recording, parameters: DetectParameters, context: Context) -> xr.Dataset:
    """OFF periods before curation: stretches below the baseline that hold a point of the OFF component."""
    from ephyslake.analyses.multiunit.recorded import detect_recording

    return detect_recording(recording, parameters, context)


@analysis(
    "off-periods",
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
    summary=late("multiunit.summary:periods_summary"),
)
def periods_step(recording: Recording, parameters: CurationParameters, context: Context) -> xr.Dataset:
    """OFF periods in multiunit activity, curated, with channel statistics (Harding et al. 2023)."""
    from ephyslake.analyses.multiunit.recorded import curate_recording

    return curate_recording(recording, parameters, context)
