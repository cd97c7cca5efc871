"""`group-test`. Planning imports this module, so it leaves the array libraries to the others."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ephyslake.analyses.core.declaration import Input, analysis
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.registry import late
from ephyslake.store.errors import InputError, UsageError

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context, Member

RESULT = Input(None, name="result", chosen_by="of")


class ValueOptions(Parameters):
    """Which values of a variable are used, and on what scale."""

    transform: Literal["db", "log10", "log"] | None = None
    """Take this of each recording's values first. `db` is 10 log10, and suits power."""
    select: dict[str, str] = Field(default={})
    """Use only a part of the variable, as in band=alpha,channel=Cz+Pz,time=0.3-0.5."""

    @field_validator("transform", mode="before")
    @classmethod
    def _any_case(cls, name: Any) -> Any:
        return name.lower() if isinstance(name, str) else name


class OfResult(Parameters):
    of: str
    """An analysis and one of its variables, as in band-power.band_power. That analysis runs first, and takes
    its own parameters."""

    @field_validator("of")
    @classmethod
    def _has_both_parts(cls, text: str) -> str:
        if not re.fullmatch(r"[\w-]+\..+", text):
            raise ValueError("name an analysis and one of its variables, as in band-power.band_power")
        return text


class GroupTestOptions(ValueOptions):
    factor: tuple[str, ...] = Field(default=(), max_length=2)
    """The metadata column, or the dimension such as `condition`, whose two levels are compared. With one that
    changes within people and one between them, their interaction is tested."""
    levels: tuple[str, ...] = ()
    """The two levels of each factor, the baseline first. A factor that has only two needs none."""
    predictor: str | None = None
    """A numeric metadata column, whose slope is tested. With no factor or predictor, the mean is tested
    against zero."""
    covariates: tuple[str, ...] = ()
    """Metadata columns to adjust for, of numbers or of categories."""
    correction: Literal["auto", "cluster", "max"] = "auto"
    """Correct by the largest cluster or the largest |t|; `auto` takes clusters where there is time or
    frequency."""
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """The corrected level at which an effect is reported."""
    forming_alpha: float = Field(default=0.05, gt=0, lt=1)
    """The uncorrected level at which a test at one channel, time or frequency may join a cluster."""
    neighbour_angle_deg: float | None = Field(default=None, gt=0, le=180)
    """Link channels less than this far apart. By default the stored matrix, else 1.35 × the usual spacing."""
    permutations: int = Field(default=5000, ge=1, le=1_000_000)
    """How many rearrangements to draw. If no more than this exist, all are used."""
    seed: int = Field(default=0, ge=0)
    """Seeds the rearrangements."""

    @field_validator("levels", mode="before")
    @classmethod
    def _flatten(cls, levels: Any) -> Any:
        """Two factors' levels may also come as two pairs, or as `a,b;c,d`."""
        if not isinstance(levels, list | tuple):
            return levels
        flat: list[Any] = []
        for level in levels:
            parts = level.split(";") if isinstance(level, str) else level
            flat += parts if isinstance(parts, list | tuple) else [parts]
        return flat

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.levels and not self.factor:
            raise ValueError("levels need a factor; name their column or dimension with --factor")
        if len(self.levels) % 2 or len(self.levels) > 2 * len(self.factor):
            raise ValueError("give two levels for each factor, the baseline first")
        if len(set(self.factor)) < len(self.factor):
            raise ValueError(f"factor names {self.factor[0]} twice")
        if (self.permutations + 1) * self.alpha < 1:
            raise ValueError(
                f"with {self.permutations} permutations no p can reach {self.alpha:g}; ask for more"
            )
        return self

    def required_columns(self) -> list[str]:
        if self.predictor:
            return [self.predictor, *self.covariates]
        return list(self.covariates)

    def check_metadata(self, rows: Sequence[Mapping[str, Any]]) -> None:
        from ephyslake.analyses.toolbox.group_test.design import check_early

        try:
            check_early(rows, self)
        except InputError as error:
            raise UsageError(f"group-test: {error}") from None


class GroupTestParameters(GroupTestOptions, OfResult):
    pass


@analysis(
    "group-test",
    version="2",
    inputs=[RESULT],
    reads=("bad_channels", "electrodes", "neighbours"),
    columns=lambda parameters: ["subject", *parameters.factor, *parameters.required_columns()],
    group=True,
    tables=("cluster",),
    summary=late("toolbox.group_test.summary:summary"),
)
def group_test_step(members: list[Member], parameters: GroupTestParameters, context: Context) -> xr.Dataset:
    """Test any result over people: against zero, paired, between groups, or along a number.

    The p-values come from permutations, and are corrected for all channels, bands, times and frequencies.
    """
    from ephyslake.analyses.toolbox.group_test.result import compare_members

    return compare_members(members, parameters, context)
