"""Starts an analysis from a form, shows its progress, and lists past runs."""

from typing import Any

import panel as pn

from ephyslake.dashboards.descriptions import empty_lake_html
from ephyslake.dashboards.pages.fields import offers
from ephyslake.dashboards.pages.form import Form
from ephyslake.dashboards.pages.link import Link, anchor
from ephyslake.dashboards.pages.widgets import menu, where_box
from ephyslake.dashboards.parts.messages import explain, note_html, problem_html
from ephyslake.dashboards.parts.panes import guarded, html_pane
from ephyslake.dashboards.parts.text import escape, frame_html, prose
from ephyslake.dashboards.runner import Runner, Started
from ephyslake.flows.analysis.lookup import available, chain_parameters, choosing_parameters, find
from ephyslake.flows.analysis.main_fields import field_groups
from ephyslake.flows.execution.records import long_lists, read_records
from ephyslake.flows.execution.runs import STATUSES, rows_frame
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import UsageError, counted, listing

_PAST_RUNS = 30
_POLL_MS = 300
_FIELD = "p."  # before a parameter's name in the URL


def run_page(store: LakeStore, link: Link, runner: Runner) -> Any:
    history = html_pane(_history_html(store))
    if store.read_only:
        top = html_pane(note_html("This lake is served read-only, so nothing can be started here."))
    elif not store.entries():
        top = html_pane(empty_lake_html(store))
    else:
        return _RunPage(store, link, runner, history).layout
    return pn.Column(top, history, sizing_mode="stretch_width")


class _RunPage:
    def __init__(self, store: LakeStore, link: Link, runner: Runner, history: Any) -> None:
        self.store, self.link, self.runner, self.history = store, link, runner, history
        self.form = Form({}, {})
        self.chooser = menu(
            link,
            "analysis",
            "Analysis",
            {name: name for name in sorted(available(), key=lambda name: name != "band-power")},
            self._switch,
            240,
        )
        self.button = pn.widgets.Button(label="Run", color="primary", width=110, align="end")
        self.button.on_click(lambda event: self._start())
        self.selection = html_pane(align="end", margin=(0, 10, 8, 10))
        self.status = html_pane()
        self._count()
        self.fields = pn.Column(guarded(self._make_form), sizing_mode="stretch_width")
        top = pn.Row(
            self.chooser,
            where_box(link, self._count, 500),
            self.button,
            self.selection,
            sizing_mode="stretch_width",
        )
        left = pn.Column(self.status, self.fields, sizing_mode="stretch_width")
        history.param.update(sizing_mode=None, width=480)
        self.layout = pn.Column(
            top, pn.Row(left, history, sizing_mode="stretch_width"), sizing_mode="stretch_width"
        )
        if runner.latest and not runner.latest.ended:
            self._follow(runner.latest)

    def _switch(self) -> None:
        self.link.update(**{_FIELD + name: None for name in self.form.widgets})
        self.form = Form({}, {})
        self.fields[:] = [guarded(self._make_form)]

    def _make_form(self) -> Any:
        name = self.chooser.value
        choices = {key: self.link.text(_FIELD + key) for key in choosing_parameters(name)}
        try:
            fields, chosen = chain_parameters(name, choices), choices
        except UsageError:  # a mistyped step, which Run will explain
            fields, chosen = chain_parameters(name), {}
        typed = {key: self.link.text(_FIELD + key) for key in fields if self.link.texts(_FIELD + key)}
        self.form = form = Form(fields, typed, field_groups(name, chosen, fields))
        form.offer(self.offers)

        def remember(event: Any) -> None:
            changed = {key: value or "none" for key, value in form.changed().items()}
            self.link.update(**{_FIELD + key: changed.get(key) for key in fields})
            if any(event.obj is form.widgets[key] for key in choices):  # that step brings its own fields
                self.fields[:] = [guarded(self._make_form)]

        for widget in form.widgets.values():
            widget.param.watch(remember, "value")
        about = find(name).description.partition("\n\n")[0]
        hint = "Write values as after a flag. <code>{column}</code> takes one from each recording's metadata."
        intro = html_pane(f'<p>{prose(about)}</p><p class="note">{hint}</p>', margin=(0, 10, 8, 10))
        return pn.Column(intro, form.layout, sizing_mode="stretch_width")

    def _count(self) -> None:
        """Say how many recordings are selected, and offer their labels and channels."""
        try:
            entries = self.store.entries(self.link.text("where"))
            self.selection.object = f"on {counted(len(entries), 'recording')}"
        except UsageError as error:
            entries = []
            self.selection.object = f'<span class="failed">{escape(error)}</span>'
        self.offers = offers(self.store, entries)
        self.form.offer(self.offers)

    def _start(self) -> None:
        try:
            self._follow(self.runner.start(self.chooser.value, self.form.changed(), self.link.text("where")))
        except Exception as error:
            self.status.object = problem_html(explain(error))

    def _follow(self, started: Started) -> None:
        def poll() -> None:
            if not started.ended:
                self.status.object = _progress_html(started)
                return
            polling.stop()
            self.button.disabled = False
            self.status.object = _ending_html(started)
            self.history.object = _history_html(self.store)

        self.button.disabled = True
        self.status.object = _progress_html(started)
        polling = pn.state.add_periodic_callback(poll, _POLL_MS)


def _progress_html(started: Started) -> str:
    label, done, total = started.progress
    amount = f' value="{done}" max="{total}"' if done else ""
    text = f"{label}: {done} of {total}" if total else f"{started.name}: starting"
    return f'<progress{amount} style="width:240px"></progress>&emsp;{escape(text)}'


def _ending_html(started: Started) -> str:
    parts = [problem_html(started.error)] if started.error else []
    if run := started.run:
        target = {"analysis": started.name, "set": started.result_set, "where": started.where}
        see = anchor("See the results", False, page="results", **target) if started.result_set else ""
        parts.append(f"<p><b>{escape(started.name)}: {run.counts()}.</b> {see}</p>")
        parts.append(f'<p class="finding">{prose(started.finding)}</p>')
        if run.failures:
            parts.append(problem_html(listing((f"{f.recording}: {f.message}" for f in run.failures), 3)))
        parts += map(note_html, run.warnings()[:5])
    return "".join(parts) + "<hr>"


def _history_html(store: LakeStore) -> str:
    runs = sorted(read_records(store.storage, _PAST_RUNS), key=lambda run: run.started)
    items = []
    for number, run in enumerate(reversed(runs)):
        counts = run.counts()
        routine = long_lists(store.storage, run) if "skipped" in run.left_out else []
        rows = rows_frame([(run, [*run.rows, *routine])])
        summary = ", ".join(
            f'<span class="{status}">{counts[status]} {status}</span>'
            for status in STATUSES
            if status in counts
        )
        when = f'<span class="note">{escape(run.started[:16].replace("T", " "))} UTC</span>'
        head = f"{when}&ensp;<b>{escape(run.command)}</b>: {summary}"
        trouble = rows[rows["status"].isin(["failed", "skipped"])].sort_values("status", kind="stable")
        if trouble.empty:
            items.append(f"<p>{head}</p>")
        else:
            table = frame_html(trouble[["step", "recording", "status", "message"]], 100)
            opened = " open" if number < 3 and "failed" in counts else ""
            items.append(
                f'<details{opened}><summary>{head}</summary><div class="scroll">{table}</div></details>'
            )
    return "<h3>Past runs</h3>" + ("".join(items) or "<p>None yet.</p>")
