"""Choose a file's reader, and finish what it returns."""

import importlib
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ephyslake.store.errors import EphyslakeError, InputError, listing, warn
from ephyslake.store.model.source import Source
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.detection import reader_name
from ephyslake.store.readers.options import ReadOptions

_NO_UNIT = ("", "?", "n/a", "unknown")
# What HDF5, zlib and NumPy raise on damaged bytes, and what a field of the wrong kind leads to.
_MALFORMED = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    RuntimeError,
    TypeError,
    ValueError,
    struct.error,
    zlib.error,
)


def open_sources(path: Path, options: ReadOptions) -> list[Source]:
    """Describe the recordings in a file or a recording's folder, reading as few samples as possible.

    Raises `InputError`, whose message leaves the path to the caller, or `Skip` for a side file.
    """
    path = Path(path).absolute()  # workers may run in another folder
    with _as_input_errors():
        reader = importlib.import_module(f"{__package__}.{reader_name(path)}")
        sources: list[Source] = reader.sources(path, options)
        if path.name.startswith("sub-"):
            from ephyslake.store.readers.bids import with_sidecars

            sources = [with_sidecars(source, path) for source in sources]
        return [_finish(replace(source, files=source.files or (path,)), options) for source in sources]


def from_object(obj: Any, options: ReadOptions) -> Source:
    """Describe an MNE Raw, Epochs or Evoked, or an xarray DataArray (channel, time)."""
    from ephyslake.store.readers.objects import object_source

    return _finish(object_source(obj, options), options)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except EphyslakeError:
        raise
    except FileNotFoundError as error:
        raise InputError("no such file or folder; check the path") from error
    except PermissionError as error:
        raise InputError("permission to read it was denied; check its owner and mode") from error
    except (OSError, *_MALFORMED) as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"cannot be read ({cause}); check that it was saved and copied whole") from error


def _finish(source: Source, options: ReadOptions) -> Source:
    if not source.channels:
        return source
    unstated = {c.unit for c in source.channels if (c.unit or "").lower() in _NO_UNIT} - {options.unit}
    if unstated:
        channels = (replace(c, unit=options.unit) if c.unit in unstated else c for c in source.channels)
        source = replace(source, channels=tuple(channels))
    from ephyslake.store.readers.annotations import with_stages

    source.check()
    source = with_stages(source)
    _warn_of_unused(source, options)
    if any(channel.unit is None for channel in source.channels):
        unknown = [name for name, c in zip(source.names(), source.channels, strict=True) if c.unit is None]
        warn(f"the unit of {listing(unknown, 6)} is unknown, so values stay as stored; give it with --unit")
    return source


def _warn_of_unused(source: Source, options: ReadOptions) -> None:
    channels, rates = source.channels, [stream.sfreq for stream in source.streams]
    if options.sfreq and not any(math.isclose(rate, options.sfreq) for rate in rates):
        warn(f"--sfreq was not used: the file states {listing(f'{rate:g}' for rate in rates)} Hz")
    if options.unit:
        units = {str(channel.unit) for channel in channels}
        if (volts_per_unit(options.unit) or options.unit) not in {volts_per_unit(u) or u for u in units}:
            warn(f"--unit was not used: the file states {listing(sorted(units))}")
    for name in ("gain", "offset"):
        given = getattr(options, name)
        if given is not None and all(getattr(channel, name) != given for channel in channels):
            warn(f"--{name} was not used: the file states its own scale")
    if options.channel_names and not set(options.channel_names) <= {channel.label for channel in channels}:
        warn(f"--channel-names was not used: the file names its channels ({listing(source.names(), 4)})")
