"""The pages of `corticothalamic-fit`: stepping through fits, the explorer, chains, and the whole track."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import panel as pn
import xarray as xr
from bokeh.events import MouseMove, Tap
from bokeh.models import ColumnDataSource

from ephyslake.analyses.workflows.corticothalamic_fit import kernels
from ephyslake.analyses.workflows.corticothalamic_fit.fields import FITTED
from ephyslake.analyses.workflows.corticothalamic_fit.model import LOOPS, LOWER, PARAMETERS, UPPER, with_loops
from ephyslake.analyses.workflows.corticothalamic_fit.target import Target, is_viable
from ephyslake.analyses.workflows.corticothalamic_fit.tracking import replay
from ephyslake.dashboards.parts import look
from ephyslake.dashboards.parts.messages import note_html
from ephyslake.dashboards.parts.palette import GREY
from ephyslake.dashboards.parts.panes import figures_pane, html_pane, plot_pane
from ephyslake.dashboards.parts.text import escape
from ephyslake.dashboards.parts.timeline import TimeAxis
from ephyslake.dashboards.results.corticothalamic_fit import fit_plots, live_plots, state_space
from ephyslake.dashboards.results.corticothalamic_fit.common import (
    centres,
    channel_menu,
    channel_names,
    time_span,
)

_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}
_TRAIL = 100
_AVERAGE = 60


class _Page(ABC):
    """A choice of channel and of one of its fits."""

    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.channel = result, channel_menu(result)
        self.track = result.sel(channel=self.channel.value).compute()
        first = int(np.argmax(self.track["status"].values == FITTED))
        self.last = result.sizes["time"] - 1
        self.position = pn.widgets.IntSlider(
            label="Fit", start=0, end=max(1, self.last), value=first, **_WIDE
        )
        self.channel.param.watch(self._on_channel, "value")
        self.position.param.watch(lambda event: self.show(), "value")

    @property
    def index(self) -> int:
        return int(min(self.position.value or 0, self.last))

    @property
    def fit(self) -> xr.Dataset:
        return self.track.isel(time=self.index)

    def _on_channel(self, event: Any) -> None:
        self.track = self.result.sel(channel=self.channel.value).compute()
        self.show()

    @classmethod
    def panel_of(cls, result: xr.Dataset) -> Any:
        return cls(result).panel()

    @abstractmethod
    def panel(self) -> Any:
        """The page's layout."""

    @abstractmethod
    def show(self) -> None:
        """Draw the chosen channel and fit."""


def _turn_slider(tent: state_space.Tent) -> Any:
    slider = pn.widgets.IntSlider(
        label="Turn (degrees)", start=-180, end=180, step=5, value=int(tent.turn), width=200
    )
    slider.param.watch(pn.io.hold()(lambda event: tent.rotate(event.new)), "value")
    return slider


