"""`predict`. Planning imports this module, so it leaves the array libraries to the others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pydantic import Field

from ephyslake.analyses.core.declaration import analysis
from ephyslake.analyses.core.registry import late
from ephyslake.analyses.toolbox.group_test.step import RESULT, OfResult, ValueOptions
from ephyslake.store.errors import InputError, UsageError

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context, Member


class PredictOptions(ValueOptions):
    target: str = Field(min_length=1)
    """The metadata column to predict. Text, or only two different values, makes classes."""
    levels: tuple[str, ...] = ()
    """Predict only these classes. This also makes classes of numbers."""
    folds: int = Field(default=5, ge=3)
    """Into how many parts the people are split. Each part is predicted from the others."""
    repeats: int = Field(default=10, ge=1, le=1000)
    """Over how many different splits the score is averaged, so that it does not hang on one."""
    permutations: int = Field(default=99, ge=0, le=100_000)
    """How often the first split is run with shuffled labels, for `chance` and `p`."""
    seed: int = Field(default=0, ge=0)
    """Seeds the folds and the shuffles."""

    def required_columns(self) -> list[str]:
        return [self.target]

    def check_metadata(self, rows: Sequence[Mapping[str, Any]]) -> None:
        from ephyslake.analyses.toolbox.predict.folds import make_plan

        if all("subject" in row for row in rows):  # else the message needs the recordings' ids
            try:
                make_plan({f"{row['subject']} (recording {n})": row for n, row in enumerate(rows, 1)}, self)
            except InputError as error:
                raise UsageError(f"predict: {error}") from None


class PredictParameters(PredictOptions, OfResult):
    pass


@analysis(
    "predict",
    inputs=[RESULT],
    reads=("bad_channels",),
    columns=lambda parameters: ["subject", parameters.target],
    group=True,
    summary=late("toolbox.predict.summary:summary"),
)
def predict_step(members: list[Member], parameters: PredictParameters, context: Context) -> xr.Dataset:
    """Predict a class or a number from any result, in people whom the model has not seen."""
    from ephyslake.analyses.toolbox.group_test.cells import from_members
    from ephyslake.analyses.toolbox.predict.result import cross_validate

    return cross_validate(from_members(members, parameters.of), parameters, context)
