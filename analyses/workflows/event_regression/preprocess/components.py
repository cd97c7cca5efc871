"""A recording's independent components, with their scores."""

import numpy as np
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.decomposition import SOLVER, Decomposition, fit_ica, rounding_sd, thinned
from ephyslake.analyses.signal.eyes import degrees_from_eyes, frontal_contrast
from ephyslake.analyses.signal.usable import masked, open_signal
from ephyslake.analyses.stats.moments import pearson_matrix
from ephyslake.analyses.workflows.event_regression.align_clocks.step import PRESS, TAP, are_touches
from ephyslake.analyses.workflows.event_regression.preprocess import review
from ephyslake.analyses.workflows.event_regression.preprocess.cap import cap_of
from ephyslake.analyses.workflows.event_regression.preprocess.step import IcaParameters
from ephyslake.store.errors import InputError, Skip, listing, unknown_name
from ephyslake.store.labs.event_regression.model import STORED
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.recording import Recording


def summary(result: xr.Dataset) -> str:
    counts = np.atleast_1d(result["variance_share"].notnull().sum("component"))
    suggested = np.atleast_1d((result["suggested"] == 1).sum("component"))
    opening = "Median per recording: " if len(counts) > 1 else ""
    return (
        f"{opening}{np.median(counts):g} components, {np.median(suggested):g} suggested."
        " Review them in the dashboard, or in the workbook that `ephyslake components` writes."
    )


def decompose(recording: Recording, parameters: IcaParameters, context: Context) -> xr.Dataset:
    cap, stored, events = cap_of(recording), recording.attachment("ica"), recording.events
    names = list(cap.index[cap["present"]])
    signal = masked(open_signal(recording, names, conditions=parameters.review_events or ()))
    known = sorted(set(events["label"]))
    labels = parameters.review_events or next(([name] for name in (PRESS, TAP) if name in known), known)
    if unknown := sorted(set(labels) - set(known)):
        raise InputError(unknown_name("event label", unknown[0], known))
    samples = thinned(signal, parameters.ica_rate_hz, parameters.ica_max_samples, context)
    reuse = {"auto": parameters.compat and stored is not None, "stored": True, "fit": False}[
        parameters.decomposition
    ]
    try:
        if reuse and stored is None:
            raise InputError("the file holds no ICA; use --decomposition fit")
        noise = rounding_sd(recording, names, np.eye(len(names)), np.ones(1))
        found = (
            Decomposition.of(stored) if reuse else fit_ica(samples, signal.names, parameters.ica_seed, noise)
        )
        rows = found.rows_in(signal.names)
    except (InputError, np.linalg.LinAlgError) as error:
        raise Skip("ica_failed", f"the ICA failed: {error}") from None

    activations, ocular = found.unmixing @ samples[rows], cap["ocular"][list(signal.names)].to_numpy(bool)
    spread = activations.std(axis=1)
    scaled = found.unmixing / np.where(spread > 0, spread, 1)[:, None]
    window = parameters.review_window_s or ((-3.0, 0.5) if are_touches(labels) else (-0.2, 0.8))
    onsets = events["onset"][events["label"].isin(labels)].to_numpy()
    result = review.event_locked(signal.take(rows), scaled, onsets, window, context)
    result = result.merge(review.continuous(signal.take(rows), scaled, context))
    weights = found.mixing**2 / (found.mixing**2).sum(axis=0)
    with_eyes = pearson_matrix(activations, samples[ocular])
    scores = {
        "variance_share": (found.mixing**2).sum(axis=0) * spread**2 / samples[rows].var(axis=1).sum(),
        "ocular_share": weights[ocular[rows]].sum(axis=0),
        "ocular_peak": ocular[rows][weights.argmax(axis=0)],
        "ocular_correlation": np.abs(np.nan_to_num(with_eyes)).max(axis=1, initial=0),
        "focality": weights.max(axis=0),
        "frontal_contrast": frontal_contrast(found.mixing, degrees_from_eyes(recording, found.names)),
    }
    result = result.assign({name: ("component", values) for name, values in scores.items()})
    premotor = are_touches(labels) if parameters.suggest == "auto" else parameters.suggest == "premotor"
    objections = np.array(review.objections(result, premotor))
    result["objection"], result["suggested"] = ("component", objections), ("component", objections == "")
    unit = "1" if reuse else signal.unit
    result["unmixing"] = ("component", "channel"), found.unmixing, {"units": "1" if reuse else f"1/{unit}"}
    result["mixing"] = ("channel", "component"), found.mixing, {"units": unit}
    result["position"] = ("channel", "axis"), cap.loc[list(found.names), AXES].to_numpy(float), {"units": "m"}
    result = result.assign(
        fingerprint=found.fingerprint, solver=STORED if reuse else SOLVER, locked_to=listing(labels)
    )
    for variable in result.data_vars.values():
        variable.attrs.setdefault("units", "1")
    return result.assign_coords(component=np.arange(1, len(spread) + 1), channel=list(found.names), axis=AXES)
