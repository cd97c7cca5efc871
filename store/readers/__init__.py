"""From files to `Source`s. A format is a module with `sources(path, options)`, imported when it is met."""

from ephyslake.store.readers.discovery import FoundSource, discover
from ephyslake.store.readers.opening import from_object, open_sources
from ephyslake.store.readers.options import ReadOptions

# Raise it when a correction changes how some file is read. `ingest` then looks again at those read before.
READERS_VERSION = 2

__all__ = ["READERS_VERSION", "FoundSource", "ReadOptions", "discover", "from_object", "open_sources"]
