"""Keeps users' text as text, whether it goes into a plot or into HTML."""

import html
import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

_MATH_OPENING = re.compile(r"\$(?=\$)|\\(?=[(\[])")
_WORD_JOINER = "\u2060"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_NAMES = {  # variables whose names do not read as words
    "erp": "amplitude",
    "psd": "power density",
    "itc": "inter-trial coherence",
    "change_db": "change from baseline",
    "mean_change_db": "change from baseline",
}
_UNITS = {"uV": "µV", "**2": "²", "^2": "²"}


def plain(text: object) -> str:
    """For titles, axes, ticks and legends, where Bokeh would typeset `$$…$$`, `\\(…\\)` and `\\[…\\]`."""
    return _MATH_OPENING.sub(lambda match: match[0] + _WORD_JOINER, str(text))


def literal(text: object) -> str:
    """For figure files: the text without what `plain` put in, and with no character that XML forbids."""
    return _UNPRINTABLE.sub("\ufffd", str(text).replace(_WORD_JOINER, ""))


def escape(text: object) -> str:
    """For HTML panes and Bokeh's Div, which also typeset."""
    return html.escape(plain(text))


def prose(text: object) -> str:
    """`escape`, with words in backquotes set as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def file_stem(title: str) -> str:
    """`Power (dB), by stage` gives `Power_dB_by_stage`."""
    return "_".join(re.findall(r"[\w+-]+", title))[:70].strip("_") or "figure"


def unit_text(unit: object) -> str:
    """A unit as it is printed; empty for a pure number."""
    text = "" if unit in (None, "1") else str(unit)
    for written, printed in _UNITS.items():
        text = text.replace(written, printed)
    return text


def axis_label(name: object, unit: object = None) -> str:
    """`band_power` and `V^2` give `Band power (V²)`."""
    words, printed = _NAMES.get(str(name), str(name).replace("_", " ")), unit_text(unit)
    return plain(words[:1].upper() + words[1:] + (f" ({printed})" if printed else ""))


def value_text(value: Any) -> str:
    """A cell or a parameter, short enough to read."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {value_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(value_text, value)) + "]"
    if value is None:
        return "none"
    if pd.isna(value):
        return ""
    if isinstance(value, float):  # a whole number may be a date or a code, and must keep every digit
        return f"{value:.15g}" if value.is_integer() else f"{value:.6g}"
    return str(value)


def duration_text(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.4g} s"
    return f"{seconds / 60:.3g} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def html_table(header: Iterable[object], rows: Iterable[Iterable[Any]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    cells = ("".join(f"<td>{escape(value_text(value))}</td>" for value in row) for row in rows)
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    return f"<table>{f'<thead><tr>{head}</tr></thead>' if head else ''}<tbody>{body}</tbody></table>"


def frame_html(frame: pd.DataFrame, most: int | None = None) -> str:
    """A table with its named index as the first column, cut after `most` rows."""
    shown = frame.reset_index() if frame.index.name and frame.index.name not in frame else frame
    table = html_table(shown.columns, shown.iloc[:most].itertuples(index=False))
    hidden = 0 if most is None else len(frame) - most
    return table + (f'<p class="note">… and {hidden} more rows</p>' if hidden > 0 else "")
