"""SpikeGLX runs: a .bin and a .meta file for each probe's band and for each further device."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from neo.rawio.spikeglxrawio import SpikeGLXRawIO, parse_spikeglx_fname

from ephyslake.store.errors import InputError, listing
from ephyslake.store.readers.annotations import Events
from ephyslake.store.readers.multistream import Session
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.rawio.adapter import buffer_groups, line_events, with_channels
from ephyslake.store.readers.rawio.handles import parsed
from ephyslake.store.readers.sessions import session_files

_LINES_A_WORD = 16


def sessions(path: Path, options: ReadOptions) -> list[Session]:
    folder = path if path.is_dir() else path.parent
    reader = parsed(SpikeGLXRawIO(str(folder)))
    described = sorted(reader.signals_info_list, key=lambda file: file["t_start"])
    names = {parse_spikeglx_fname(file["fname"])[0] for file in described}
    if len(names) > 1:
        raise InputError(f"holds the SpikeGLX runs {listing(sorted(names))}; give each a folder of its own")
    groups = []
    found: list[Events] = []
    for group in buffer_groups(reader):
        group = with_channels(group, ("XA", "MA"), type="misc")
        group = with_channels(group, ("XD", "SY"), type="stim", unit="code", gain=1.0)  # neo scales them
        words = [row for row, channel in enumerate(group.channels) if channel.label.startswith("XD")]
        for number, row in enumerate(words):
            lines = {bit: f"XD{number * _LINES_A_WORD + bit}" for bit in range(_LINES_A_WORD)}
            found += line_events(group, row, lines)
        groups.append(group)
    files = [folder, *session_files(folder, "spikeglx")]
    files += [Path(file[kind]) for file in described for kind in ("meta_file", "bin_file")]
    session = Session(format="spikeglx", groups=groups, files=files, events=found)
    if created := described[0]["meta"].get("fileCreateTime"):
        origin = datetime.fromisoformat(created) - timedelta(seconds=described[0]["t_start"])
        session = replace(session, origin=origin)
    return [session]