class Viewer(_Page):
    """Each fit in its state space, over its data, and with its marginals."""

    def __init__(self, result: xr.Dataset) -> None:
        super().__init__(result)
        others = {"none": ""} | {f"channel {name}": name for name in channel_names(result)}
        self.other = pn.widgets.Select(label="Second track", options=others, width=150)
        self.player = pn.widgets.Player(
            start=0,
            end=self.position.end,
            value=self.index,
            interval=700,
            width=260,
            height=70,
            show_value=False,
            show_loop_controls=False,
            visible_buttons=["previous", "pause", "play", "next"],
        )
        self.scrub = pn.widgets.Checkbox(label="Follow the pointer", align="center")
        self.tent, self.timeline = state_space.Tent(400), pn.pane.Bokeh(**_WIDE)
        self.spectrum = live_plots.FitPlot(self.fit, "second track" if len(others) > 2 else "", height=400)
        self.marginals = live_plots.Marginals(self.fit)
        self.player.link(self.position, value="value", bidirectional=True)
        self.other.param.watch(lambda event: self.show(), "value")
        self._charted = None
        self.show()

    def panel(self) -> Any:
        choices = [self.channel, self.player, self.scrub]
        if len(self.other.options) > 2:
            choices.insert(1, self.other)
        return pn.Column(
            pn.Row(*choices, _turn_slider(self.tent), **_WIDE),
            self.timeline,
            pn.Row(plot_pane(self.tent.plot), plot_pane(self.spectrum.plot), **_WIDE),
            html_pane(
                "Each quantity's marginal distribution, with the fit in red. A dashed curve is a prior."
            ),
            plot_pane(self.marginals.layout),
            **_WIDE,
        )

    def _go_to(self, event: Any) -> None:
        if event.x is not None and (isinstance(event, Tap) or self.scrub.value):
            self.position.value = int(np.argmin(np.abs(centres(self.track) - event.x * self.axis.seconds)))

    @pn.io.hold()
    def show(self) -> None:
        if self._charted != self.channel.value:
            self._charted, self.axis = self.channel.value, TimeAxis(*time_span(self.track))
            chart = live_plots.chisq_course(self.track, self.axis)
            chart.on_event(Tap, self._go_to)
            chart.on_event(MouseMove, self._go_to)
            self.timeline.object = chart
        fit, index, other = self.fit, self.index, self.other.value
        self.axis.point_at(float(centres(fit)))
        second = self.result["fitted"].sel(channel=other).isel(time=index).values if other else np.nan
        self.spectrum.show(fit, second)
        self.marginals.show(fit)
        points, samples = state_space.path_of(self.track), np.empty((0, 3))
        if fit["status"] == FITTED:
            self.tent.boundary(float(fit["Alpha"]), float(fit["Beta"]), float(fit["t0"]))
            kept = replay(self.track, index)["samples"].sel(step=slice(0, None), quantity=list(LOOPS))
            samples = kept.values.reshape(-1, 3)
        self.tent.cloud(samples)
        self.tent.trail(points[max(0, index - _TRAIL) : index + 1])
        self.tent.mark(points[index])
        values = ", ".join(f"{name} = {value:.2f}" for name, value in zip(LOOPS, points[index], strict=True))
        self.tent.plot.title.text = values if np.isfinite(points[index]).all() else "No fit"


class Explorer(_Page):
    """A slider for each parameter, and the spectrum that they give."""

    def __init__(self, result: xr.Dataset) -> None:
        super().__init__(result)
        self.sliders = {
            name: pn.widgets.FloatSlider(
                label=fit_plots.label(name),
                start=low,
                end=high,
                step=(high - low) / 2000,
                format="0.0[000]",
                width=240,
            )
            for name, low, high in zip(PARAMETERS, LOWER.tolist(), UPPER.tolist(), strict=True)
        }
        self.reset = pn.widgets.Button(label="Back to the fit", on_click=lambda event: self.show())
        self.tent, self.spectrum = state_space.Tent(480), live_plots.FitPlot(self.fit, "sliders", height=480)
        self.guides = ColumnDataSource({"hz": [], "text": [], "y": []})
        self.spectrum.plot.vspan(x="hz", source=self.guides, line_color=GREY, line_dash="dotted")
        self.spectrum.plot.text(
            "hz", "y", "text", source=self.guides, text_font_size="11px", anchor="top_right", x_offset=-2
        )
        self._setting = False
        for slider in self.sliders.values():
            slider.param.watch(lambda event: None if self._setting else self.explore(), "value")
        self.show()

    def panel(self) -> Any:
        return pn.Column(
            pn.Row(self.channel, self.position, _turn_slider(self.tent), **_WIDE),
            pn.Row(
                pn.Column(*self.sliders.values(), self.reset),
                plot_pane(self.spectrum.plot),
                plot_pane(self.tent.plot),
                **_WIDE,
            ),
            **_WIDE,
        )

    def show(self) -> None:
        self._setting = True
        for name, slider in self.sliders.items():
            if np.isfinite(value := float(self.fit[name])):
                slider.value = value
        self._setting = False
        self.explore()

    @pn.io.hold()
    def explore(self) -> None:
        fit, point = self.fit, np.array([slider.value for slider in self.sliders.values()], np.float64)
        target, viable = Target(fit["frequency"].values, fit["spectrum"].values), is_viable(point)
        self.spectrum.show(fit, target.fitted(point) if viable and target.is_usable else np.nan)
        if not viable:
            self.spectrum.plot.title.text = (
                "Unstable" if kernels.is_allowed(point) else "Outside the allowed range"
            )
        elif target.is_usable:
            self.spectrum.plot.title.text = (
                f"χ² = {target.chisq(point):.3g} (the fit: {float(fit['chisq']):.3g})"
            )
        alpha, beta, t0 = point[5:8]
        rhythm = 1 / (t0 + 1 / alpha + 1 / beta)
        top = np.fmax.reduce(self.spectrum.source.data["data"])
        self.guides.data = {
            "hz": [rhythm, 2 * rhythm, 3 * rhythm, np.sqrt(alpha * beta) / (2 * np.pi)],
            "text": ["fα", "2fα", "3fα", "spindle"],
            "y": [top, top, top, top / 1.8],
        }
        loops = with_loops(point)[len(PARAMETERS) :]
        self.tent.boundary(alpha, beta, t0)
        self.tent.mark(loops, viable)
        self.tent.plot.title.text = ", ".join(
            f"{name} = {x:.2f}" for name, x in zip(LOOPS, loops, strict=True)
        )


