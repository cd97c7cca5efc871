"""The formats of acquisition systems, through neo's `rawio`.

`adapter` turns any of neo's readers into groups of channels. Each maker's module has a function `sessions`,
which opens the reader and corrects what neo gets wrong for that format.
"""

import importlib
from pathlib import Path

from ephyslake.store.files.libraries import as_input_errors, forwarding_warnings, require
from ephyslake.store.model.source import Source
from ephyslake.store.readers.multistream import session_sources
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.sessions import MAKERS, maker_of

_WAY_OUT = "check that all its files were copied whole, or export it as EDF, MAT or NWB"


def sources(path: Path, options: ReadOptions) -> list[Source]:
    maker = maker_of(path)
    assert maker is not None
    require("neo", MAKERS[maker])
    # neo's warnings speak of its own arguments and of spikes. The makers' modules give ours.
    with (
        forwarding_warnings("neo", None),
        as_input_errors("neo", f"cannot be read as {MAKERS[maker]}", _WAY_OUT),
    ):
        sessions = importlib.import_module(f"{__package__}.{maker}").sessions(path, options)
    return [source for session in sessions for source in session_sources(session, options)]
