"""The parameters and the declaration of `resting-spectrum` and `compare-spectra`.

Planning imports this module, so it loads no array library.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ephyslake.analyses.core.cleaning import SignalParameters
from ephyslake.analyses.core.declaration import Input, analysis
from ephyslake.analyses.core.parameters import check_bands
from ephyslake.analyses.core.registry import late
from ephyslake.store.errors import UsageError, counted
from ephyslake.store.labs.compare_spectra.model import BANDS

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context, Member
    from ephyslake.store.model.recording import Recording

_MOST_NUMERIC_LEVELS = 4


class RestingSpectrumParameters(SignalParameters):
    window_s: float = Field(default=1.0, gt=0)
    """The length of Welch's windows in seconds; the frequency step is its inverse."""
    channels: tuple[str, ...] | None = None
    """The channels to use. By default, the brain channels."""


class CompareSpectraParameters(SignalParameters):
    design: Literal["within", "between"]
    """`within` pairs each person's recordings; `between` compares different people."""
    factor: str = Field(min_length=1)
    """The metadata column whose levels are compared. `site+group` joins two, with levels such as `UEA+HC`."""
    baseline: str | None = None
    """The level with which every other is compared."""
    contrast: tuple[tuple[str, str], ...] = ()
    """Two levels to compare, with or without a baseline; may be repeated. Second minus first."""
    strata: str | None = None
    """A metadata column, such as the site, within whose levels people are shuffled (`between` only)."""
    bands: dict[str, tuple[float, float]] = Field(default=BANDS, min_length=1)
    """The bands and their edges in Hz, as `alpha=8-12,beta=12-30`."""
    permutations: int = Field(default=5000, ge=1, le=1_000_000)
    """Random arrangements to draw. Where no more than this many exist, all are used."""
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """The significance level, which is divided by the number of bands."""
    seed: int = Field(default=0, ge=0)
    """The seed of the random arrangements."""
    gate: bool = True
    """Test channels only in bands that pass the whole-scalp test."""
    intersect: bool = False
    """Where recordings differ in channels or rate, use the channels and frequencies that all have."""
    compat: bool = False
    """The original arithmetic, whose p-values are not valid evidence about people or groups."""
    variant: Literal["code", "manual"] = "code"
    """With `compat`: the scalp test ranks channels, as the original's code does, or bins, as its manual."""

    @field_validator("contrast", mode="before")
    @classmethod
    def _one_pair(cls, pairs: Any) -> Any:
        """Take `["pre", "post"]` as one pair. It has by now been read as two lists of one level."""
        lone = isinstance(pairs, list) and [isinstance(p, list) and len(p) for p in pairs] == [1, 1]
        return [pairs[0] + pairs[1]] if lone else pairs

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.baseline is None and not self.contrast:
            raise ValueError("nothing says what to compare; give --baseline LEVEL or --contrast A B")
        if self.strata and self.design == "within":
            raise ValueError("--strata is for --design between; within people, each is their own stratum")
        if self.strata and self.compat:
            raise ValueError("the original method has no strata; drop --strata or --compat")
        if self.variant != "code" and not self.compat:
            raise ValueError("--variant chooses a reading of the original method; add --compat")
        check_bands(self.bands)
        return self

    @property
    def factors(self) -> list[str]:
        return [name.strip() for name in self.factor.split("+")]

    def required_columns(self) -> list[str]:
        return list(dict.fromkeys(["subject", *self.factors, *([self.strata] if self.strata else [])]))

    def check_metadata(self, rows: Sequence[Mapping[str, Any]]) -> None:
        from ephyslake.analyses.workflows.compare_spectra.levels import find_level, level_of, natural

        levels = sorted({level_of(row, self.factors) for row in rows} - {""}, key=natural)
        for name in (self.baseline, *(name for pair in self.contrast for name in pair)):
            if name is not None:
                find_level(name, levels, self.factor)
        people = {row.get("subject") for row in rows if level_of(row, self.factors)}
        is_numeric = all(isinstance(row.get(self.factor, 0), int | float | None) for row in rows)
        too_many = len(levels) > max(_MOST_NUMERIC_LEVELS, len(people) / 3)
        if is_numeric and too_many and len(self.factors) == 1 and self.baseline and self.design == "between":
            raise UsageError(
                f"--factor {self.factor} is a number with {len(levels)} values among {len(people)} people, "
                "and would get a contrast for each; make groups of it, or use "
                f"`group-test --of band-power.band_power --transform db --predictor {self.factor}`"
            )

    @property
    def threshold(self) -> float:
        """The critical p of both stages. The original's group script leaves alpha undivided."""
        return self.alpha if self.compat and self.design == "between" else self.alpha / len(self.bands)


def original_cleaning(parameters: CompareSpectraParameters) -> dict[str, str]:
    """The cleaning that `compat` implies.

    The original takes its spectra from all the samples, marked or not.
    """
    return {"clean": "bad_spans=ignore"} if parameters.compat and parameters.clean is None else {}


def _count(results: xr.Dataset) -> str:
    count = results.sizes.get("recording", 1)
    return (
        f"Mean spectra of {counted(count, 'recording')}, over {counted(results.sizes['channel'], 'channel')}."
    )


@analysis("resting-spectrum", version=2, reads=("bad_channels",), summary=_count)
def resting_spectrum_step(
    recording: Recording, parameters: RestingSpectrumParameters, context: Context
) -> xr.Dataset:
    """Each channel's mean spectrum in dB, from Hamming windows end to end. It feeds `compare-spectra`."""
    from ephyslake.analyses.workflows.compare_spectra.spectrum import mean_spectrum

    return mean_spectrum(recording, parameters, context)


@analysis(
    "compare-spectra",
    version=4,
    inputs=[Input("resting-spectrum", fixed=original_cleaning)],
    reads=("electrodes",),
    columns=lambda parameters: parameters.required_columns(),
    group=True,
    summary=late("workflows.compare_spectra.summary:describe"),
)
def compare_spectra_step(
    members: Sequence[Member], parameters: CompareSpectraParameters, context: Context
) -> xr.Dataset:
    """Compare resting band power within people or between groups: the whole scalp, then each channel."""
    from ephyslake.analyses.workflows.compare_spectra.group import compare_members

    return compare_members(members, parameters, context)
