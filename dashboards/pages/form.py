"""A form made from an analysis's parameters."""

import types
import typing
from collections.abc import Mapping
from typing import Any

import panel as pn
from pydantic.fields import FieldInfo

from ephyslake.analyses.core.parameters import alternatives
from ephyslake.dashboards.parts.panes import html_pane
from ephyslake.dashboards.parts.text import prose

_FIELD_PX = 240


class Form:
    """Every value is text, as it would be typed after a flag, so the same rules read it."""

    def __init__(self, fields: Mapping[str, FieldInfo], given: Mapping[str, str]) -> None:
        self.defaults = {name: _default_text(field) for name, field in fields.items()}
        self.widgets: dict[str, Any] = {}
        cells = []
        for name, field in fields.items():
            value, choices = given.get(name, self.defaults[name]), _choices(field.annotation)
            common: dict[str, Any] = {
                "label": name,
                "width": _FIELD_PX,
                "margin": (0, 10),
                "css_classes": [f"field-{name}"],
            }
            if choices:
                options = {text or "none": text for text in [*choices, self.defaults[name], value]}
                self.widgets[name] = pn.widgets.Select(options=options, value=value, **common)
            else:
                hint = "required" if field.is_required() else "none"
                self.widgets[name] = pn.widgets.TextInput(value=value, placeholder=hint, **common)
            about = f'<span class="note">{prose(field.description or "")}</span>'
            note = html_pane(about, width=_FIELD_PX, margin=(2, 10, 12, 10))
            cells.append(pn.Column(self.widgets[name], note))
        self.layout = pn.FlexBox(*cells, sizing_mode="stretch_width")

    def changed(self) -> dict[str, str]:
        """Only what was changed, because steps of one chain may have different defaults for one name."""
        values = {name: widget.value.strip() for name, widget in self.widgets.items()}
        return {name: value for name, value in values.items() if value != self.defaults[name]}


def as_text(value: Any) -> str:
    """The text that `Parameters` reads back as this value."""
    if isinstance(value, Mapping):
        pairs = (
            (key, "-".join(map(as_text, v)) if isinstance(v, tuple | list) else as_text(v))
            for key, v in value.items()
        )
        return ", ".join(f"{key}={text}" for key, text in pairs)
    if isinstance(value, tuple | list):
        return ("; " if any(isinstance(item, tuple | list) for item in value) else ", ").join(
            map(as_text, value)
        )
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _default_text(field: FieldInfo) -> str:
    return "" if field.is_required() else as_text(field.get_default(call_default_factory=True))


def _choices(annotation: Any) -> list[str]:
    """Every value that the type allows, where they can be listed."""
    choices: list[Any] = []
    for kind in alternatives(annotation):
        if kind is bool:
            choices += [False, True]
        elif kind is types.NoneType:
            choices.append(None)
        elif typing.get_origin(kind) is typing.Literal:
            choices += typing.get_args(kind)
        else:
            return []
    return [as_text(choice) for choice in choices]
