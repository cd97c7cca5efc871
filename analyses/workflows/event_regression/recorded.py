"""The first level of a stored recording: which components it keeps, and what was done."""

import numpy as np
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.decomposition import Decomposition
from ephyslake.analyses.workflows.event_regression.design import KEPT
from ephyslake.analyses.workflows.event_regression.first_level import fit_events
from ephyslake.analyses.workflows.event_regression.preprocess.cap import cap_of
from ephyslake.analyses.workflows.event_regression.step import RegressionParameters
from ephyslake.store.errors import InputError, Skip, listing, warn
from ephyslake.store.labs.event_regression.model import ATTACHMENT, STORED, Choice, check_numbers
from ephyslake.store.model.recording import Recording


def summary(result: xr.Dataset) -> str:
    counts = (
        result["trial_counts"]
        .sum([dim for dim in result["trial_counts"].dims if dim != "reason"])
        .to_series()
    )
    dropped = listing(f"{count:.0f} {reason}" for reason, count in counts.items() if count and reason != KEPT)
    overlap = float(result["overlap_share"].mean())
    return "\n".join(
        [
            f"{counts[KEPT]:.0f} trials (dropped: {dropped}); {overlap:.0%} overlap another event's epoch.",
            _peak(result),
            *(f"Steps: {steps}." for steps in np.unique(result["processing"].values)[:4]),
        ]
    )


def _peak(result: xr.Dataset) -> str:
    mean, unit = result["mean"].where(result["ocular"] != 1).compute(), result["mean"].attrs["units"]
    if "recording" in mean.dims:
        # A channel or a frame that few recordings have would win by its noise.
        counts = mean.count("recording")
        mean = mean.mean("recording").where(counts > mean.sizes["recording"] / 2)
    if unit == "mixed" or mean.isnull().all():
        return "The recordings differ in unit, channels or rate, and have no common mean response."
    peak = mean[abs(mean).argmax(...)]
    size = f"{peak.item() * 1e6:+.2f} µV" if unit == "V" else f"{peak.item():+.3g}"
    return f"The mean response peaks at {size}, on {peak['channel'].item()} at {peak['time'].item():.3f} s."


def fit_recording(recording: Recording, parameters: RegressionParameters, context: Context) -> xr.Dataset:
    clean, ica = context.inputs["preprocess"], context.inputs.get("ica")
    cap, projection, note, kept = cap_of(clean), None, "ICA off", ""
    if ica is not None:
        numbers, whose = _components(recording, ica, parameters)
        projection = Decomposition.of(ica).keeping([n - 1 for n in numbers], tuple(cap.index[cap["present"]]))
        note, kept = f"{whose} components kept", ", ".join(map(str, numbers))
    elif parameters.ica == "auto":
        note += " (the events are not taps; --ica turns it on)"
        if recording.attachment(ATTACHMENT):
            warn("its chosen components are not used, since the events are not taps; give --ica or --no-ica")
    result = fit_events(clean, cap, projection, parameters, context)
    baseline, limit = parameters.baseline_s, parameters.limit_uv
    notes = [clean.attrs["processing"], note]
    notes.append(f"baseline {baseline[0]:g} to {baseline[1]:g} s" if baseline else "no baseline")
    notes.append(f"rejection at ±{limit:g} µV" if limit else "rejection off (--reject-uv sets it)")
    return result.assign(
        processing=((), "; ".join(notes), {"units": "1"}), components=((), kept, {"units": "1"})
    )


def _components(
    recording: Recording, ica: xr.Dataset, parameters: RegressionParameters
) -> tuple[list[int], str]:
    """The 1-based components to keep, and whose choice they are."""
    wanted, count = parameters.components, ica.sizes["component"]
    if wanted == "all":
        return list(range(1, count + 1)), "all"
    saved = recording.attachment(ATTACHMENT) if wanted in ("auto", "chosen") else None
    if isinstance(wanted, tuple):
        numbers, whose = sorted(set(wanted)), "given"
    elif saved:
        fingerprint = str(ica["fingerprint"].values)
        choice = Choice.find(saved, fingerprint, str(ica["solver"].values))
        if choice is None:
            way_out = "use --decomposition stored" if STORED in saved else "restore the earlier settings"
            raise InputError(
                f"its components were chosen for another decomposition ({listing(saved)}), "
                f"not for {fingerprint}; choose again, {way_out}, or use --components suggested"
            )
        if not choice.usable:
            raise Skip("no_components", "was marked as having no good components")
        numbers, whose = list(getattr(choice, parameters.component_lists)), "chosen"
    elif wanted == "chosen":
        raise Skip("no_components", "nobody has chosen its components; review them in the dashboard")
    else:
        numbers, whose = (np.flatnonzero(ica["suggested"].values) + 1).tolist(), "suggested"
    check_numbers(numbers, count)
    if not numbers:
        raise Skip("no_components", f"no component is {whose}; choose some in the dashboard, or use --no-ica")
    return numbers, whose
