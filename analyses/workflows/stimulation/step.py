"""The parameters and the declaration of each step of the stimulation chain.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, model_validator

from ephyslake.analyses.core.declaration import Input, analysis
from ephyslake.analyses.core.registry import late
from ephyslake.analyses.signal.parameters import LOWEST_LINE_HZ
from ephyslake.analyses.workflows.stimulation.band_envelopes.step import (
    BandParameters,
    ChannelParameters,
    ScopeParameters,
)
from ephyslake.store.model.marks import is_bad

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording

RESPONSE_S = 10.0


class CycleParameters(ScopeParameters):
    ekg: tuple[str, ...] = Field(default=(), max_length=2)
    """The channel whose artefact shows the cycles, or two to subtract: names, or positions from 1."""
    events: tuple[str, ...] = ()
    """Take the onsets from the events with these labels, in place of the EKG."""
    onsets_s: tuple[float, ...] = ()
    """Take these onsets, in place of the EKG."""
    pulse_hz: float = Field(default=25.0, ge=LOWEST_LINE_HZ)
    """The stimulator's pulse rate."""
    plateau_s: float = Field(default=30.0, ge=1, le=3600)
    """How long a cycle stays at full strength."""
    ramp_s: float = Field(default=2.0, ge=0, le=600)
    """How long it takes to rise, and to fall."""
    min_match: float = Field(default=0.7, gt=0, lt=1)
    """The least correlation of a cycle's artefact with the ideal cycle."""

    @model_validator(mode="after")
    def _has_onsets(self) -> Self:
        if not (self.ekg or self.events or self.onsets_s):
            raise ValueError("say where the onsets come from: --ekg CHANNEL, --events LABEL or --onsets-s")
        if self.events and self.onsets_s:
            raise ValueError("give --events or --onsets-s, not both")
        return self

    def condition_labels(self) -> Collection[str]:
        return self.events

    @property
    def cycle_s(self) -> float:
        return self.plateau_s + 2 * self.ramp_s


class ArtifactParameters(CycleParameters, ChannelParameters):
    channels: tuple[str, ...] = ()
    """Names, or positions from 1 such as 1-136. By default all but the EKG and other leads off the brain."""


class SpectraParameters(ArtifactParameters, BandParameters):
    window_s: float | None = Field(default=None, ge=0.1, le=3600)
    """How much before and after each onset is compared. By default the plateau's length."""
    pulse_notch: bool | None = None
    """Remove the pulse train's harmonics. By default on where --ekg or --pulse-hz is given."""
    keep_raw: bool = False
    """Keep the standardised full-rate epochs, which export as raw_erps."""

    @model_validator(mode="before")
    @classmethod
    def _a_given_rate_asks_for_its_notch(cls, values: Any) -> Any:
        asked = isinstance(values, Mapping) and "pulse_hz" in values and not values.get("ekg")
        return {"pulse_notch": True, **values} if asked else values

    @property
    def side_s(self) -> float:
        return self.window_s or self.plateau_s

    @property
    def notched_pulse_hz(self) -> float | None:
        notched = bool(self.ekg) if self.pulse_notch is None else self.pulse_notch
        return self.pulse_hz if notched else None


class StimulationParameters(SpectraParameters):
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """The level of the tests."""
    spectral_rule: bool | None = None
    """A channel is bad if its power does not fall with frequency as ECoG's does. By default on with --ekg."""
    min_spectral_r: float = Field(default=0.6, ge=-1, le=1)
    """The least correlation of 1/power with frequency for that rule."""
    bad_regions: tuple[str, ...] = ("Left-Cerebral-White-Matter", "Right-Cerebral-White-Matter")
    """Channels in these regions are bad."""
    bad_channels: tuple[str, ...] = ()
    """More bad channels, beside those marked in the lake."""
    good_channels: tuple[str, ...] = ()
    """Exactly these channels are good, whatever the rules say."""
    bad_z: float = Field(default=8.0, gt=0)
    """A time is bad where envelopes pass this z-score."""
    bad_count: int = Field(default=1, ge=1)
    """On how many good channels at once."""
    bad_span: int = Field(default=20, ge=1)
    """The span in samples by which bad times are widened; 20 gives 9 on either side."""
    kl_window_s: float | None = Field(default=None, ge=0.03)
    """The window of the KL time course. By default 10 s; without --ekg, a third of window_s."""
    kl_span_s: tuple[float, float] | None = None
    """Its first and last time. By default (-1, 2) times the plateau; without --ekg, times window_s."""
    heart: bool = False
    """Also compare the heart rate."""
    permutations: int = Field(default=4999, ge=99, le=1_000_000)
    """The most swaps in the tests of phase."""
    seed: int = Field(default=0, ge=0)
    """For those swaps."""

    @model_validator(mode="after")
    def _spans_onset(self) -> Self:
        if self.kl_span_s and not self.kl_span_s[0] <= 0 < self.kl_span_s[1]:
            raise ValueError("--kl-span-s must start at or before 0 and end after it, such as -30,60")
        return self

    @property
    def kl_timing(self) -> tuple[float, float, float]:
        """The first and the last centre, and the window."""
        scale = self.plateau_s if self.ekg else self.side_s
        first, last = self.kl_span_s or (-scale, 2 * scale)
        return first, last, self.kl_window_s or (10.0 if self.ekg else self.side_s / 3)


