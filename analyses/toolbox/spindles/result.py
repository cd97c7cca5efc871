"""The spindles of a recording as one Dataset, and the finding in words."""

from functools import partial

import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.cleaning.reporting import warn_of_removed
from ephyslake.analyses.signal.resampling import PASSED_SHARE
from ephyslake.analyses.signal.sleep.result import (
    density_words,
    event_dataset,
    good_channels,
    mean_over_events,
)
from ephyslake.analyses.signal.sleep.search import search
from ephyslake.analyses.signal.summaries import fewer_recordings
from ephyslake.analyses.signal.usable import open_signal
from ephyslake.analyses.toolbox.spindles.detector import MARGIN_S, detect
from ephyslake.analyses.toolbox.spindles.step import BROAD_HZ, SpindlesParameters
from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.recording import Recording

_AVERAGED = ("duration_s", "amplitude_uv", "frequency_hz")


def find_spindles(recording: Recording, parameters: SpindlesParameters, context: Context) -> xr.Dataset:
    signal = open_signal(recording, parameters.channels)
    top = parameters.sigma_hz[1]
    if top > PASSED_SHARE * signal.sfreq / 2:
        raise InputError(
            f"spindles of up to {top:g} Hz need a rate of {2 * top / PASSED_SHARE:.0f} Hz, and the channels "
            f"have {signal.sfreq:g} Hz; choose others with --channels, or lower --sigma-hz"
        )
    if BROAD_HZ[1] > signal.sfreq / 2:
        warn(f"the thresholds assume a signal up to 30 Hz, and this one ends at {signal.sfreq / 2:g} Hz")
    warn_of_removed(recording, {"the band that spindles are judged against": BROAD_HZ})
    detector = partial(detect, parameters)
    events = search(signal, recording.stages, parameters.in_stages, detector, MARGIN_S, context)
    return event_dataset(events, "spindle", _AVERAGED, recording.bad_channels)


def summary(result: xr.Dataset) -> str:
    summaries = good_channels(result)
    words = f"{density_words(summaries, 'spindle')}."
    if not summaries["n_events"].sum():
        return words
    duration, amplitude, frequency = (mean_over_events(summaries, column) for column in _AVERAGED)
    return (
        f"{words} On average {duration:.2f} s, {frequency:.1f} Hz and {amplitude:.0f} µV peak to peak"
        f"{fewer_recordings(summaries['mean_duration_s'])}."
    )