class Chains(_Page):
    """One fit's chains, run again from their seed."""

    def __init__(self, result: xr.Dataset) -> None:
        super().__init__(result)
        self.body = pn.Column(**_WIDE)
        self.show()

    def panel(self) -> Any:
        # Drawing takes a moment, so wait until the slider is let go.
        slider = self.position.clone()
        slider.link(self.position, value_throttled="value")
        return pn.Column(pn.Row(self.channel, slider, **_WIDE), self.body, **_WIDE)

    def show(self) -> None:
        if self.fit["status"] != FITTED:
            self.body.objects = [html_pane(note_html(fit_plots.fit_title(self.fit)))]
            return
        fit = replay(self.track, self.index)
        title = f"{fit_plots.fit_title(self.fit)}, acceptance {float(fit['acceptance']):.0%}"
        self.body.objects = [html_pane(escape(title)), figures_pane(fit_plots.chain_figures(fit))]


class WholeTrack(_Page):
    """The state space and all twelve time courses."""

    def __init__(self, result: xr.Dataset) -> None:
        super().__init__(result)
        self.kind = pn.widgets.Select(label="Flat views", options=list(state_space.STYLES), width=170)
        self.average = pn.widgets.Checkbox(label=f"Average over {_AVERAGE} fits", align="center")
        self.by_stage = pn.widgets.Checkbox(label="Time courses in stage colours", value=True, align="center")
        self.turn = pn.widgets.IntInput(label="Turn (degrees)", value=20, step=15, width=110)
        self.body = pn.Column(**_WIDE)
        for widget in (self.kind, self.average, self.by_stage, self.turn):
            widget.param.watch(lambda event: self.show(), "value")
        self.show()

    def panel(self) -> Any:
        return pn.Column(
            pn.Row(self.channel, self.kind, self.turn, self.average, self.by_stage), self.body, **_WIDE
        )

    def show(self) -> None:
        track, average = self.track, _AVERAGE if self.average.value else 1
        if not (track["status"] == FITTED).any():
            self.body.objects = [html_pane(note_html("No spectrum of this channel could be fitted."))]
            return
        courses = fit_plots.time_courses(
            track, fit_plots.LOOPS_FIRST, by_stage=self.by_stage.value, average=average
        )
        figures = {
            "The path and the stability boundary": state_space.path_in_tent(
                track, average, self.turn.value or 0
            ),
            "The path from three sides": state_space.planes(track, self.kind.value, average),
            "Time courses: fits as dots, means of the samples in grey": look.panels(courses, 3),
        }
        self.body.objects = [figures_pane(figures)]


PAGES: dict[str, type[_Page]] = {
    "Fits": Viewer,
    "Explorer": Explorer,
    "Chains": Chains,
    "Whole track": WholeTrack,
}