def _uncleaned(parameters: CycleParameters) -> dict[str, Any]:
    """The parameters with which a step reads the samples as recorded.

    The pulse artefact and the heartbeat are sought in the recorded samples, which a filter would spoil.
    """
    ignored = parameters.clean is not None and parameters.clean.bad_spans == "ignore"
    return {"clean": "bad_spans=ignore" if ignored else None}


def _for_envelopes(parameters: StimulationParameters) -> dict[str, Any]:
    return {
        "pulse_hz": parameters.notched_pulse_hz,
        "phase": True,
        "flat_is_missing": not parameters.compat,
        "conditions": tuple(filter(is_bad, parameters.events)),
    }


_CYCLES = Input("stimulation-cycles", fixed=_uncleaned)


@analysis(
    "stimulation-cycles",
    version=2,
    reads=lambda parameters: ["events"] if parameters.events else [],
    main_table="cycle",
    summary=late("workflows.stimulation.summary:cycles_summary"),
)
def stimulation_cycles_step(
    recording: Recording, parameters: CycleParameters, context: Context
) -> xr.Dataset:
    """When a stimulator was on, from its artefact on an EKG lead, or from events."""
    from ephyslake.analyses.workflows.stimulation.cycles import find_cycles

    return find_cycles(recording, parameters, context)


@analysis(
    "stimulation-spectra",
    version=3,
    inputs=[_CYCLES],
    tables=("cycle",),
    summary=late("workflows.stimulation.summary:spectra_summary"),
)
def stimulation_spectra_step(
    recording: Recording, parameters: SpectraParameters, context: Context
) -> xr.Dataset:
    """Each channel's spectrum around the cycles, for its quality and each band's peak frequency."""
    from ephyslake.analyses.workflows.stimulation.spectra import epoch_spectra

    return epoch_spectra(recording, parameters, context)


@analysis(
    "stimulation-artifact",
    version=3,
    inputs=[_CYCLES],
    summary=late("workflows.stimulation.summary:artifact_summary"),
)
def stimulation_artifact_step(
    recording: Recording, parameters: ArtifactParameters, context: Context
) -> xr.Dataset:
    """How closely the pulse train's harmonics on each electrode follow those on the EKG lead."""
    from ephyslake.analyses.workflows.stimulation.artifact import artifact_spread

    return artifact_spread(recording, parameters, context)


@analysis(
    "stimulation",
    version=2,
    inputs=[
        _CYCLES,
        Input("band-envelopes", fixed=_for_envelopes),
        "stimulation-spectra",
        Input("stimulation-artifact", when=lambda p: bool(p.ekg), fixed=_uncleaned),
        Input(
            "heart-rate",
            when=lambda p: p.heart,
            fixed=lambda p: {"pulse_hz": p.notched_pulse_hz, **_uncleaned(p)},
        ),
    ],
    reads=["bad_channels", "electrodes", "mesh"],
    tables=("cycle", "bad_time", "vertex", "triangle"),
    summary=late("workflows.stimulation.summary:summary"),
)
def stimulation_step(recording: Recording, parameters: StimulationParameters, context: Context) -> xr.Dataset:
    """What stimulation, or any block design, does to each channel's band amplitude, phase and coupling."""
    from ephyslake.analyses.workflows.stimulation.result import stimulation_result

    return stimulation_result(recording, parameters, context)
