"""Opening the formats for which MNE's reader needs more than a path."""

import re
import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ephyslake.store.errors import InputError, warn
from ephyslake.store.readers.discovery import parts_of

_CNT_HEADER_BYTES, _CNT_CHANNEL_BYTES = 900, 75
_CNT_CHECKED_WORDS = 1 << 18


def curry(path: Path) -> Any:
    for header in parts_of(path):
        is_header = header.suffix.lower() in (".dap", ".dpa", ".dpo")
        if is_header and re.search(rb"DataSampOrder\s*=\s*CHAN", header.read_bytes()):
            raise InputError(
                "is a Curry file stored channel after channel, which MNE would read in the wrong order; "
                "save it again in Curry, sample after sample"
            )
    return mne.io.read_raw_curry(path)


def gdf(path: Path) -> Any:
    raw = mne.io.read_raw_gdf(path, stim_channel=None)  # or an analog input named Trigger would be rounded
    if len(set(raw._raw_extras[0]["n_samps"])) > 1:
        warn(f"its channels differ in rate, and MNE resampled them all to {raw.info['sfreq']:g} Hz")
        raw.load_data()  # block by block, each block's edges would ring
    return raw


def mff(path: Path) -> Any:
    import mffpy.reader

    # At every read, mffpy prints that a continuous recording has no categories.
    # Redirecting standard output would also swallow what other threads print.
    vars(mffpy.reader)["print"] = lambda *words: None
    return mne.io.read_raw_egi(path)


def neuroscan(path: Path) -> Any:
    """Open a .cnt file. Only the header's count of samples tells 16 from 32 bits, and it is often wrong."""
    with path.open("rb") as file:
        head = file.read(_CNT_HEADER_BYTES)
    (width,), (length,), (end,) = (
        struct.unpack_from(code, head, at) for code, at in (("<H", 370), ("<i", 864), ("<I", 886))
    )
    start = _CNT_HEADER_BYTES + _CNT_CHANNEL_BYTES * width
    for size in (2, 4):
        if length > 0 and end - start == width * length * size:
            return mne.io.read_raw_cnt(path, data_format=f"int{8 * size}")
    words = np.fromfile(path, "<i2", min(_CNT_CHECKED_WORDS, max(end - start, 0) // 4 * 2), offset=start)
    if len(words) == 0:
        return mne.io.read_raw_cnt(path)  # which gives the cause
    # The upper half of a 32-bit sample holds little more than its sign.
    lower, upper = np.abs(words.astype(float)).reshape(-1, 2).mean(axis=0)
    size = 4 if lower > 8 * upper else 2
    warn(
        f"its header does not show the size of a sample; took {8 * size} bits, as the values suggest. "
        "For the other size, pass a Raw from `mne.io.read_raw_cnt` to `lake.ingest`"
    )
    fits = 0 < width * length * size <= end - start
    return mne.io.read_raw_cnt(path, data_format=f"int{8 * size}", recompute_n_samples=not fits)
