"""A report's cards and folded sections, for one set of results at a time."""

import base64
import io
import json
import math
import struct
from typing import Any

import pandas as pd
import xarray as xr
from bokeh.embed import json_item

from ephyslake.dashboards.findings import (
    finding_html,
    method_html,
    open_set,
    paper_methods_html,
    software_html,
    with_positions,
)
from ephyslake.dashboards.parts import paper
from ephyslake.dashboards.parts.groups import metadata_of, with_column
from ephyslake.dashboards.parts.messages import explain, note_html, problem_html
from ephyslake.dashboards.parts.render import to_bokeh
from ephyslake.dashboards.parts.text import escape
from ephyslake.dashboards.report.choosing import last_made
from ephyslake.dashboards.results import figures_of, provides
from ephyslake.flows.results.stored import ResultSet
from ephyslake.store.errors import collect_warnings, counted

_CARD_DPI = 150
_MOST_CARDS = 12  # as many as a laptop's screen holds
_HEADINGS = {
    "main": "Results",
    "parts": "Methods and data",
    "steps": "Steps behind these results",
    "earlier": "Earlier runs",
}


class Sections:
    """Collects the HTML. Figures are drawn in the order of adding, until they have taken `room` bytes."""

    def __init__(self, grouping: pd.Series | None, room: int) -> None:
        self._cards: list[str] = []
        self.methods: list[str] = []
        self.problems: list[str] = []
        self._grouping, self._room = grouping, room
        self._folds: dict[str, list[tuple[str, str, str, str]]] = {kind: [] for kind in _HEADINGS}

    def add_main(self, found: ResultSet) -> None:
        """A card with the finding beside the first figure, and a section with everything."""
        finding, figures = self._add(found, "main")
        picture = self._picture(found, *next(iter(figures.items()))) if figures else ""
        name = f'<a href="#{_place(found)}">{escape(found.name)}</a>'
        # A long finding scrolls, and would hide the warnings below it.
        warnings = finding.count('role="status"')
        flag = f' <span class="note failed">{counted(warnings, "warning")}</span>' if warnings else ""
        words = f'<div class="words">{finding}</div>'
        self._cards.append(f"<article><h3>{name}{flag} {_about(found)}</h3>{words}{picture}</article>")
        self.methods.append(f"<h3>{name} {_about(found)}</h3>{paper_methods_html(found)}")

    def add_step(self, found: ResultSet) -> None:
        self._add(found, "steps")

    def add_earlier(self, found: ResultSet) -> None:
        self._add(found, "earlier")

    def add_part(self, place: str, title: str, body: str) -> None:
        if body:
            self._folds["parts"].append((place, title, "", body))

    def cards_html(self) -> str:
        """The cards in as many columns as fit them on one screen. Any beyond that are folded."""
        if not self._cards:
            return "<p>No results yet; <code>ephyslake analyze</code> makes them.</p>"
        shown, rest = self._cards[:_MOST_CARDS], self._cards[_MOST_CARDS:]
        columns = min(3, math.ceil(len(shown) / 3))
        opening = (
            f'<div class="cards" style="--columns: {columns}; --rows: {math.ceil(len(shown) / columns)}">'
        )
        html = f"{opening}{''.join(shown)}</div>"
        if rest:
            summary = f"<summary>{counted(len(rest), 'more result')}</summary>"
            html += f"<details>{summary}{opening}{''.join(rest)}</div></details>"
        return html

    def html(self) -> str:
        """The table of contents, and the folded sections."""
        contents, folds = [], []
        for kind, heading in _HEADINGS.items():
            if not self._folds[kind]:
                continue
            links = (f'<a href="#{place}">{title}</a>' for place, title, _, _ in self._folds[kind])
            contents.append(f"<li><b>{heading}:</b> {' · '.join(links)}</li>")
            folds.append(f"<h2>{heading}</h2>")
            if kind == "earlier":
                folds.append(
                    '<p class="note">Later runs replaced these. <code>--analysis NAME</code> shows them '
                    "in full, and <code>ephyslake rm LAKE --result NAME</code> removes one.</p>"
                )
            folds += [
                f'<details id="{place}"><summary><b>{title}</b> {about}</summary>{body}</details>'
                for place, title, about, body in self._folds[kind]
            ]
        return (
            f'<h2>Contents</h2><ul class="contents">{"".join(contents)}</ul>{"".join(folds)}' if folds else ""
        )

    def _add(self, found: ResultSet, kind: str) -> tuple[str, dict[str, Any]]:
        finding, method, drawn, figures = "", "", "", {}
        try:
            with collect_warnings():  # the finding repeats those that matter
                result = open_set(found)
            finding = finding_html(result, found)
            method = f"<h3>Method</h3>{method_html(result, folded=True)}{software_html(result)}"
            if kind != "earlier" and (provides(found.name, "figures") or not found.results[0].derived):
                figures = self._figures(found, result)
                drawn = "".join(self._interactive(found, title, figure) for title, figure in figures.items())
        except Exception as error:
            finding += self._problem(found.name, error)
        about = _about(found) + (
            f' <span class="note">on {last_made(found)[:10]}</span>' if kind == "earlier" else ""
        )
        self._folds[kind].append((_place(found), escape(found.name), about, finding + drawn + method))
        return finding, figures

    def _figures(self, found: ResultSet, result: xr.Dataset) -> dict[str, Any]:
        column, metadata = None, metadata_of(result)
        if self._grouping is not None and "recording" in metadata and not found.group:
            column = str(self._grouping.name)
            if column not in metadata:  # a built-in column, or one that these recordings lack
                result = with_column(result, column, self._grouping.reindex(metadata["recording"]).to_numpy())
        return figures_of(with_positions(result, found.store), column)

    def _interactive(self, found: ResultSet, title: str, figure: Any) -> str:
        """The figure as Bokeh's data, which the page draws when its section is unfolded."""
        heading = f"<h3>{escape(title)}</h3>"
        try:
            # With no `<` left in it, no text can end the script element.
            item = json.dumps(json_item(to_bokeh(figure)), separators=(",", ":")).replace("<", "\\u003c")
        except Exception as error:
            return heading + self._problem(f"{found.name}, {title}", error)
        if len(item) > self._room:
            return heading + note_html("Left out to keep this file small; the dashboard shows it.")
        self._room -= len(item)
        return f'{heading}<div class="figure"></div><script type="application/json">{item}</script>'

    def _picture(self, found: ResultSet, title: str, figure: Any) -> str:
        """The figure as a picture, which can shrink to a card's size and needs no script."""
        file = io.BytesIO()
        try:
            with collect_warnings():
                paper.save(figure, file, "png", dpi=_CARD_DPI)
        except Exception as error:
            return self._problem(f"{found.name}, {title}", error)
        data = base64.b64encode(file.getvalue()).decode()
        self._room -= len(data)
        image = f'<img alt="{escape(title)}" title="{escape(title)}" src="data:image/png;base64,{data}">'
        width, height = struct.unpack(">II", file.getvalue()[16:24])  # where PNG keeps them
        shape = "strip" if width > 3.5 * height else ""
        return f'<a class="picture {shape}" href="#{_place(found)}">{image}</a>'

    def _problem(self, what: str, error: Exception) -> str:
        self.problems.append(f"{what} could not be drawn: {explain(error)}")
        return problem_html(self.problems[-1])


def _place(found: ResultSet) -> str:
    """The id of its section. A set's results on derived recordings have a section of their own."""
    return f"set-{found.id}-derived" if found.on_derived else f"set-{found.id}"


def _about(found: ResultSet) -> str:
    ids = found.recordings
    count = ids[0] if len(ids) == 1 else counted(len(ids), "recording")
    return f'<span class="note">{escape(count)}; {escape(found.label)}</span>'
