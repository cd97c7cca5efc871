"""Menus that write a `clean` recipe, for the viewer and the Run page."""

from typing import Any

import panel as pn

from ephyslake.analyses.core.cleaning import PRESETS

_MONTAGES = {"default": "", "as recorded": "none", "average": "average", "bipolar": "bipolar"}
_REFERENCE = "reference="


class RecipeMenus:
    """A menu of presets and one of montages. They edit the text in `box`, and follow what is typed there."""

    def __init__(self, box: Any, **layout: Any) -> None:
        self.box = box
        self.preset = pn.widgets.Select(
            label="Cleaning", options={"none": ""} | {p: p for p in PRESETS}, **layout
        )
        self.montage = pn.widgets.Select(label="Montage", options=dict(_MONTAGES), **layout)
        self._following = False
        self._follow()
        box.param.watch(self._follow, "value")
        for menu in (self.preset, self.montage):
            menu.param.watch(self._write, "value")

    def _parts(self) -> tuple[str, str, list[str]]:
        """The text's preset, its reference, and its other fields."""
        preset, reference, others, in_reference = "", "", [], False
        for item in filter(None, map(str.strip, self.box.value.split(","))):
            if item.casefold() in PRESETS:
                preset = item.casefold()
            elif item.startswith(_REFERENCE):
                reference, in_reference = item.removeprefix(_REFERENCE), True
            elif in_reference and "=" not in item:  # as in reference=M1,M2
                reference += f"+{item}"
            elif item.casefold() != "none":
                others.append(item)
                in_reference = False
        return preset, reference, others

    def _follow(self, *changes: Any) -> None:
        preset, reference, _ = self._parts()
        typed = {} if reference in _MONTAGES.values() else {reference: reference}
        self._following = True
        try:
            self.preset.value = preset
            self.montage.param.update(options=_MONTAGES | typed, value=reference)
        finally:
            self._following = False

    def _write(self, event: Any) -> None:
        if not self._following:
            reference = _REFERENCE + self.montage.value if self.montage.value else ""
            self.box.value = ",".join(filter(None, [self.preset.value, *self._parts()[2], reference]))
