"""The review page of `sleep-spectra`."""

from typing import Any

import numpy as np
import panel as pn
import xarray as xr
from bokeh.events import RangesUpdate, Tap
from bokeh.models import ColumnDataSource

from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.rejection import WindowMeasures, judge
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.step import SleepSpectraParameters
from ephyslake.dashboards.parts.messages import note_html
from ephyslake.dashboards.parts.palette import BLUE
from ephyslake.dashboards.parts.panes import html_pane
from ephyslake.dashboards.results.corticothalamic_fit.common import (
    block_title,
    channel_menu,
    positive,
    spectrum_plot,
)
from ephyslake.dashboards.results.corticothalamic_fit.night import Night
from ephyslake.dashboards.traces.viewer import TraceViewer
from ephyslake.store.model.recording import Recording

_LIMITS = {"amplitude_sd": "Amplitude limit (SD)", "high_frequency_sd": "30–45 Hz limit (SD)"}


class Review:
    """The night, and a cursor that shows one block's spectrum and raw trace."""

    def __init__(self, result: xr.Dataset, recording: Recording) -> None:
        self.result, self.times = result, result["time"].values
        self.channel = channel_menu(result)
        first, last = float(self.times[0]), float(self.times[-1])
        self.time = pn.widgets.FloatInput(
            label="Block start (s)", start=first, end=last, value=first, step=30, width=130
        )
        self.limits = {
            name: pn.widgets.FloatInput(label=label, value=result.attrs[name], start=0.1, step=0.5, width=150)
            for name, label in _LIMITS.items()
            if name in result.attrs and result.attrs["reject"]
        }
        self.note = html_pane(align="end")
        self.night = Night(result, self.channel.value)
        self.block = ColumnDataSource({"hz": [], "power": []})
        self.spectrum = spectrum_plot(300, lowest=float(result["frequency"][0]))
        self.spectrum.line("hz", "power", source=self.block, color=BLUE)
        self.trace = None
        if recording.source.channels:
            span = result.attrs.get("block_s", 30)
            self.trace = TraceViewer(
                recording, span=span, channels=[self.channel.value], shade=self._shade, height=300
            )

        for part in self.night.plots:
            part.on_event(Tap, self._on_tap)
        self.night.plots[0].on_event(RangesUpdate, lambda event: self.night.redraw())
        self.channel.param.watch(self._on_channel, "value")
        self.time.param.watch(self._on_time, "value")
        for widget in self.limits.values():
            widget.param.watch(self._on_limits, "value")
        self._fit_trace()
        self._on_limits()
        self._on_time()

    def panel(self) -> Any:
        wide = {"sizing_mode": "stretch_width"}
        raw = (
            pn.Column(self.trace.message, self.trace.plot, **wide)
            if self.trace
            else html_pane(note_html("These spectra were imported, so there is no raw trace."))
        )
        return pn.Column(
            pn.Row(self.channel, self.time, *self.limits.values(), self.note, **wide),
            pn.pane.Bokeh(self.night.layout, **wide),
            pn.Row(pn.Column(pn.pane.Bokeh(self.spectrum, **wide), width=460), raw, **wide),
            **wide,
        )

    def _fit_trace(self) -> None:
        """One scale for the whole night, with room for its slow waves."""
        sd = self.result["window_sd"].sel(channel=self.channel.value).values if self.trace else np.empty(0)
        if self.trace and (sd > 0).any():
            self.trace.scale = 8e-6 * float(np.percentile(sd[sd > 0], 95))

    def _shade(self, channel: str, start: float, stop: float) -> Any:
        spans = self.night.rejected_seconds(np.logical_or.reduce(list(self.night.masks.values())))
        return spans[(spans[:, 1] > start) & (spans[:, 0] < stop)]

    def _on_tap(self, event: Any) -> None:
        nearest = np.argmin(np.abs(self.night.times - event.x * self.night.axis.seconds))
        self.time.value = float(self.times[nearest])

    @pn.io.hold()
    def _on_channel(self, *_: Any) -> None:
        self.night.show(self.channel.value)
        self._fit_trace()
        self._on_limits()
        self._on_time()

    @pn.io.hold()
    def _on_time(self, *_: Any) -> None:
        position = int(np.argmin(np.abs(self.times - (self.time.value or 0))))
        count = self.night.nspec[position]
        self.block.data = {
            "hz": self.result["frequency"].values,
            "power": positive(self.night.power[position]),
        }
        clean = "" if np.isnan(count) else f", {count:.0f} clean windows"
        self.spectrum.title.text = block_title(self.result.isel(time=position)) + clean
        self.night.axis.point_at(self.night.times[position])
        if self.trace:
            self.trace.param.update(start=float(self.times[position]), channels=[self.channel.value])

    @pn.io.hold()
    def _on_limits(self, *_: Any) -> None:
        """Preview which windows other limits would reject. The stored result does not change."""
        hint = "Click the night to move the cursor. Rejected windows are shaded in the trace."
        if self.limits:
            chosen = {name: widget.value or self.result.attrs[name] for name, widget in self.limits.items()}
            one = self.result.sel(channel=[self.channel.value])
            sd, high, delta = (one[name].values for name in ("window_sd", "window_hf", "window_delta"))
            measures = WindowMeasures(
                sd, high, delta, np.zeros_like(sd), np.zeros(sd.shape, bool), np.zeros(1)
            )
            masks = judge(
                measures, SleepSpectraParameters.read(chosen | {"robust": self.result.attrs["robust"]})
            )[0]
            self.night.mark(
                self.night.masks | {rule: masks[rule][:, 0] for rule in ("amplitude", "high_frequency")}
            )
            if any(value != self.result.attrs[name] for name, value in chosen.items()):
                flags = " ".join(f"--{name.replace('_', '-')} {value:g}" for name, value in chosen.items())
                hint = f"The marks are a preview. To apply it to the spectra, analyse with {flags}"
            if self.trace:
                self.trace.redraw()
        self.note.object = note_html(hint)
