"""Any other format that MNE reads."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import mne

from ephyslake.store.errors import InputError
from ephyslake.store.model.source import Source
from ephyslake.store.readers.discovery import parts_of
from ephyslake.store.readers.mne_objects import raw_source, reading
from ephyslake.store.readers.options import ReadOptions


def sources(path: Path, options: ReadOptions) -> list[Source]:
    suffix = path.suffix.lower()
    # `read_raw` does not know these endings.
    read = {".raw": mne.io.read_raw_egi} | {f".ns{n}": mne.io.read_raw_nsx for n in range(1, 7)}
    read[".data"] = partial(mne.io.read_raw_nicolet, ch_type="eeg")  # which the file does not state
    with reading("is damaged, or in no known format"):
        raw = read.get(suffix, mne.io.read_raw)(path)
    named = [Path(name) for name in raw.filenames if name is not None]
    folders = {Path(os.path.normpath(path.parent)), path.parent.resolve(), path.resolve().parent}
    for file in named:
        if not options.follow_links and not folders & set(Path(os.path.normpath(file)).parents):
            raise InputError(
                f"names {file.name!r}, outside its own folder; if you trust it, add --follow-links"
            )
    inside = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else parts_of(path)
    source = raw_source(raw, f"mne{suffix.replace('.', '-')}")
    return [replace(source, files=tuple(dict.fromkeys([path, *named, *inside])))]
