"""Notes and errors as they appear in a pane."""

import logging

from ephyslake.dashboards.parts.text import escape
from ephyslake.store.errors import EphyslakeError

_BOX = "padding:8px 12px;border-left:4px solid {};background:{};border-radius:3px;overflow-wrap:anywhere"


def explain(error: BaseException) -> str:
    """One line for the user. An error that was not raised on purpose also leaves its traceback in the log."""
    if isinstance(error, EphyslakeError):
        return str(error)
    logging.getLogger("ephyslake").error("unexpected error in a page", exc_info=error)
    return f"{type(error).__name__}: {error}"


def problem_html(text: object) -> str:
    return f'<div role="alert" style="{_BOX.format("#D55E00", "#FDF1E8")}">{escape(text)}</div>'


def note_html(text: object) -> str:
    return f'<div role="status" style="{_BOX.format("#0072B2", "#EDF5FA")}">{escape(text)}</div>'
