"""Pieces that several pages use."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Any

import panel as pn

from ephyslake.dashboards.pages.link import Link
from ephyslake.dashboards.parts.panes import guarded, html_pane

_SENDING_S = 0.05


def replace(place: Any, make: Callable[[], Any]) -> None:
    """Clear a layout at once, and fill it when `make` is done, so that old content never passes for new."""
    notice = html_pane("Loading…", css_classes=["busy"])
    place[:] = [notice]

    async def fill() -> None:
        await asyncio.sleep(_SENDING_S)  # lets the server send the notice before it gets busy
        if notice in place.objects:  # or a later choice has taken over
            place[:] = [guarded(make)]

    pn.state.execute(fill)


def where_box(link: Link, changed: Callable[[], None], width: int = 420) -> Any:
    box = pn.widgets.TextInput(
        label="Where",
        value=link.text("where"),
        placeholder='such as: run == 2 and subject in ["01", "02"]',
        width=width,
    )
    box.css_classes = ["where"]

    def apply(event: Any) -> None:
        link.update(where=event.new.strip())
        changed()

    box.param.watch(apply, "value")
    return box


def menu(
    link: Link,
    key: str,
    label: str,
    choices: Mapping[str, str],
    changed: Callable[[], None],
    width: int = 220,
) -> Any:
    """A menu of {value: text}, whose value is kept in the URL under `key`."""
    options: dict[str, str] = {}
    for value, text in choices.items():
        options[text if text not in options else f"{text} ({value})"] = value
    chosen = link.text(key) if link.text(key) in choices else next(iter(choices))
    widget = pn.widgets.Select(label=label, options=options, value=chosen, width=width, css_classes=[key])

    def apply(event: Any) -> None:
        link.update(**{key: event.new})
        changed()

    widget.param.watch(apply, "value")
    return widget
