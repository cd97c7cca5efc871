"""Lab files for tests, written without the code that reads them, and the contract of every reader."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ephyslake.store.errors import collect_warnings
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import ReadOptions, open_sources


def opened(path, **options):
    """A file's only source, and its warnings as one text."""
    with collect_warnings() as messages:
        (source,) = open_sources(path, ReadOptions(**options))
    return source, "\n".join(messages)


def values_of(source):
    """The main rate's samples (channel, sample), in volts for a voltage."""
    with collect_warnings():
        signal = Recording("test", source).select()
    return signal.read(0, signal.n_samples)


def check_contract(source):
    """Any rows and samples equal those of a whole read, also after pickling and from several threads."""
    source.check()
    assert source.segment_onsets[0] == 0
    read, random = pickle.loads(pickle.dumps(source.read)), np.random.default_rng(0)
    for number, stream in enumerate(source.streams):
        width, length = len(source.rows(number)), stream.n_samples
        whole = source.read(number, range(width), 0, length)
        assert (whole.shape, whole.dtype) == ((width, length), np.dtype(stream.dtype))
        border = stream.segment_lengths[0]
        spans = [(0, 1), (length - 1, length), (length // 2,) * 2, (border - 1, min(border + 1, length))]
        spans += [sorted(random.integers(0, length + 1, 2).tolist()) for _ in range(4)]
        picks = [[0], [width - 1, 0], [0, 0], list(range(width))]
        picks += [random.permutation(width)[: random.integers(1, width + 1)].tolist() for _ in range(4)]
        with ThreadPoolExecutor(2) as pool:
            blocks = [pool.submit(read, number, rows, *span) for rows, span in zip(picks, spans, strict=True)]
        for block, rows, (start, stop) in zip(blocks, picks, spans, strict=True):
            np.testing.assert_array_equal(block.result(), whole[rows, start:stop], strict=True)


def write_edf(
    path,
    signals,
    *,
    record_s=1,
    n_records=None,
    units=None,
    annotations=None,
    kind="",
    bdf=False,
    patient="X X X X",
    physical=None,
    fields=None,
):
    """Write counts by label, as pairs or a dict, with a gain of 1 unless `physical` is a range.

    `annotations` is the raw bytes of each record's annotation signal. `fields` replaces fixed-header fields.
    """
    pairs = list(signals.items() if isinstance(signals, dict) else signals)
    n_records = n_records or (len(annotations) if annotations else 1)
    size, most = (3, 2**23 - 1) if bdf else (2, 2**15 - 1)
    columns = [
        np.asarray(counts, "<i4").view(np.uint8).reshape(-1, 4)[:, :size].reshape(n_records, -1)
        for _, counts in pairs
    ]
    labels, units = [label for label, _ in pairs], list(units or ["uV"] * len(pairs))
    if annotations:
        width = -(-max(map(len, annotations)) // size) * size + size
        columns.append(np.array(annotations, f"S{width}").view(np.uint8).reshape(n_records, width))
        labels.append("BDF Annotations" if bdf else "EDF Annotations")
        units.append("")
    n = len(labels)
    low, high = physical or (-most - 1, most)
    fixed = {
        "version": (b"\xffBIOSEMI" if bdf else "0", 8),
        "patient": (patient, 80),
        "recording": ("Startdate 02-MAR-2021 X X X", 80),
        "date": ("02.03.21", 8),
        "time": ("22.30.05", 8),
        "header_bytes": (256 * (n + 1), 8),
        "reserved": (kind or ("EDF+C" if annotations else ""), 44),
        "n_records": (n_records, 8),
        "record_s": (record_s, 8),
        "n_signals": (n, 4),
    }
    cells = [((fields or {}).get(name, value), width) for name, (value, width) in fixed.items()]
    per_signal = [labels, [""] * n, units, [low] * n, [high] * n, [-most - 1] * n, [most] * n, [""] * n]
    per_signal += [[column.shape[1] // size for column in columns], [""] * n]
    for values, width in zip(per_signal, (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        cells += [(value, width) for value in values]
    header = b"".join(
        (v if isinstance(v, bytes) else str(v).encode()).ljust(width)[:width] for v, width in cells
    )
    path.write_bytes(header + np.concatenate(columns, axis=1).tobytes())
    return path


def write_mat(path, variables, version="7"):
    """Version 4, 6 (plain), 7 or 7.3. A dict is a struct, a list a cell, a tuple of dicts a struct array."""
    if version == "7.3":
        return _write_mat73(path, variables)
    from scipy.io import savemat

    converted = {name: _for_scipy(value) for name, value in variables.items()}
    with path.open("wb") as file:
        savemat(file, converted, format="4" if version == "4" else "5", do_compression=version == "7")
    return path


def _for_scipy(value):
    if isinstance(value, dict):
        return {name: _for_scipy(item) for name, item in value.items()}
    if isinstance(value, tuple):
        rows = np.empty((1, len(value)), [(name, object) for name in value[0]])
        for number, element in enumerate(value):
            rows[0, number] = tuple(_for_scipy(item) for item in element.values())
        return rows
    if isinstance(value, list):
        cell = np.empty((1, len(value)), object)
        for number, item in enumerate(value):
            cell[0, number] = _for_scipy(item)
        return cell
    return value


MAT73_HEADER = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM"


def _write_mat73(path, variables):
    import h5py

    def references(items):
        return np.array([put(store, str(next(numbers)), item).ref for item in items], h5py.ref_dtype)[:, None]

    def put(group, name, value):
        if isinstance(value, dict | tuple):
            node, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(node, field, value[field])
                else:
                    node[field] = references([element[field] for element in value])
        elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            items = value if isinstance(value, list) else value.ravel("F")
            shape = (len(value), 1) if isinstance(value, list) else np.atleast_2d(value).T.shape
            node, kind = group.create_dataset(name, data=references(items).reshape(shape)), "cell"
        elif hasattr(value, "tocsc"):
            node, kind = group.create_group(name), "logical" if value.dtype == bool else "double"
            packed, node.attrs["MATLAB_sparse"] = value.tocsc(), np.uint64(value.shape[0])
            node["data"] = packed.data.astype("u1" if kind == "logical" else "f8")
            node["ir"], node["jc"] = packed.indices.astype("u8"), packed.indptr.astype("u8")
        else:
            is_text = isinstance(value, str)
            array = np.atleast_2d(np.frombuffer(value.encode("utf-16-le"), "<u2") if is_text else value)
            kind = (
                "char"
                if is_text
                else {"float64": "double", "float32": "single"}.get(array.dtype.name, array.dtype.name)
            )
            if array.size == 0:
                node = group.create_dataset(name, data=np.array(array.shape, "u8"))
                node.attrs["MATLAB_empty"] = np.uint8(1)
            else:
                node = group.create_dataset(
                    name, data=array.T, compression="gzip" if array.size > 1000 else None
                )
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    numbers = iter(range(1 << 30))
    with h5py.File(path, "w", userblock_size=512) as file:
        store = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(MAT73_HEADER)
    return path


def write_hdf5(path, datasets, attrs=None, **storage):
    """`attrs` is by dataset, with "/" for the file. `storage` goes to h5py for each array."""
    import h5py

    with h5py.File(path, "w") as file:
        for name, value in datasets.items():
            if isinstance(value, np.ndarray):
                file.create_dataset(name, data=value, **storage)
            else:
                file[name] = value
        for name, values in (attrs or {}).items():
            file[name].attrs.update(values)
    return path


def write_brainvision(
    path, counts, *, binary="INT_16", vectorized=False, markers=(), settings=None, big_endian=False
):
    """Counts (channel, sample) of 0.5 µV at 250 Hz. `binary=None` writes text with decimal commas."""
    common = {
        "DataFile": f"{path.stem}.eeg",
        "MarkerFile": f"{path.stem}.vmrk",
        "DataFormat": "BINARY" if binary else "ASCII",
        "DataOrientation": "VECTORIZED" if vectorized else "MULTIPLEXED",
        "NumberOfChannels": len(counts),
        "SamplingInterval": 4000,
    } | (settings or {})
    lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]"]
    lines += [f"{key}={value}" for key, value in common.items()]
    stored = counts if vectorized else counts.T
    if binary:
        lines += [
            "[Binary Infos]",
            f"BinaryFormat={binary}",
            f"UseBigEndianOrder={'YES' if big_endian else 'NO'}",
        ]
        code = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}[binary]
        path.with_suffix(".eeg").write_bytes(stored.astype((">" if big_endian else "<") + code).tobytes())
    else:
        lines += ["[ASCII Infos]", "DecimalSymbol=,", "SkipLines=1", "SkipColumns=1"]
        rows = [" ".join(["name", *(f"{value:.1f}".replace(".", ",") for value in row)]) for row in stored]
        path.with_suffix(".eeg").write_text("\n".join(["a title", *rows]), "utf-8")
    lines += ["[Channel Infos]", *(f"Ch{n}=E{n},,0.5,µV" for n in range(1, len(counts) + 1))]
    path.write_text("\r\n".join(lines), "utf-8")
    marks = [f"Mk{number}={marker}" for number, marker in enumerate(markers, 1)]
    path.with_suffix(".vmrk").write_text(
        "\n".join(["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]", *marks]), "utf-8"
    )
    return path


def write_eeglab(path, microvolts, *, sfreq=250.0, version="7", nested=True, fdt=False, **fields):
    """Samples (channel, time[, epoch]), with channels E1, E2, ...; `fields` go in the struct."""
    data = np.asarray(microvolts, np.float32)
    eeg = {
        "data": path.with_suffix(".fdt").name if fdt else data,
        "srate": sfreq,
        "nbchan": float(len(data)),
        "pnts": float(data.shape[1]),
        "trials": float(data.shape[2] if data.ndim == 3 else 1),
        "xmin": 0.0,
        "chanlocs": tuple({"labels": f"E{number + 1}"} for number in range(len(data))),
    } | fields
    if fdt:
        path.with_suffix(".fdt").write_bytes(data.astype("<f4").tobytes(order="F"))
    return write_mat(path, {"EEG": eeg} if nested else eeg, version)
