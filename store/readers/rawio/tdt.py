"""Tucker-Davis blocks: a folder with a .tsq index, and samples in a .tev file or in .sev files."""

from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.tdtrawio import EVTYPE_STRON, TdtRawIO

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.readers.annotations import events
from ephyslake.store.readers.labels import decode
from ephyslake.store.readers.multistream import Session
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.rawio.adapter import require_whole, stream_groups, with_channels, with_records
from ephyslake.store.readers.rawio.handles import Handle, parsed
from ephyslake.store.readers.sessions import session_files


def sessions(path: Path, options: ReadOptions) -> list[Session]:
    files = session_files(path, "tdt")
    indexes = [file for file in files if file.suffix.lower() == ".tsq"]
    if len(indexes) != 1:
        raise InputError(f"has {len(indexes)} TDT .tsq files; give each block a folder of its own")
    handle = Handle(partial(_open, indexes[0]))
    reader, groups, first_row = handle.reader, [], 0
    start = float(reader._global_t_start)
    for stream, group in enumerate(stream_groups(handle)):
        stamps = reader._sigs_index[0][first_row]["timestamp"]
        first_row += len(group.channels)
        if group.size:
            group = with_records(
                group, stamps - start, np.full(len(stamps), reader._sig_sample_per_chunk[stream])
            )
            # No unit is stated. Floats are volts unless the experiment scaled them, which whole numbers need.
            is_float = group.samples.dtype.kind == "f"
            groups.append(with_channels(group, unit="V" if is_float and not options.unit else None))
    if in_volts := [group.name for group in groups if group.channels[0].unit]:
        warn(f"TDT states no unit; took {listing(in_volts)} as volts. If they were scaled, give --unit")
    strobes = reader._tsq[0][reader._tsq[0]["evtype"] == EVTYPE_STRON]
    values = strobes["offset"].copy().view(np.float64)  # which neo shows as whole numbers
    labels = [
        f"{decode(name).rstrip('/')}/{value:.10g}"
        for name, value in zip(strobes["evname"], values, strict=True)
    ]
    found = events(strobes["timestamp"] - start, 0.0, labels)
    origin = datetime.fromtimestamp(start, UTC)
    return [Session(format="tdt", groups=groups, files=files, events=[found], origin=origin)]


def _open(index: Path) -> Any:
    """Open a TDT block with neo.

    Where only one store has .sev files, neo reads every store from them. The others need the .tev.
    """
    reader = parsed(TdtRawIO(str(index)))
    stores = dict(reader.header["signal_streams"][["id", "name"]].tolist())
    for row, stream in enumerate(reader.header["signal_channels"]["stream_id"].tolist()):
        file = Path(reader._sigs_data_buf[0][row].filename)
        if file.suffix == ".sev" and f"_{stores[stream]}_ch".lower() not in file.name.lower():
            reader._sigs_data_buf[0][row] = reader._tev_datas[0]
        size = reader._sig_sample_per_chunk[int(stream)] * reader._sig_dtype_by_group[int(stream)].itemsize
        require_whole(reader._sigs_data_buf[0][row], reader._sigs_index[0][row]["offset"] + size)
    return reader
