"""From files to `Source`s. A format is a module with `sources(path, options)`, imported when it is met."""

from ephyslake.store.readers.discovery import Found, discover
from ephyslake.store.readers.opening import from_object, open_sources
from ephyslake.store.readers.options import ReadOptions

__all__ = ["Found", "ReadOptions", "discover", "from_object", "open_sources"]
