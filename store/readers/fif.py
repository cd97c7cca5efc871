"""FIF: continuous data, epochs or averages."""

import gzip
import re
import struct
from dataclasses import replace
from pathlib import Path

import mne
from mne.io.constants import FIFF

from ephyslake.store.errors import InputError, Skip
from ephyslake.store.model.source import Source
from ephyslake.store.readers.mne_objects import epochs_source, evoked_source, raw_source, reading
from ephyslake.store.readers.options import ReadOptions

_RAW_BLOCKS = {FIFF.FIFFB_RAW_DATA, FIFF.FIFFB_CONTINUOUS_DATA, FIFF.FIFFB_IAS_RAW_DATA}
_TAG = struct.Struct(">iiii")
_MAX_NAME_BYTES = 4096


def sources(path: Path, options: ReadOptions) -> list[Source]:
    blocks, files = _survey(path, options)
    with reading("cannot be read as FIF"):
        if blocks & _RAW_BLOCKS:
            opened = mne.io.read_raw_fif(path, allow_maxshield=True)
        elif FIFF.FIFFB_MNE_EPOCHS in blocks:
            opened = mne.read_epochs(path, proj=False, preload=False)
        elif FIFF.FIFFB_EVOKED in blocks:
            opened = mne.read_evokeds(path, proj=False, allow_maxshield=True)
        else:
            raise Skip("side_file", "is a FIF file without samples; ingest the raw, epochs or evoked file")
    if isinstance(opened, list):
        source = evoked_source(opened, "fif-evoked")
    elif isinstance(opened, mne.BaseEpochs):
        source = epochs_source(opened, "fif-epochs", path)
    else:
        source = raw_source(opened, "fif", as_stored=True)
    return [replace(source, files=tuple(files))]


def _survey(path: Path, options: ReadOptions) -> tuple[set[int], list[Path]]:
    """The kinds of block in the first file, and the files of a split recording.

    MNE follows any file name and any chain of tags, so both are checked before it sees them.
    """
    blocks, name = _tags(path)
    files = [path]
    while name:
        if re.search(r"[/\\]", name) and not options.follow_links:
            raise InputError(
                "continues in a file outside its own folder; if you trust it, add --follow-links"
            )
        following = files[-1].parent / name
        if following in files or not following.is_file():
            raise InputError(f"continues in {name!r}, which is missing; put that file beside it")
        files.append(following)
        name = _tags(following)[1]
    return blocks, files


def _tags(path: Path) -> tuple[set[int], str]:
    blocks, role, following, at = set(), None, "", 0
    is_packed = path.suffix.lower() == ".gz"
    size = path.stat().st_size * (1100 if is_packed else 1)
    with gzip.open(path) if is_packed else path.open("rb") as file:
        while len(head := file.read(_TAG.size)) == _TAG.size:
            kind, _, n_bytes, next_at = _TAG.unpack(head)
            if n_bytes < 0 or 0 < next_at <= at:
                raise InputError(f"is a damaged FIF file (at byte {at}); copy it again")
            if at + _TAG.size + n_bytes > size:
                raise InputError(f"is a FIF file that is cut short, at {size} bytes; copy it again")
            if kind == FIFF.FIFF_BLOCK_START:
                blocks.add(int.from_bytes(file.read(4)))
            elif kind == FIFF.FIFF_REF_ROLE:
                role = int.from_bytes(file.read(4))
            elif kind == FIFF.FIFF_REF_FILE_NAME and role != FIFF.FIFFV_ROLE_PREV_FILE:
                following = file.read(min(n_bytes, _MAX_NAME_BYTES)).decode("latin-1")
            if next_at < 0:
                return blocks, following
            at = next_at or at + _TAG.size + n_bytes
            file.seek(at)
    if not blocks & {*_RAW_BLOCKS, FIFF.FIFFB_MNE_EPOCHS, FIFF.FIFFB_EVOKED}:
        raise InputError("is a FIF file that ends before any samples; copy it again")
    return blocks, following
