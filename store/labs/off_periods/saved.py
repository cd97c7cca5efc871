"""An OFFAD study, old or new: the struct `OFFDATA`.

Its periods stand in for `off-detect` and its mixtures for `off-mixtures`, and its thresholds are stored as
the recording's. `off-periods` then curates it and works out the statistics, which the original saved wrongly.
"""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files import matfile
from ephyslake.store.model.source import IMPORTED, Source

_EMPTY = "it is empty in the OFFDATA file, as the original leaves a channel that it cannot fit"
_MIXTURE_FIELDS = (("ComponentProportion", "weights"), ("mu", "means"), ("Sigma", "covariances"))


def claims(variables: Collection[str]) -> bool:
    return "OFFDATA" in variables


def sources(path: Path) -> list[Source]:
    study = matfile.load(path, ["OFFDATA"])["OFFDATA"]
    if not isinstance(study, dict):
        raise InputError("its OFFDATA is not one struct; save the study from OFFAD again")
    study = {key.replace("PNE", "MUA", 1): value for key, value in study.items()}
    if missing := [key for key in ("MUAfs", "Channels", "StartOP", "EndOP") if study.get(key) is None]:
        raise InputError(f"its OFFDATA lacks {', '.join(missing)}; save the study after clustering")
    try:
        attachments = _attachments(study, path.name)
    except InputError:
        raise
    except (ValueError, TypeError, IndexError, KeyError) as error:
        raise InputError(f"the fields of its OFFDATA do not fit together ({error}); save it again") from error
    return [Source(format="offdata", attachments=attachments, files=(path,))]


def _attachments(study: Mapping[str, Any], file_name: str) -> dict[str, Any]:
    import xarray as xr

    names, sfreq = _names(study), float(study["MUAfs"])
    if not 0 < sfreq < np.inf:
        raise InputError(f"its OFFDATA has the rate {sfreq:g}; set MUAfs and save it again")
    periods, length = _periods(study, names)
    ours = study.get("ephyslake") or {}
    reasons = ["" if len(runs) else _EMPTY for runs in periods]
    if ours:
        reasons = matfile.as_texts(ours["reason"])
    usable: list[NDArray[Any]] = [
        np.empty((0, 2), np.int64) if reason else np.array([[0, length]], np.int64) for reason in reasons
    ]
    if ours:
        rows = np.reshape(ours["usable"], (-1, 3)).astype(np.int64)
        usable = [rows[rows[:, 0] == number + 1, 1:] - [1, 0] for number in range(len(names))]
    criterion = (
        "davies-bouldin"
        if "davies" in matfile.as_text(study.get("clustEval")).lower()
        else "calinski-harabasz"
    )
    mixtures = xr.Dataset(
        {
            "status": ("electrode", ["failed" if reason else "ok" for reason in reasons], {"units": "1"}),
            "reason": ("electrode", reasons, {"units": "1"}),
            "n_components": ("electrode", _each(study, "OptimalK", names, 0).astype(int), {"units": "1"}),
            **_mixtures(study, names, file_name),
        },
        {"electrode": names, "feature": ["heavy", "light"], "other_feature": ["heavy", "light"]},
        {
            "sfreq": sfreq,
            "half_widths": [int(study.get(f"clustVar{n}Smooth", h)) for n, h in ((1, 15), (2, 5))],
            "features": ["power" if study.get(f"clustVar{n}Select") == 2 else "amplitude" for n in (1, 2)],
            "criterion": criterion,
            "percent": float(study.get("percSamp", 1)),
        },
    )
    mixtures = mixtures.assign_coords(component=np.arange(mixtures.sizes["component"]))
    detected = mixtures.assign(_table("original", names, periods) | _table("usable", names, usable))
    detected.attrs = mixtures.attrs | {
        "segment_onsets": np.ravel(ours.get("segment_onsets", 0)).astype(float).tolist(),
        "segment_lengths": np.ravel(ours.get("segment_lengths", length)).astype(int).tolist(),
        "epoch_s": float(study.get("epochLen", 4)),
    }
    attachments: dict[str, Any] = {f"{IMPORTED}off-mixtures": mixtures, f"{IMPORTED}off-detect": detected}
    if "OFFthresh" in study or "ONthresh" in study:
        pairs = zip(
            names, _each(study, "OFFthresh", names, 0), _each(study, "ONthresh", names, 0), strict=True
        )
        attachments["off_thresholds"] = {
            name: {"min_duration_ms": float(shortest), "max_interruption_ms": float(gap)}
            for name, shortest, gap in pairs
        }
    return attachments


