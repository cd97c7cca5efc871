"""The parts of a `Source` that several formats build alike."""

import os
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.channel_types import channel_types
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import MAX_CHANNELS, Channel, Source
from ephyslake.store.readers.blocks import Samples, SamplesReader
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.timing import stream_of

HEAD_RADIUS_M = 0.095
METRES_PER = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001}


def one_stream(
    format: str, channels: Sequence[Channel], samples: Samples, clock: Clock, **more: Any
) -> Source:
    return Source(
        format=format,
        channels=tuple(channels),
        streams=(stream_of(samples, clock),),
        read=SamplesReader((samples,)),
        segment_onsets=clock.onsets,
        **more,
    )


def check_width(count: int) -> None:
    if not 0 < count <= MAX_CHANNELS:
        raise InputError(f"has {count} channels, but must have 1 to {MAX_CHANNELS}; check its header or axes")


def given_labels(count: int, options: ReadOptions, default: Sequence[str] = ()) -> list[str]:
    """Labels for a file that names no channels: the user's names, else `default`, else numbers from 1."""
    check_width(count)
    if options.channel_names and len(options.channel_names) != count:
        raise InputError(f"has {count} channels, but --channel-names gives {len(options.channel_names)}")
    return list(options.channel_names or default or map(str, range(1, count + 1)))


def plain_channels(
    labels: Sequence[str], units: Sequence[str | None] | str | None, options: ReadOptions
) -> list[Channel]:
    """Channels of a format that states no scale."""
    each = [units] * len(labels) if units is None or isinstance(units, str) else units
    return [
        Channel(
            label=label, unit=unit or None, gain=options.gain or 1.0, offset=options.offset or 0.0, type=kind
        )
        for label, unit, kind in zip(labels, each, channel_types(list(labels)), strict=True)
    ]


def electrodes(names: Sequence[str], points: ArrayLike, frame: str) -> dict[str, Any]:
    """The attachment for positions in metres. One at the origin is unknown."""
    table = np.array(points, np.float64).reshape(len(names), 3)
    placed = np.isfinite(table).all(axis=1) & (table != 0).any(axis=1)
    if not placed.any():
        return {}
    import pandas as pd

    x, y, z = table[placed].T
    return {
        "electrodes": pd.DataFrame({"name": np.array(names)[placed], "x": x, "y": y, "z": z, "frame": frame})
    }


def from_angles(theta: ArrayLike, phi: ArrayLike, radius: ArrayLike) -> Any:
    """Points (point, 3) from spherical angles.

    They are in degrees, as in BrainVision and BESA: from the vertex, and from the right ear to the nose.
    """
    tilt, turn = np.radians(theta), np.radians(phi)
    return (np.array([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)]) * radius).T


def head_sized(points: ArrayLike) -> Any:
    """Convert positions of no stated unit to metres.

    A head's size tells a unit sphere, m, cm and mm apart.
    """
    table = np.array(points, np.float64).reshape(-1, 3)
    radii = np.linalg.norm(table, axis=1)
    if not (radii > 0).any():
        return table
    radius = np.median(radii[radii > 0])
    if radius < 0.3:  # metres
        return table
    if radius < 3:  # a unit sphere
        return table * HEAD_RADIUS_M
    if radius < 20:  # centimetres
        return table * 0.01
    return table * 0.001


def named_file(header: Path, name: str, suffixes: Sequence[str], options: ReadOptions) -> Path | None:
    """The file that a header names; else, as files get renamed, the one with the header's stem."""
    written = PureWindowsPath(name)  # takes either slash
    if written.anchor or ".." in written.parts:
        outside = header.parent / name.replace("\\", "/")
        if options.follow_links and outside.is_file():
            return outside
        if (found := beside(header, written.name)) is None:
            raise InputError(
                f"names a file outside its own folder ({written.name!r}); "
                "put that file beside it, or add --follow-links if you trust it"
            )
        warn(f"names a file outside its own folder; read the {found.name!r} beside it")
        return found
    if written.name and (found := beside(header.parent.joinpath(*written.parts), written.name)):
        return found
    for suffix in (written.suffix, *suffixes):
        if suffix and (found := beside(header, header.stem + suffix)) and found != header:
            warn(f"names {written.name!r}, which is missing; read {found.name!r} in its place")
            return found
    return None


def beside(path: Path, name: str) -> Path | None:
    """A file in the same folder, in any letter case, since Windows wrote most headers."""
    if not name or "\0" in name or not path.parent.is_dir():
        return None
    exact = path.parent / name
    if exact.is_file():
        return exact
    with os.scandir(path.parent) as entries:
        return next((Path(e.path) for e in entries if e.name.lower() == name.lower() and e.is_file()), None)
