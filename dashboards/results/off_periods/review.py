"""One recording's result under review: what its pages share, and how a choice is stored."""

import asyncio
import json
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import panel as pn
import xarray as xr

from ephyslake.dashboards.parts.messages import explain, note_html, problem_html
from ephyslake.dashboards.parts.panes import figures_pane
from ephyslake.dashboards.results.off_periods import statistics
from ephyslake.dashboards.results.off_periods.draft import Draft
from ephyslake.flows.analysis.analyze import analyze
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import InputError

_BOTH = "Both"


class Review:
    """A stored choice replaces `result`."""

    def __init__(self, store: LakeStore, result: xr.Dataset, read_only: bool) -> None:
        self.store, self.result, self.read_only = store, result, read_only
        self.id: str = result.attrs["recording"]
        self._busy = False

    @cached_property
    def draft(self) -> Draft:
        """Kept here, so that thresholds that are not stored yet outlast a look at another page."""
        return Draft(self.result)

    @property
    def parameters(self) -> dict[str, Any]:
        """Of the whole chain, with metadata columns filled in."""
        return dict(json.loads(self.result.attrs["parameters"]))

    async def store_choice(
        self, attachment: str, by_channel: Mapping[str, Any], overriding: Collection[str], message: Any
    ) -> bool:
        """Store, and analyse again without the parameters that would override the choice."""
        if self._busy:
            return False
        self._busy, message.object = True, note_html("Storing, and analysing again…")
        try:
            self.result = await asyncio.to_thread(self._store, attachment, by_channel, overriding)
        except Exception as error:
            message.object = problem_html(explain(error))
            return False
        finally:
            self._busy = False
        return True

    def _store(
        self, attachment: str, by_channel: Mapping[str, Any], overriding: Collection[str]
    ) -> xr.Dataset:
        if self.read_only:
            raise InputError("the lake is served read-only; serve it without --read-only to store this")
        name, parameters = self.result.attrs["analysis"], self.parameters
        # As it was asked for, with its {column} templates, so that it stays in its set of results.
        asked = next(
            (
                entry
                for entry in reversed(self.store.results(name))
                if list(entry.recordings) == [self.id] and entry.parameters == parameters
            ),
            None,
        )
        if asked is None:
            raise InputError(f"the lake no longer holds this {name} result; run the analysis again")
        request = {key: asked.request[key] for key in asked.changed if key not in overriding}
        self.store.annotate(self.id, attachments={attachment: lambda old: {**(old or {}), **by_channel}})
        done = analyze(self.store, name, request, recordings=[self.id])
        if done.run.failures:
            raise InputError(f"it was stored, but {name} failed: {done.run.failures[0].message}")
        return done.open(single=True)


def statistics_page(review: Review) -> Any:
    statistic = pn.widgets.RadioButtonGroup(options=statistics.available(review.result))
    versions = [statistics.ADJUSTED, statistics.ORIGINAL]
    version = pn.widgets.RadioButtonGroup(options=[_BOTH, *versions], margin=(5, 40))
    plot = pn.Column(sizing_mode="stretch_width")

    def draw(*changes: Any) -> None:
        version.visible = curated = statistics.is_curated(review.result)
        chosen = versions[::-1] if version.value == _BOTH else [version.value]
        shown = chosen if curated else [statistics.ORIGINAL]
        figure = statistics.statistic_plot(review.result, statistic.value, shown)
        plot.objects = [figures_pane({statistic.value: figure})]

    for widget in (statistic, version):
        widget.param.watch(draw, "value")
    draw()
    return pn.Column(pn.Row(statistic, version), plot, sizing_mode="stretch_width")