def _names(study: Mapping[str, Any]) -> list[str]:
    """The channels' names.

    The original saves them as MATLAB objects, so they are rebuilt from the numbers.
    """
    numbers, written = np.ravel(study["Channels"]), matfile.as_texts(study.get("ChannelsFullName"))
    names = written if len(written) == len(numbers) and all(written) else [f"Ch{int(n)}" for n in numbers]
    if not names or len(set(names)) < len(names):
        raise InputError("its OFFDATA has no channels, or one twice; correct Channels and save it again")
    return names


def _each(study: Mapping[str, Any], field: str, names: list[str], default: float) -> NDArray[np.float64]:
    values = np.ravel(np.asarray(study.get(field, []), np.float64))
    return np.array(np.broadcast_to(values if values.size else default, len(names)))


def _periods(study: Mapping[str, Any], names: list[str]) -> tuple[list[NDArray[np.int64]], int]:
    """Each channel's [start, stop) in 0-based samples, and the number of samples."""
    from scipy import sparse

    starts, ends = (
        sparse.csc_array(marks if np.ndim(marks) == 2 else np.reshape(marks, (-1, 1)))
        for marks in (study["StartOP"], study["EndOP"])
    )
    if starts.shape != ends.shape or starts.shape[1] != len(names) or not starts.shape[0]:
        raise ValueError(f"StartOP is {starts.shape} and EndOP {ends.shape} for {len(names)} channels")
    periods = []
    for column, name in enumerate(names):
        first, last = (np.sort(marks[:, [column]].nonzero()[0]).astype(np.int64) for marks in (starts, ends))
        if len(first) != len(last) or (last < first).any() or (first[1:] <= last[:-1]).any():
            raise ValueError(f"the starts and ends of {name} do not alternate")
        periods.append(np.column_stack([first, last + 1]))
    return periods, starts.shape[0]


def _table(table: str, names: list[str], runs: list[NDArray[np.int64]]) -> dict[str, Any]:
    start, stop = np.concatenate(runs).T
    return {
        f"{table}_channel": (table, np.repeat(names, [len(part) for part in runs]), {"units": "1"}),
        f"{table}_start": (table, start, {"units": "samples"}),
        f"{table}_stop": (table, stop, {"units": "samples"}),
    }


def _mixtures(study: Mapping[str, Any], names: list[str], file_name: str) -> dict[str, Any]:
    baseline, models = _each(study, "BaselineAmp", names, np.nan), study.get("GMModels")
    # Choosing V converted nothing, so such a study's numbers are in volts.
    scale = 1e6 if matfile.as_text(study.get("MUAunit")) == "V" and (baseline < 0.01).any() else 1.0
    weights, means, covariances = (np.full((len(names), 8, *[2] * rank), np.nan) for rank in range(3))
    for row, name in enumerate(names):
        model = (models.get(name) or models.get(f"channel{row + 1}")) if isinstance(models, dict) else None
        if isinstance(model, dict):
            w, mu, sigma = (model[a] if a in model else model[b] for a, b in _MIXTURE_FIELDS)
            k = np.size(w)
            weights[row, :k], means[row, :k] = np.ravel(w), np.reshape(mu, (k, 2)) * scale
            covariances[row, :k] = np.moveaxis(np.reshape(sigma, (2, 2, k)), 2, 0) * scale**2
    if isinstance(models, dict) and models and np.isnan(weights).all():
        warn(
            f"{file_name}: its mixtures are MATLAB objects, which cannot be read. To use it as a preset, "
            "save each as a struct of ComponentProportion, mu and Sigma"
        )
    return {
        "baseline": ("electrode", baseline * scale, {"units": "uV"}),
        "mixture_weights": (("electrode", "component"), weights, {"units": "1"}),
        "mixture_means": (("electrode", "component", "feature"), means, {"units": "uV"}),
        "mixture_covariances": (
            ("electrode", "component", "feature", "other_feature"),
            covariances,
            {"units": "uV^2"},
        ),
    }
