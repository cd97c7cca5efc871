"""A lab's own analysis: line length, a measure of how busy a trace is."""

import xarray as xr

import ephyslake


class LineLength(ephyslake.Parameters):
    channels: tuple[str, ...] | None = None
    """Channels of one rate; by default, all."""


@ephyslake.analysis("line-length")
def line_length(recording: ephyslake.Recording, parameters: LineLength) -> xr.Dataset:
    """The mean absolute slope of each channel."""
    signal = recording.signal(parameters.channels, mask_bad=True)  # lazy, and NaN in bad spans
    half_a_sample = 0.5 / signal.sfreq
    steps = [
        abs(signal.sel(time=slice(onset, onset + duration - half_a_sample)).drop_vars("time").diff("time"))
        for onset, duration in recording.segments.to_numpy()  # no step crosses a gap
    ]
    slope = xr.concat(steps, "time").mean("time") * signal.sfreq
    return xr.Dataset({"line_length": slope.assign_attrs(units=f"{signal.units}/s")})
