"""The scroll view: OFF samples in red, and the two thresholds, which can be stored or discarded."""

from functools import partial
from typing import Any

import panel as pn

from ephyslake.analyses.signal.runs import run_lengths, run_of
from ephyslake.analyses.workflows.off_periods.curation import THRESHOLD_NAMES
from ephyslake.analyses.workflows.off_periods.lfp import Lfp, filtered_recording, pair_channels
from ephyslake.analyses.workflows.off_periods.step import THRESHOLDS
from ephyslake.analyses.workflows.off_periods.tables import table_runs
from ephyslake.dashboards.parts import palette
from ephyslake.dashboards.parts.messages import note_html
from ephyslake.dashboards.parts.panes import html_pane
from ephyslake.dashboards.parts.text import escape, html_table
from ephyslake.dashboards.results.off_periods.live import DurationHistogram, OnsetAverage
from ephyslake.dashboards.results.off_periods.review import Review
from ephyslake.dashboards.results.off_periods.statistics import ADJUSTED, COLOURS, ORIGINAL
from ephyslake.dashboards.traces.viewer import TraceViewer

ALL = "All channels"
_HYPNOGRAM, _AVERAGE = "Hypnogram", "Average LFP"
_SIDE_PX = 300
_SLIDERS = ("1. Join gaps shorter than (ms)", "2. Keep periods longer than (ms)")
_STATES = {
    **dict.fromkeys(["W", "W-artifact", "MT", "MA"], ("WAKE", palette.stage_colour("W"))),
    **dict.fromkeys(["NREM", "NREM-artifact"], ("NREM", palette.stage_colour("NREM"))),
    **dict.fromkeys(["REM", "REM-artifact"], ("REM", palette.stage_colour("REM"))),
}


