"""A saved mixture as a parameter: JSON text, so that it is part of a result's key and provenance."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ephyslake.analyses.workflows.off_periods.mixture import Mixture

_FIELDS = ("weights", "means", "covariances")
_FORM = "give weights (K), means (K × 2), covariances (K × 2 × 2) and optionally baseline, in µV"


@dataclass(frozen=True)
class Saved:
    """A mixture from an earlier fit, with its baseline in µV if that was saved too."""

    mixture: Mixture
    baseline: float | None


def to_text(value: Any) -> str:
    """Check one mixture, one for each channel name, or those of a result."""
    if isinstance(value, xr.Dataset):
        value = {
            name: {**vars(one.mixture), "baseline": one.baseline} for name, one in from_result(value).items()
        }
    if isinstance(value, str):
        try:
            value = json.loads(value)
        except ValueError:
            raise ValueError(f"it is no JSON text; {_FORM}, or use --preset") from None
    if not isinstance(value, Mapping) or not value:
        raise ValueError(_FORM)
    if all(isinstance(item, Mapping) for item in value.values()):
        return json.dumps({str(name): _checked(item) for name, item in value.items()}, sort_keys=True)
    return json.dumps(_checked(value), sort_keys=True)


def from_text(text: str, channel: str) -> Saved | None:
    value = json.loads(text)
    one = value if isinstance(value.get("weights"), list) else value.get(channel)
    return None if one is None else Saved(Mixture(*(np.array(one[f]) for f in _FIELDS)), one["baseline"])


def from_result(result: xr.Dataset) -> dict[str, Saved]:
    """The channels of one recording's result that have a mixture and a baseline."""
    if "mixture_weights" not in result or result["mixture_weights"].dims != ("electrode", "component"):
        return {}
    weights, means, covariances = (result[f"mixture_{field}"].values for field in _FIELDS)
    baselines, saved = result["baseline"].values, {}
    for row, name in enumerate(result["electrode"].values):
        used = np.isfinite(weights[row])
        if used.any() and np.isfinite(baselines[row]):
            mixture = Mixture(weights[row, used], means[row, used], covariances[row, used])
            saved[str(name)] = Saved(mixture, float(baselines[row]))
    return saved


def _checked(fields: Mapping[str, Any]) -> dict[str, Any]:
    try:
        weights, means, covariances = (np.array(fields[field], np.float64) for field in _FIELDS)
        baseline = None if fields.get("baseline") is None else float(fields["baseline"])
    except (KeyError, TypeError, ValueError):
        raise ValueError(_FORM) from None
    k = weights.size
    if k < 2 or (weights.shape, means.shape, covariances.shape) != ((k,), (k, 2), (k, 2, 2)):
        raise ValueError(f"{_FORM}, with K of 2 or more")
    if not all(np.isfinite(array).all() for array in (weights, means, covariances)):
        raise ValueError("its numbers must be finite")
    if (weights <= 0).any() or abs(weights.sum() - 1) > 0.01:
        raise ValueError("its weights must be positive and sum to 1")
    if (
        not np.allclose(covariances[:, 0, 1], covariances[:, 1, 0])
        or np.linalg.eigvalsh(covariances).min() < -1e-7
    ):
        raise ValueError("its covariances must be symmetric and positive definite, K × 2 × 2")
    if baseline is not None and not 0 < baseline < np.inf:
        raise ValueError("its baseline must be positive")
    return {
        "weights": weights.tolist(),
        "means": means.tolist(),
        "covariances": covariances.tolist(),
        "baseline": baseline,
    }
