"""The viewer's widgets. Each follows the viewer's parameters, and sets them."""

import html
from collections.abc import Callable
from typing import Any

import panel as pn

from ephyslake.dashboards.parts.text import escape
from ephyslake.dashboards.traces.canvas import EPOCH_S

SIDEBAR_PX = 216
_KEYS = {
    "← →": "page (with Shift, a quarter)",
    "+ −": "zoom; 0 shows all",
    "↑ ↓": "other channels",
    "[ ]": "gain",
}


def toolbar(viewer: Any) -> Any:
    def button(text: str, command: str, width: int = 38) -> Any:
        widget = pn.widgets.Button(label=text, width=width, height=31, margin=(0, 2), align="end")
        widget.css_classes = [f"traces-{command}"]
        widget.on_click(lambda event: viewer.obey(command))
        return widget

    def number(name: str, label: str, **more: Any) -> Any:
        widget = pn.widgets.FloatInput(label=label, width=96, margin=(0, 2, 0, 14), format="0.[000]", **more)
        return _tie(viewer, name, widget)

    scored = [button("30 s", "epoch", 50), _epoch_label(viewer)] if viewer.canvas.grids else []
    position = pn.pane.HTML(align="end", margin=(0, 6, 6, 6), disable_math=True)

    def count(*changes: Any) -> None:
        position.object = f"{viewer.first + 1}–{viewer.first + len(viewer.shown)} of {len(viewer.chosen)}"

    viewer.param.watch(count, ["first", "rows", "channels", "span", "cleaned"])
    count()
    return pn.Row(
        number("start", "Start (s)"),
        button("◀", "back"),
        button("▶", "forward"),
        number("span", "Window (s)", start=0),
        button("−", "out"),
        button("+", "in"),
        button("All", "whole", 44),
        *scored,
        number("gain", "Gain", start=0.001, end=1e6, step=0.25),
        _tie(
            viewer,
            "rows",
            pn.widgets.IntInput(label="Per page", start=1, end=256, width=76, margin=(0, 2, 0, 14)),
        ),
        button("▲", "previous"),
        button("▼", "next"),
        position,
        margin=(2, 0, 6, 0),
        sizing_mode="stretch_width",
        styles={"flex-wrap": "wrap"},  # in a notebook's narrow cell
    )


def _epoch_label(viewer: Any) -> Any:
    """The number and the stage of the epoch in the middle of the window."""
    label = pn.pane.HTML(align="end", width=110, margin=(0, 0, 6, 6), disable_math=True)
    label.css_classes = ["traces-stage"]
    stages = viewer.recording.stages
    onsets, ends = stages["onset"].to_numpy(), (stages["onset"] + stages["duration"]).to_numpy()

    def follow(*changes: Any) -> None:
        centre = viewer.start + viewer.span / 2
        scored = stages["stage"][(onsets <= centre) & (centre < ends)]
        number = int((centre - onsets.min()) // EPOCH_S) + 1
        label.object = f"Epoch {number}: <b>{escape(scored.iloc[0])}</b>" if len(scored) else "Not scored"

    viewer.param.watch(follow, ["start", "span"])
    follow()
    return label


def sidebar(viewer: Any) -> Any:
    wide: dict[str, Any] = {"width": SIDEBAR_PX - 20, "margin": (2, 10, 8, 10)}
    # Unlike other widgets, this one takes its options as HTML.
    listed = {
        "options": {html.escape(name): name for name in viewer.names},
        "search_option_limit": 50,
        **wide,
    }
    picker = pn.widgets.MultiChoice(label="Show only these channels", placeholder="choose…", **listed)
    bad = pn.widgets.MultiChoice(
        label="Bad channels", placeholder="mark…", disabled=not viewer.save_bad, **listed
    )
    picker.css_classes, bad.css_classes = ["traces-channels"], ["traces-bad"]

    def offer_pairs(*changes: Any) -> None:
        names = [*viewer.names, *(viewer.cleaned.source.names() if viewer.cleaned else ())]
        picker.options = {html.escape(name): name for name in names}
        picker.value = [name for name in viewer.channels if name in names]

    viewer.param.watch(offer_pairs, "cleaned")
    offer_pairs()

    def mark(marked: list[str]) -> None:
        for name in set(marked) ^ (set(viewer.bad) & set(viewer.names)):
            viewer.mark(name, name in marked)

    filters = [
        _tie(
            viewer,
            name,
            pn.widgets.FloatInput(label=f"{label} (Hz)", placeholder="off", start=0, end=1e6, **wide),
            off=0,
        )
        for name, label in (("highpass", "High-pass"), ("lowpass", "Low-pass"), ("notch", "Notch"))
    ]
    keys = "".join(f"<b>{escape(key)}</b>&ensp;{escape(use)}<br>" for key, use in _KEYS.items())
    mouse = "Drag to pan, scroll to zoom. " + (
        "Double-click a trace to mark it bad." if viewer.save_bad else ""
    )
    return pn.Column(
        _tie(viewer, "channels", picker),
        _tie(viewer, "bad", bad, mark),
        *filters,
        pn.pane.HTML(
            f"Filters change only the display.<p>{keys}</p>{mouse}",
            styles={"color": "#52606D", "font-size": "12px", "line-height": "1.6"},
            disable_math=True,
            **wide,
        ),
        width=SIDEBAR_PX,
    )


def _tie(
    viewer: Any, name: str, widget: Any, apply: Callable[[Any], None] | None = None, off: Any = None
) -> Any:
    """`off` is the parameter's value that shows as an empty box."""

    def wanted() -> Any:
        value = getattr(viewer, name)
        if isinstance(value, list):
            return [item for item in value if item in widget.values]
        return None if value == off else round(value, 4)

    def follow(*changes: Any) -> None:
        widget.value = wanted()

    def lead(event: Any) -> None:
        value = off if event.new is None else event.new
        if event.new != wanted() and value is not None:
            apply(value) if apply else setattr(viewer, name, value)

    follow()
    viewer.param.watch(follow, name)
    widget.param.watch(lead, "value")
    return widget
