"""What to tell a person whose bad spans leave too few windows or trials."""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.eyes import EYE_SPAN, FEWEST_CHANNELS
from ephyslake.analyses.signal.runs import run_lengths
from ephyslake.analyses.signal.usable import main_brain_channels, span_runs
from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

ICA_ADVICE = "most bad spans are blinks or eye movements, so add ica=auto to --clean, which removes them"
_LEAST_USABLE = 0.5


def advice_on_marks(recording: Recording, *other_ways: str) -> str:
    """What to do where bad spans take too much. Ignoring them comes last, since it keeps the artefacts."""
    ways = ", ".join(["check the marks", *other_ways, "or use --clean bad_spans=ignore"])
    return f"{ICA_ADVICE}; else {ways}" if ica_would_help(recording) else ways


def ica_would_help(recording: Recording) -> bool:
    """Whether most of the time in bad spans is marked for the eyes, and an ICA could remove those."""
    spans, brain = recording.bad_spans, main_brain_channels(recording)
    eyes = spans[spans["label"] == EYE_SPAN]
    if eyes.empty or len(brain) < FEWEST_CHANNELS or recording.attrs.get("ica_tried"):
        return False
    clock = recording.select(brain).clock
    return bool(run_lengths(span_runs(eyes, clock)).sum() > run_lengths(span_runs(spans, clock)).sum() / 2)


def require_windows(used: NDArray[np.integer], offered: int, signal: Signal, recording: Recording) -> None:
    """Refuse a spectrum for which the bad spans leave no window, and warn if they leave few."""
    if not signal.bad or np.median(used) >= _LEAST_USABLE * offered:
        return
    way_out = advice_on_marks(recording, "shorten the windows")
    if not used.any():
        raise InputError(f"every window touches a bad span; {way_out}")
    warn(f"little usable data: bad spans leave {np.median(used):g} of {offered} windows; {way_out}")
