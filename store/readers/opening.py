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
from ephyslake.store.files.tables.decoding import using_encoding
from ephyslake.store.model.source import Source
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.detection import reader_name
from ephyslake.store.readers.options import ReadOptions

# Formats to which MNE exports. They cannot hold its joins and padding, except as annotations.
_EXPORTED = ("edf", "bdf", "eeglab", "brainvision")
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
    with _as_input_errors(), using_encoding(options.encoding):
        reader = importlib.import_module(f"{__package__}.{reader_name(path)}")
        sources: list[Source] = reader.sources(path, _for_reader(options))
        if path.name.startswith("sub-"):
            from ephyslake.store.readers.bids import with_sidecars

            sources = [with_sidecars(source, path) for source in sources]
        return [_finish(replace(source, files=source.files or (path,)), options) for source in sources]


def from_object(obj: Any, options: ReadOptions) -> Source:
    """Describe an MNE Raw, Epochs or Evoked, or an xarray DataArray (channel, time)."""
    from ephyslake.store.readers.objects import object_source

    return _finish(object_source(obj, _for_reader(options)), options)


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


def _for_reader(options: ReadOptions) -> ReadOptions:
    """The options as a reader gets them.

    An overruling rate also serves a file that states none, or contradicts itself.
    """
    rates = [ruling.value for ruling in options.rulings() if ruling.key == "sfreq" and not ruling.channels]
    return replace(options, sfreq=rates[-1]) if rates else options


def _finish(source: Source, options: ReadOptions) -> Source:
    """Do what every format needs: units, marked joins, `--overrule`, stages, and the warnings."""
    if not source.channels:
        return source
    from ephyslake.store.readers.marks import with_marked_segments
    from ephyslake.store.readers.overruling import overruled, warn_of_implausible, with_readable_units
    from ephyslake.store.readers.ownstages import with_stages

    source.check()
    source = with_readable_units(source, options.unit)
    if source.format in _EXPORTED:
        source = with_marked_segments(source)
    _warn_of_unused(source, options)
    source = with_stages(overruled(source, options.rulings()))
    source.check()
    warn_of_implausible(source)
    if any(channel.unit is None for channel in source.channels):
        unknown = [name for name, c in zip(source.names(), source.channels, strict=True) if c.unit is None]
        warn(f"the unit of {listing(unknown, 6)} is unknown, so values stay as stored; give it with --unit")
    return source


def _warn_of_unused(source: Source, options: ReadOptions) -> None:
    """Warn of each flag that the file made needless, unless `--overrule` has settled the matter."""
    channels, rates = source.channels, [stream.sfreq for stream in source.streams]
    ruled = {ruling.key for ruling in options.rulings()}
    sfreq, unit = options.sfreq, options.unit
    if sfreq and "sfreq" not in ruled and not any(math.isclose(rate, sfreq) for rate in rates):
        warn(
            f"--sfreq was not used: the file's header or times give {listing(f'{r:g}' for r in rates)} Hz; "
            f"if that is wrong, give --overrule sfreq={sfreq:g}"
        )
    if unit and "unit" not in ruled:
        units = {str(channel.unit) for channel in channels}
        if (volts_per_unit(unit) or unit) not in {volts_per_unit(u) or u for u in units}:
            warn(
                f"--unit was not used: the file states {listing(sorted(units))}; "
                f"if that is wrong, give --overrule unit={unit}"
            )
    for name in ("gain", "offset"):
        user_value = getattr(options, name)
        if (
            user_value is not None
            and "scale" not in ruled
            and all(getattr(c, name) != user_value for c in channels)
        ):
            warn(
                f"--{name} was not used: the file states its own scale; --overrule scale=FACTOR corrects one"
            )
    if options.channel_names and not set(options.channel_names) <= {channel.label for channel in channels}:
        warn(f"--channel-names was not used: the file names its channels ({listing(source.names(), 4)})")
