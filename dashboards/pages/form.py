"""A form made from an analysis's parameters."""

import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any

import panel as pn
from pydantic.fields import FieldInfo

from ephyslake.analyses.core.parameters import alternatives
from ephyslake.dashboards.pages.fields import offered_kind
from ephyslake.dashboards.parts.panes import html_pane
from ephyslake.dashboards.parts.text import escape, prose
from ephyslake.dashboards.traces.recipe import RecipeMenus

_FIELD_PX = 240


class Form:
    """Every value is text, as it would be typed after a flag, so the same rules read it."""

    def __init__(
        self,
        fields: Mapping[str, FieldInfo],
        typed: Mapping[str, str],
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """`groups` has the main fields under "". Each other group is folded, unless one of it is `typed`."""
        self.defaults = {name: _default_text(field) for name, field in fields.items()}
        self.widgets: dict[str, Any] = {}
        self._pickers: list[tuple[str, Any]] = []
        self.layout = pn.Column(sizing_mode="stretch_width")
        for step, names in (groups or {"": list(fields)}).items():
            cells = [self._cell(name, fields[name], typed.get(name, self.defaults[name])) for name in names]
            box: Any = pn.FlexBox(*cells, sizing_mode="stretch_width")
            if step:
                title = f"More for <b>{escape(step)}</b> ({len(names)})"
                box = pn.Card(
                    box,
                    header=html_pane(title, margin=(6, 0), styles={"text-align": "left"}),
                    collapsed=not typed.keys() & set(names),
                    sizing_mode="stretch_width",
                    margin=(4, 10),
                )
            self.layout.append(box)

    def offer(self, values: Mapping[str, Sequence[str]]) -> None:
        """Fill the menus under the fields that take a `channel`, a `label`, a `column` or a `variable`."""
        for kind, picker in self._pickers:
            options = {f"Choose a {kind}…": ""} | {value: value for value in values[kind]}
            picker.param.update(options=options, visible=bool(values[kind]))

    def _cell(self, name: str, field: FieldInfo, value: str) -> Any:
        sized: dict[str, Any] = {"width": _FIELD_PX, "margin": (0, 10)}
        common = sized | {"label": name, "css_classes": [f"field-{name}"]}
        if choices := _choices(field.annotation):
            options = {text or "none": text for text in [*choices, self.defaults[name], value]}
            widget: Any = pn.widgets.Select(options=options, value=value, **common)
        else:
            hint = "required" if field.is_required() else "none"
            widget = pn.widgets.TextInput(value=value, placeholder=hint, **common)
        self.widgets[name] = widget
        about = f'<span class="note">{prose(field.description or "")}</span>'
        note = html_pane(about, width=_FIELD_PX, margin=(2, 10, 12, 10))
        if name == "clean" and not choices:
            menus = RecipeMenus(widget, **sized)
            widget.width = 2 * _FIELD_PX + 20
            note.width = widget.width
            return pn.Column(pn.Row(menus.preset, menus.montage), widget, note)
        if not choices and (kind := offered_kind(name)):
            return pn.Column(widget, self._picker(name, field, kind), note)
        return pn.Column(widget, note)

    def _picker(self, name: str, field: FieldInfo, kind: str) -> Any:
        """A menu whose choice replaces the field's default, and is added to a list that was typed."""
        box = self.widgets[name]
        picker = pn.widgets.Select(options=[""], width=_FIELD_PX, margin=(3, 10, 0, 10), visible=False)
        picker.css_classes = [f"offer-{name}"]
        is_list = any(typing.get_origin(one) in (tuple, list) for one in alternatives(field.annotation))

        def add(event: Any) -> None:
            if not event.new:
                return
            keep = is_list and box.value != self.defaults[name]
            items = [item.strip() for item in box.value.split(",")] if keep else []
            box.value = ", ".join(dict.fromkeys(filter(None, [*items, event.new])))
            picker.value = ""

        picker.param.watch(add, "value")
        self._pickers.append((kind, picker))
        return picker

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
        separator = "; " if any(isinstance(item, tuple | list) for item in value) else ", "
        return separator.join("none" if item is None else as_text(item) for item in value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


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
