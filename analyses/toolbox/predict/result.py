"""The cross-validation of `predict`, from the recordings' values to the labelled result."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Region, spans
from ephyslake.analyses.stats.familywise import BLOCK_VALUES
from ephyslake.analyses.stats.linear import Floats
from ephyslake.analyses.stats.permutation import p_values
from ephyslake.analyses.toolbox.group_test.cells import Cells, Measured, common_cells
from ephyslake.analyses.toolbox.group_test.metadata import people_text
from ephyslake.analyses.toolbox.predict.folds import FoldPlan, make_plan
from ephyslake.analyses.toolbox.predict.models import (
    CrossValidation,
    held_out_predictions,
    scaled_features,
    scores_of,
)
from ephyslake.analyses.toolbox.predict.step import PredictOptions
from ephyslake.store.errors import InputError, listing, warn

_TASK_SHUFFLES = 10
_TASK_RIDGE_SHUFFLES = 200  # one ridge fit serves many targets
_BOOTSTRAPS = 1000


def cross_validate(measured: Mapping[str, Measured], options: PredictOptions, context: Context) -> xr.Dataset:
    rows = {id: one.metadata for id, one in measured.items()}
    plan = make_plan(rows, options)
    cells = common_cells({id: measured[id] for id in plan.ids}, options.transform, options.select)
    stacked = context.blockwise(
        partial(_read_recordings, cells, plan.ids),
        sizes={"cell": cells.size, "recording": len(plan.ids)},
        blocks={"recording": cells.people_in_block},
        variables={"features": (("cell", "recording"), np.float64), "has_values": (("recording",), bool)},
    )
    values, has_values, notes = stacked["features"], stacked["has_values"].values, plan.notes
    if not has_values.any():
        raise InputError(f"no recording has values of {cells.name}; look at that result first")
    if not has_values.all():
        ids = np.array(plan.ids)
        notes = [*notes, f"left out {listing(ids[~has_values], 6)}, with no values"]
        plan = make_plan({id: rows[id] for id in ids[has_values].tolist()}, options)
        values = values.isel(recording=np.flatnonzero(has_values))
    for note in notes:
        warn(note)
    blocks = spans(cells.size, max(BLOCK_VALUES // len(plan.ids), 1))
    missing = np.concatenate([np.isnan(values[block].values).sum(axis=1) for block in blocks])
    usable = missing <= len(plan.ids) / 2
    if not usable.any():
        raise InputError(
            f"every cell of {cells.name} is missing in most recordings; select like ones with --where"
        )

    plans = [
        make_plan({id: rows[id] for id in plan.ids}, options, repeat) for repeat in range(options.repeats)
    ]
    predicted = np.array(list(context.map(partial(held_out_predictions, values, usable), plans)))
    folds = np.array([one.fold for one in plans])
    weights = np.vstack([plan.weights, plan.resampled_weights(_BOOTSTRAPS, options.seed)])
    score, *resampled = scores_of(plan.target, predicted, folds, weights)
    low, high = np.nanpercentile(resampled, [2.5, 97.5])
    null = _shuffled_scores(values, usable, plan, options, context)
    numbers = {
        "score": score,
        "ci_low": low,
        "ci_high": high,
        "chance": null.mean() if len(null) else np.nan,
        "p": p_values(score, null) if len(null) else np.nan,
        "n_features": usable.sum(),
        "n_features_dropped": (~usable).sum(),
        "n_filled": missing[usable].sum(),
    }
    result = _held_out(plan, predicted.mean(axis=0), options.target)
    result["fold"] = ("repeat", "recording"), folds + 1, {"units": "1"}
    result = result.assign({name: ((), value, {"units": "1"}) for name, value in numbers.items()})
    result["shuffled_score"] = "shuffle", null, {"units": "1"}
    return result.assign_attrs(
        variable=cells.name,
        target=options.target,
        measure="AUC" if plan.classes else "R²",
        people=people_text(len(plan.people), rows),
        shuffled="within" if plan.changes_within.any() else "between",
        notes="\n".join(notes),
    )


def _shuffled_scores(
    values: xr.Variable, usable: NDArray[np.bool_], plan: FoldPlan, options: PredictOptions, context: Context
) -> Floats:
    """The scores under shuffled labels.

    Each is of one split. That varies more than a mean over splits, so p errs on the safe side.
    """
    if not options.permutations:
        return np.empty(0)
    features = list(context.map(partial(scaled_features, values, usable), plan.trainings))
    shuffled = plan.shuffled(options.permutations, options.seed)
    batches = [
        shuffled[part]
        for part in spans(len(shuffled), _TASK_SHUFFLES if plan.classes else _TASK_RIDGE_SHUFFLES)
    ]
    return np.concatenate(list(context.map(CrossValidation(plan, features).scores, batches)))


def _read_recordings(cells: Cells, ids: Sequence[str], region: Region) -> dict[str, NDArray[Any]]:
    values = np.array([cells.read(id).ravel() for id in ids[region["recording"]]])
    return {"features": values.T, "has_values": ~np.isnan(values).all(axis=1)}


def _held_out(plan: FoldPlan, predicted: Floats, target: str) -> xr.Dataset:
    """Each recording's prediction, and the error in the target's own terms."""
    people = np.array(plan.people)[plan.person]
    result = xr.Dataset(coords={"recording": plan.ids, "subject": ("recording", people)})
    if plan.classes:
        names, guess = np.array(plan.classes), predicted.argmax(axis=1)
        members = [plan.target == number for number in range(len(names))]
        right = [
            np.average(guess[own] == number, weights=plan.weights[own]) for number, own in enumerate(members)
        ]
        result["observed"] = "recording", names[plan.target.astype(int)], {"units": "1"}
        result["prediction"] = "recording", names[guess], {"units": "1"}
        result["probability"] = ("recording", "level"), predicted, {"units": "1"}
        result["balanced_accuracy"] = (), np.mean(right), {"units": "1"}
        return result.assign_coords(level=plan.classes)
    unit = {"units": f"unit of {target}"}
    result["observed"], result["prediction"] = (
        ("recording", plan.target, unit),
        ("recording", predicted, unit),
    )
    means = np.array([plan.target[training].mean() for training in plan.trainings])
    for name, guess in (("mean_absolute_error", predicted), ("error_of_mean", means[plan.fold])):
        result[name] = (), np.average(np.abs(guess - plan.target), weights=plan.weights), unit
    return result
