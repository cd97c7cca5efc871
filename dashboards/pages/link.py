"""The view, as it stands in the URL."""

import html
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any
from urllib.parse import urlencode

import panel as pn
from bokeh.models import CustomJS
from bokeh.models.widgets.markups import Div

from ephyslake.dashboards.parts.text import escape

# The view is replaced and not pushed, so that Back leads to the page before, not to the pan before.
_REPLACE = "history.replaceState(null, '', cb_obj.tags[0])"


def url(**view: Any) -> str:
    return "?" + urlencode({key: value for key, value in view.items() if value not in (None, "", [])}, True)


def anchor(text: object, /, current: bool = False, **view: Any) -> str:
    marked = " aria-current=page" if current else ""
    return f'<a href="{html.escape(url(**view))}"{marked}>{escape(text)}</a>'


class Link:
    """A session's query. `carrier` must be in the page; it keeps the address bar up to date."""

    def __init__(self, query: Mapping[str, Sequence[str]]) -> None:
        self._query: dict[str, Any] = {key: list(values) for key, values in query.items()}
        self.on_change: Callable[[], None] = lambda: None
        self.carrier = Div(visible=False, disable_math=True)
        self.carrier.js_on_change("tags", CustomJS(code=_REPLACE))

    def texts(self, key: str) -> list[str]:
        return list(self._query.get(key, []))

    def text(self, key: str, default: str = "") -> str:
        return next(iter(self.texts(key)), default)

    def number(self, key: str) -> float | None:
        try:
            value = float(self.text(key))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def update(self, **view: Any) -> None:
        """None, an empty text or an empty list takes a key out."""
        for key, value in view.items():
            items = value if isinstance(value, list) else [value]
            if value in (None, ""):
                items = []
            self._query[key] = [f"{item:.12g}" if isinstance(item, float) else str(item) for item in items]
        with pn.io.hold(self.carrier.document):  # Panel calls back without the lock that Bokeh asks for
            self.carrier.tags = [url(**self._query)]
        self.on_change()