class Scroll:
    def __init__(self, review: Review) -> None:
        result = review.result
        self.review, self.draft = review, review.draft
        self.epoch_s = float(result.attrs["epoch_s"])
        self.bouts, self.states = table_runs(result, "bout"), result["bout_state"].values
        self.lfp: dict[str, Lfp] = {}
        self.viewer = self._viewer()
        names = self.draft.names
        side: dict[str, Any] = {"width": _SIDE_PX - 20, "margin": (3, 10)}
        alike = len(set(self.draft.thresholds.values())) == 1
        self.scope = pn.widgets.Select(
            label="Sliders act on", options=[ALL, *names], value=ALL if alike else names[0], **side
        )
        self.sliders = [
            pn.widgets.EditableFloatSlider(
                label=label,
                start=0,
                end=250,
                fixed_start=0,
                step=1,
                format="0.[00]",
                css_classes=[key],
                **side,
            )
            for key, label in zip(THRESHOLD_NAMES, _SLIDERS, strict=True)
        ]
        self.channel = pn.widgets.Select(label="Histograms and average of", options=names, **side)
        self.top = pn.widgets.Select(
            label="Top panel", options=[_HYPNOGRAM, _AVERAGE] if self.lfp else [_HYPNOGRAM], width=130
        )
        self.histograms = [DurationHistogram(kind, self.draft.clock.sfreq, 135) for kind in ("OFF", "ON")]
        self.average = OnsetAverage(height=190)
        self.top_choices = {
            _HYPNOGRAM: self.viewer.strip if self.viewer else pn.Spacer(),
            _AVERAGE: pn.pane.Bokeh(self.average.plot, margin=0),
        }
        holders = [pn.Column(pane, sizing_mode="stretch_width") for pane in self.top_choices.values()]
        self.top_panel = pn.Column(*holders, sizing_mode="stretch_width")
        self.count, self.history = (html_pane(**side) for _ in range(2))
        self.message = html_pane(margin=(0, 10))
        self.question = pn.Column(visible=False, margin=0)
        self._scope, self._setting = self.scope.value, False
        self._set_sliders()
        for position, slider in enumerate(self.sliders):
            slider.param.watch(partial(self._on_slider, position), "value")
        self.scope.param.watch(self._on_scope, "value")
        for widget in (self.channel, self.top):
            widget.param.watch(lambda event: self._redraw(traces=False), "value")
        self._show_side()
        self._show_history()

    def _viewer(self) -> TraceViewer | None:
        attrs, store, overlay = self.review.result.attrs, self.review.store, None
        if attrs["lfp"]:
            overlay = store.recording(attrs["lfp"])
            channels = pair_channels(
                overlay, self.draft.names, attrs["lfp_channels"], attrs["filter_lfp"], False
            )
            self.lfp = dict(zip(self.draft.names, channels, strict=True))
            overlay = filtered_recording(channels) if attrs["filter_lfp"] else overlay
        if "signal" not in attrs:
            return None
        first = next((runs[0, 0] for runs in self.draft.original.values() if len(runs)), 0)
        return TraceViewer(
            store.recording(attrs["signal"]),
            start=float(self.draft.clock.times(first)) // self.epoch_s * self.epoch_s,
            span=self.epoch_s,
            channels=self.draft.names,
            rows=16,
            height=max(440, 42 * min(len(self.draft.names), 16)),
            scale=300e-6,
            stems=True,
            highlight=self.draft.intervals,
            overlay=overlay,
            overlay_names={name: channel.signal.names[0] for name, channel in self.lfp.items()},
            overlay_scale=1400e-6,
        )

    def panel(self) -> Any:
        store = pn.widgets.Button(label="Store", color="primary", width=135, disabled=self.review.read_only)
        discard = pn.widgets.Button(label="Discard", width=135, margin=(5, 0))
        store.on_click(self.store)
        discard.on_click(lambda event: self.reset(self.draft.stored))
        reset, keep = (
            pn.widgets.Button(label="Reset to 0", color="warning"),
            pn.widgets.Button(label="Cancel"),
        )
        reset.on_click(lambda event: self.reset(dict.fromkeys(self.draft.names, (0.0, 0.0))))
        keep.on_click(lambda event: setattr(self.scope, "value", self._scope))
        text = note_html("Going back to all channels resets every threshold to 0.")
        self.question.objects = [html_pane(text, width=_SIDE_PX - 20), pn.Row(reset, keep)]
        rule = "A gap of exactly the first value is not joined; a period of exactly the second is removed."
        side = pn.Column(
            self.scope,
            self.question,
            *self.sliders,
            html_pane(f'<div class="note">{rule}</div>', margin=(0, 10)),
            pn.Row(store, discard),
            self.channel,
            self.count,
            *(pn.pane.Bokeh(histogram.plot, margin=0) for histogram in self.histograms),
            self.history,
            width=_SIDE_PX,
        )
        if self.viewer is None:
            note = "This study was imported without its samples, so there are no traces to show."
            main = [html_pane(note_html(note)), self.top, self.top_panel]
        else:
            main = [self._toolbar(self.viewer), self.top_panel, self.viewer.message, self.viewer.plot]
        return pn.Row(
            pn.Column(self.message, *main, sizing_mode="stretch_width"), side, sizing_mode="stretch_width"
        )

    def _toolbar(self, viewer: TraceViewer) -> Any:
        start = pn.widgets.FloatInput(label="Start (s)", step=self.epoch_s, format="0.[000]", width=100)
        state = html_pane(width=130, align="end", css_classes=["off-state"])

        def follow(*changes: Any) -> None:
            start.value = viewer.start
            bout = run_of(self.bouts, self.draft.clock.first_from(viewer.start))
            word, colour = _STATES.get(str(self.states[bout]), ("unscored", palette.GREY))
            state.object = f'<b style="font-size:24px;color:{colour}">{word}</b>'

        def go(seconds: float | None) -> None:
            if seconds is not None and seconds != viewer.start:
                viewer.start = (seconds + 1e-6) // self.epoch_s * self.epoch_s
            follow()

        def button(label: str, act: Any) -> Any:
            return pn.widgets.Button(
                label=label, on_click=lambda event: act(), width=38, align="end", margin=(5, 2)
            )

        def scale(label: str, name: str) -> Any:
            """The box shows half a lane in µV; the viewer takes a whole one in volts."""
            box = pn.widgets.FloatInput(
                label=label, value=round(getattr(viewer, name) * 5e5), start=1, step=50, width=90
            )
            box.param.watch(lambda event: setattr(viewer, name, (event.new or 1) / 5e5), "value")
            return box

        follow()
        viewer.param.watch(follow, "start")
        start.param.watch(lambda event: go(event.new), "value")
        colours = "OFF periods are red." + (" The LFP is blue." if self.lfp else "")
        paging = [button("▲", lambda: viewer.obey("previous")), button("▼", lambda: viewer.obey("next"))]
        return pn.Row(
            start,
            button("◀", lambda: go(viewer.start - self.epoch_s)),
            button("▶", lambda: go(viewer.start + self.epoch_s)),
            state,
            scale("MUA ± (µV)", "scale"),
            *([scale("LFP ± (µV)", "overlay_scale"), self.top] if self.lfp else []),
            *(paging if len(self.draft.names) > viewer.rows else []),
            html_pane(f'<span class="note">{colours}</span>', width=130, align="end"),
        )

    def _acted_on(self) -> list[str]:
        return self.draft.names if self._scope == ALL else [self._scope]

    def _set_sliders(self) -> None:
        self._setting = True
        for slider, value in zip(self.sliders, self.draft.thresholds[self._acted_on()[0]], strict=True):
            slider.param.update(value=value, end=max(250, value))
        self._setting = False

    def _on_slider(self, position: int, event: Any) -> None:
        if self._setting or event.new is None:
            return
        for name in self._acted_on():
            gap, shortest = self.draft.thresholds[name]
            self.draft.thresholds[name] = (
                (gap, float(event.new)) if position else (float(event.new), shortest)
            )
        self._redraw()

    def _on_scope(self, event: Any) -> None:
        self.question.visible = event.new == ALL != self._scope
        if event.new != ALL:
            self._scope = self.channel.value = event.new
            self._set_sliders()

    def reset(self, thresholds: dict[str, tuple[float, float]]) -> None:
        self.draft.thresholds = dict(thresholds)
        self._scope = ALL if len(set(thresholds.values())) == 1 else self.channel.value
        self.scope.value, self.question.visible = self._scope, False
        self._set_sliders()
        self._redraw()

    def _redraw(self, traces: bool = True) -> None:
        with pn.io.hold():
            if self.viewer and traces:
                self.viewer.redraw()
            self._show_side()
            self.message.object = ""

    def _show_side(self) -> None:
        draft, name = self.draft, self.channel.value
        original, adjusted = draft.original[name], draft.adjusted(name)
        self.histograms[0].show(run_lengths(original), run_lengths(adjusted))
        self.histograms[1].show(draft.gaps(name, original), draft.gaps(name, adjusted))
        self._show_count()
        for choice, holder in zip(self.top_choices, self.top_panel, strict=True):
            holder.visible = choice == self.top.value
        if self.top.value == _AVERAGE:
            means, durations, count = draft.onset_average(name, self.lfp[name])
            self.average.show(self.lfp[name].lags / self.lfp[name].signal.sfreq, means, durations)
            self.average.plot.title.text = f"{count:,} of {len(adjusted):,} periods"

    def _show_count(self) -> None:
        draft, name = self.draft, self.channel.value
        if len(draft.usable[name]):
            counts = {ORIGINAL: len(draft.original[name]), ADJUSTED: len(draft.adjusted(name))}
            text = "&ensp;".join(
                f'<span style="color:{COLOURS[version]}">■</span> {count:,} {version.lower()}'
                for version, count in counts.items()
            )
        else:
            text = escape(f"{name} failed: {self.review.result['reason'].sel(electrode=name).values}")
        if draft.thresholds != draft.stored:
            text += "&ensp;<b>not stored</b>"
        self.count.object = text

    def _show_history(self) -> None:
        def span(stored: Any, key: str) -> str:
            values = [thresholds.get(key) or 0 for thresholds in (stored or {"": {}}).values()]
            return "–".join(dict.fromkeys([f"{min(values):g}", f"{max(values):g}"]))

        changes = self.review.store.history(self.review.id, THRESHOLDS)[:-6:-1]
        rows = [
            (time[:16].replace("T", " "), *(span(v, key) for key in THRESHOLD_NAMES)) for time, v in changes
        ]
        self.history.object = html_table(["Stored (UTC)", "Join", "Keep"], rows) if rows else ""

    async def store(self, event: Any = None) -> None:
        thresholds = dict(self.draft.thresholds)
        values = {name: dict(zip(THRESHOLD_NAMES, pair, strict=True)) for name, pair in thresholds.items()}
        if await self.review.store_choice(THRESHOLDS, values, THRESHOLD_NAMES, self.message):
            self.draft.stored, count = thresholds, self.review.result.sizes["period"]
            self.message.object = note_html(
                f"Stored. The lake now has {count:,} periods; reload for the figures and the table."
            )
        # Panes only: a coroutine does not hold the document's lock, which Bokeh's own models need.
        self._show_count()
        self._show_history()
