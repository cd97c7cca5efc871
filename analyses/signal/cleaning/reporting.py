"""Saying what a cleaning and the marks took away."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from ephyslake.analyses.signal.advice import ICA_ADVICE, ica_would_help
from ephyslake.analyses.signal.usable import main_brain_channels, marked_share, with_marks
from ephyslake.store.errors import UndeclaredError, listing, warn
from ephyslake.store.model.recording import Recording

_LEAST_USABLE = 0.5
_MOST_BAD_CHANNELS = 0.25


def left_out_of(recording: Recording, conditions: Collection[str]) -> dict[str, Any] | None:
    """The time in bad spans and the bad channels of a cleaned recording; None if it has neither.

    It warns where little is left.
    """
    if not recording.source.channels:
        return None
    interpolated, bad = list(recording.attrs.get("interpolated", ())), []
    with suppress(UndeclaredError):  # then they do not bear on this step
        bad = recording.bad_channels
    if recording.bad_spans.empty and not bad and not interpolated:
        return None
    source = recording.source
    brain = main_brain_channels(recording) or [source.names()[row] for row in source.rows(source.main_stream)]
    signal = with_marks(recording.select([n for n in brain if n not in bad] or brain), recording, conditions)
    share, total_s = float(marked_share(signal).mean()), signal.n_samples / signal.sfreq
    if share > 1 - _LEAST_USABLE:
        advice = ICA_ADVICE if ica_would_help(recording) else "see `quality`"
        warn(f"little usable data: {share:.0%} of its {total_s:g} s lies in bad spans; {advice}")
    if len(interpolated) > _MOST_BAD_CHANNELS * len(brain):
        warn(f"little usable data: {len(interpolated)} of its {len(brain)} brain channels are interpolated")
    return {"bad_s": share * total_s, "total_s": total_s, "bad_channels": bad, "interpolated": interpolated}


def warn_of_removed(recording: Recording, bands: Mapping[str, tuple[float, float]]) -> None:
    """Name the bands (edges in Hz) from which the recording's cleaning has taken power."""
    if "passband_hz" not in recording.attrs:
        return
    (bottom, top), notches = recording.attrs["passband_hz"], recording.attrs["notches_hz"]
    nyquist = recording.source.streams[recording.source.main_stream].sfreq / 2
    cut = [
        f"{name} ({low:g}-{high:g} Hz)"
        for name, (low, high) in bands.items()
        if high <= nyquist and (low < bottom or high > top or any(low <= line <= high for line in notches))
    ]
    if cut:
        warn(f"the cleaning's filter takes power from {listing(cut)}; change --clean or the frequencies")
