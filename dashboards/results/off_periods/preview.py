"""The preview: whether the red component covers the dense cluster, and which K to keep."""

import asyncio
from functools import partial
from typing import Any

import numpy as np
import panel as pn

from ephyslake.analyses.workflows.off_periods import saved
from ephyslake.analyses.workflows.off_periods.features import FeatureSource
from ephyslake.analyses.workflows.off_periods.mixture import K_RANGE, Mixture
from ephyslake.analyses.workflows.off_periods.scoring import read_scoring
from ephyslake.analyses.workflows.off_periods.step import COMPONENTS, MixtureParameters
from ephyslake.analyses.workflows.off_periods.training import Trained, train_channel
from ephyslake.dashboards.parts.messages import explain, note_html, problem_html
from ephyslake.dashboards.parts.panes import html_pane, plot_pane
from ephyslake.dashboards.results.off_periods.clusters import cluster_plot
from ephyslake.dashboards.results.off_periods.review import Review

_CHOOSE = "By criterion"
_SIZE_PX = 420


class Preview:
    def __init__(self, review: Review) -> None:
        self.review, self.shown_k, self._draws = review, 0, 0
        self.fitted_here = not (review.parameters.get("preset") or review.parameters.get("mixture"))
        self.channel = pn.widgets.Select(
            label="Channel", options=[str(n) for n in review.result["electrode"].values], width=160
        )
        self.k = pn.widgets.Select(label="K for a new draw", options=[_CHOOSE, *K_RANGE], width=140)
        self.keep = pn.widgets.Button(color="primary", align="end", on_click=self.keep_k)
        self.message = html_pane()
        self.plots = pn.Row()
        self.channel.param.watch(lambda event: self._show_stored(), "value")
        self._show_stored()

    def panel(self) -> Any:
        recluster = pn.widgets.Button(label="Recluster", align="end", on_click=self.recluster)
        controls = [self.k, recluster, self.keep] if self.fitted_here else []
        advice = (
            "Red, the OFF component, should cover the dense cluster near the origin. Each ellipse holds 99 %."
        )
        if not self.fitted_here:
            advice += " The mixtures are saved ones, not fitted to this recording."
        return pn.Column(
            pn.Row(self.channel, *controls),
            html_pane(advice),
            self.message,
            self.plots,
            sizing_mode="stretch_width",
        )

    def _show_stored(self) -> None:
        name, result = self.channel.value, self.review.result
        channel, model = result.sel(electrode=name), saved.from_result(result).get(name)
        outcome = Trained(
            mixture=model.mixture if model else None,
            scores=channel["criterion_score"].values,
            density=channel["preview_density"].values,
            limits=channel["preview_limits"].values,
            reason=str(channel["reason"].values),
        )
        self._show(outcome, "as stored")

    def _show(self, outcome: Trained, origin: str) -> None:
        mixture: Mixture | None = outcome.mixture
        self.message.object = (
            problem_html(f"{self.channel.value} failed: {outcome.reason}") if outcome.reason else ""
        )
        self.shown_k = len(mixture.weights) if mixture else 0
        self.keep.param.update(
            label=f"Keep K = {self.shown_k or '?'}", disabled=self.review.read_only or not mixture
        )
        off = mixture.off_component(self.review.parameters.get("compat", False)) if mixture else -1
        draw = partial(cluster_plot, limits=outcome.limits, size=_SIZE_PX, mixture=mixture, off=off)
        plots = []
        if np.isfinite(outcome.limits).all():
            plots.append(draw("NREM samples; lighter is denser", density=outcome.density))
        if plots and mixture:
            criterion = self.review.result.attrs["criterion"].title()
            how = "fixed" if np.isnan(outcome.scores).all() else f"by {criterion}"
            plots.append(draw(f"K = {self.shown_k}, {how}; {origin}"))
        self.plots.objects = [plot_pane(plot) for plot in plots]

    def _draw(self, name: str) -> Trained:
        attrs, store = self.review.result.attrs, self.review.store
        self._draws += 1
        stored = {
            key: value
            for key, value in self.review.parameters.items()
            if key in MixtureParameters.model_fields
        }
        changed = {
            "seed": attrs["seed"] + self._draws,
            "components": None if self.k.value == _CHOOSE else self.k.value,
        }
        parameters = MixtureParameters.read(stored | changed)
        signal = store.recording(attrs["signal"]).select(name)
        scoring = read_scoring(
            store.recording(self.review.id).stages, signal.clock, parameters.epoch_s, parameters.compat
        )
        trace = FeatureSource(
            signal=signal,
            half_widths=tuple(attrs["half_widths"]),
            features=parameters.features,
            compat=parameters.compat,
        )
        return train_channel(scoring, {}, parameters, trace)

    async def recluster(self, event: Any = None) -> None:
        self.message.object, self.channel.disabled = note_html("Clustering…"), True
        try:
            self._show(await asyncio.to_thread(self._draw, self.channel.value), f"new draw {self._draws}")
        except Exception as error:
            self.message.object = problem_html(explain(error))
        finally:
            self.channel.disabled = False

    async def keep_k(self, event: Any = None) -> None:
        name, k = self.channel.value, self.shown_k
        if await self.review.store_choice(COMPONENTS, {name: k}, ["components"], self.message):
            vars(self.review).pop("draft", None)  # it holds the earlier periods
            self._show_stored()
            self.message.object = note_html(
                f"Stored K = {k} for {name}, and analysed again. Reload for the figures and the table."
            )
