"""Small files of acquisition systems, packed by their makers' layouts without the code that reads them.

Each holds `COUNTS` at 1000 Hz. Where the format can pause, it does so after `FIRST` samples, and goes on
at `RESUMES_S`. Each writer gives the path to ingest.
"""

import json
import struct

import numpy as np
from support.vendor_files import placed

RATE, FIRST, RESUMES_S = 1000, 2048, 3.0
COUNTS = np.random.default_rng(0).integers(-999, 999, (3, 3072)).astype("<i2")
PATIENT = b"Haagse"
# An event that falls after the pause, and its sample.
EVENT_S, EVENT_SAMPLE = 3.5, FIRST + 500


def ticks(samples):
    """The time of stored samples, counted in samples."""
    return np.asarray(samples) + (np.asarray(samples) >= FIRST) * (int(RESUMES_S * RATE) - FIRST)


def _neuralynx_header(*lines):
    text = ["######## Neuralynx Data File Header", "-FileVersion 3.4", "-TimeCreated 2020/01/02 10:00:00"]
    text += ['-ApplicationName Cheetah "6.4.1 "', "-AcquisitionSystem AcqSystem1 DigitalLynxSX", *lines, ""]
    return "\r\n".join(text).encode().ljust(16_384, b"\0")


def ncs(path, counts, onsets_s, lengths=None, *, name=None, rate=RATE):
    """A record for each onset, of 512 samples unless `lengths` says otherwise. A count is -1 µV."""
    header = _neuralynx_header(
        "-FileType NCS",
        f"-SamplingFrequency {rate}",
        "-ADBitVolts 0.000001",
        f"-AcqEntName {name or path.stem}",
        f"-ADChannel {path.stem.partition('CSC')[2] or 0}",
        "-InputRange 32767",
        "-InputInverted True",
    )
    records = np.zeros(len(onsets_s), "<u8, <u4, <u4, <u4, (512,)<i2")
    records["f0"], records["f2"] = np.rint(np.multiply(onsets_s, 1e6)), rate
    records["f3"] = 512 if lengths is None else lengths
    records["f4"][np.arange(512) < records["f3"][:, None]] = counts
    path.write_bytes(header + records.tobytes())
    return path


def neuralynx_events(path, marks):
    records = [struct.pack("<6xQ2xh38x128s", round(time * 1e6), 0, text) for time, text in marks]
    path.write_bytes(_neuralynx_header("-FileType Event") + b"".join(records))


def neuralynx(folder):
    for name, row in zip(("CSC1", "CSC2", "CSC10"), COUNTS, strict=True):
        ncs(folder / f"{name}.ncs", row, 50 + ticks(np.arange(0, len(row), 512)) / RATE)
    neuralynx_events(folder / "Events.nev", [(50 + EVENT_S, b"ton\xe9\0left over")])
    (folder / "CheetahLogFile.txt").write_text("a log")
    return folder


def continuous(path, counts, stamps):
    fields = {"format": "'Open Ephys Data Format'", "version": 0.4, "date_created": "'02-Jan-2020 10:00:00'"}
    fields |= {"sampleRate": RATE, "bitVolts": 0.195}
    header = "".join(f"header.{name} = {value};\n" for name, value in fields.items()).encode().ljust(1024)
    records = np.zeros(len(stamps), "<i8, <u2, <u2, (1024,)>i2, (10,)u1")
    records["f0"], records["f1"], records["f3"] = stamps, 1024, np.reshape(counts, (-1, 1024))
    path.write_bytes(header + records.tobytes())
    return header


def openephys_continuous(folder, ending=""):
    """Twice as long as the others after its pause, since neo wants most records to follow each other."""
    counts = np.hstack([COUNTS, COUNTS[:, FIRST:]])
    for number, row in enumerate(counts, 1):
        header = continuous(
            folder / f"100_CH{number}{ending}.continuous", row, 9000 + ticks(range(0, 4096, 1024))
        )
    edges = [struct.pack("<qh4BH", 12_500 + 20 * (1 - up), 0, 3, 100, up, 1, 0) for up in (1, 0)]
    (folder / f"all_channels{ending}.events").write_bytes(header + b"".join(edges))
    (folder / "settings.xml").write_text("<SETTINGS/>")
    return folder


def openephys_binary(folder, experiment=1):
    """Version 0.6, whose timestamps are on another clock than its sample numbers."""
    recording = folder / f"experiment{experiment}/recording1"
    signals, lines = recording / "continuous/Board-100.A", recording / "events/Board-100.A/TTL"
    signals.mkdir(parents=True)
    lines.mkdir(parents=True)
    COUNTS.T.tofile(signals / "continuous.dat")
    np.save(signals / "sample_numbers.npy", 9000 + ticks(range(COUNTS.shape[1])))
    np.save(lines / "sample_numbers.npy", np.array([12_500, 12_520]))
    np.save(lines / "timestamps.npy", np.array([77.0, 77.02]))
    np.save(lines / "states.npy", np.array([2, -2], np.int16))
    channels = [{"channel_name": name, "bit_volts": 0.195, "units": "uV"} for name in ("CH1", "CH2", "ADC1")]
    structure = {
        "continuous": [{"folder_name": "Board-100.A/", "sample_rate": RATE, "channels": channels}],
        "events": [{"folder_name": "Board-100.A/TTL/", "channel_name": "TTL", "sample_rate": RATE}],
    }
    (recording / "structure.oebin").write_text(json.dumps(structure))
    return folder


def _blackrock_date():
    return struct.pack("<8H", 2020, 1, 4, 2, 10, 0, 0, 0)


def nsx(path, packets, period=30, prefix="elec"):
    """Version 2.3, from (onset in s, counts) for each packet. A count is 0.25 µV."""
    width = len(packets[0][1])
    head = struct.pack("<8s2BI16s256s2I", b"NEURALCD", 2, 3, 314 + 66 * width, b"", PATIENT, period, 30_000)
    head += _blackrock_date() + struct.pack("<I", width)
    for number in range(1, width + 1):
        scale = (-32764, 32764, -8191, 8191, b"uV")
        head += struct.pack(
            "<2sH16s2B4h16s20x", b"CC", number, f"{prefix}{number}".encode(), 1, number, *scale
        )
    with path.open("wb") as file:
        file.write(head)
        for onset, counts in packets:
            file.write(struct.pack("<B2I", 1, round(onset * 30_000), counts.shape[1]) + counts.T.tobytes())
    return path


def blackrock_events(path, marks):
    head = struct.pack("<8s2BH4I", b"NEURALEV", 2, 3, 1, 368, 104, 30_000, 30_000) + _blackrock_date()
    head += struct.pack("<288xI8sH22x", 1, b"NEUEVWAV", 1)
    packets = [struct.pack("<IH2BH94x", round(time * 30_000), 0, 1, 0, code) for time, code in marks]
    path.write_bytes(head + b"".join(packets))


def blackrock(folder):
    blackrock_events(folder / "a.nev", [(EVENT_S, 7)])
    return nsx(folder / "a.ns2", [(0, COUNTS[:, :FIRST]), (RESUMES_S, COUNTS[:, FIRST:])])


def spike2(folder):
    """A tick is 10 µs and a count 1 µV. Its channels are sampled in turn, a tick apart."""

    def channel(kind, title, blocks):
        nonlocal body
        first = start + len(body)
        for number, (begin, end, count, data) in enumerate(blocks):
            last = start + len(body)
            following = last + 20 + len(data) if number < len(blocks) - 1 else -1
            body += struct.pack("<4i2h", -1, following, begin, end, 0, count) + data
        fields = {6: struct.pack("<2ih", first, last, len(blocks)), 102: struct.pack("<i", 100)}
        fields |= {108: bytes([len(title)]) + title, 122: bytes([kind]), 124: struct.pack("<2f", 6553.6, 0)}
        return placed(140, fields | {132: b"\x02uV"})

    start, body, headers = 512 + 140 * 4, b"", b""
    for number, row in enumerate(COUNTS):
        spans = [(0, 1000), (1000, FIRST), (FIRST, len(row))]
        blocks = [(*(100 * ticks([a, b - 1]) + number), b - a, row[a:b].tobytes()) for a, b in spans]
        headers += channel(1, b"LFP%d" % number, blocks)
    headers += channel(
        5, b"Keyboard", [(350_000, 350_000, 1, struct.pack("<i4B", 350_000, ord("k"), 1, 0, 0))]
    )
    fields = {0: struct.pack("<h", 6), 20: struct.pack("<2h", 10, 1), 30: struct.pack("<h", 4)}
    fields |= {44: struct.pack("<d6BH", 1e-6, 0, 0, 0, 10, 2, 1, 2020), 112: b"\x06" + PATIENT}
    (folder / "a.smr").write_bytes(placed(512, fields) + headers + body)
    return folder / "a.smr"


def axon(folder):
    """Version 1, with two sweeps and a tag. Its clock ticks every 100 µs, and a count is 1 µV."""

    def each(code, value):
        return np.full(16, value, code).tobytes()

    fields = {
        0: struct.pack("<4sfhih3i", b"ABF ", 1.83, 5, COUNTS.size, 0, 2, 20200102, 36_000),
        40: struct.pack("<3i", 14, 12, 1),
        92: struct.pack("<2i", 13, 2),
        120: struct.pack("<hf4xf", 3, 1000 / 3, 100),
        244: struct.pack("<f4xi", 8, 8),
        410: np.array([0, 1, 2] + [-1] * 13, "<i2").tobytes(),
        442: b"".join(b"IN %-7d" % number for number in range(16)) + each("S8", b"uV      "),
        12 * 512: struct.pack("<i56s2h", 35_000, b"drug on".ljust(56), 1, 0),
        13 * 512: struct.pack("<4i", 0, 3 * FIRST, 30_000, COUNTS.size - 3 * FIRST),
    } | dict.fromkeys((730, 922, 1050), each("<f4", 1))
    (folder / "a.abf").write_bytes(placed(14 * 512, fields) + COUNTS.T.tobytes())
    return folder / "a.abf"


def micromed(folder):
    """A file from which a stretch was cut. A count is 0.1 µV, around 32768."""
    names = "ORDER,LABCOD,NOTE,FLAGS,TRONCA,IMPED_B,IMPED_E,MONTAGE,COMPRESS,AVERAGE,HISTORY,DVIDEO"
    electrode = "<2x6s6s5ih8xH"
    zones = dict.fromkeys([*names.split(","), "EVENT A", "EVENT B", "TRIGGER"], bytes(48)) | {
        "ORDER": struct.pack("<3H", 0, 1, 2),
        "LABCOD": b"".join(
            struct.pack(electrode, name, b"G2", 0, 63_999, 32_768, -3200, 3200, 0, 1).ljust(128, b"\0")
            for name in (b"Fz", b"Cz", b"ECG")
        ),
        "TRONCA": struct.pack("<6I", 100, 0, 100 + int(RESUMES_S * RATE), FIRST, 0, 0),
        "TRIGGER": struct.pack("<IHIH", EVENT_SAMPLE, 7, 2**32 - 1, 2**16 - 1),
    }
    table, body = b"", b""
    for name, data in zones.items():
        table += struct.pack("<8s2I", name.encode().ljust(8), 640 + len(body), len(data))
        body += data
    fields = {0: b"* MICROMED  Brain-Quick file *", 64: PATIENT, 128: bytes([2, 1, 120, 10, 0, 0])}
    fields |= {138: struct.pack("<I4H", 640 + len(body), 3, 6, RATE, 2), 175: b"\x04", 176: table}
    samples = (COUNTS.T.astype(int) + 32_768).astype("<u2").tobytes()
    (folder / "a.TRC").write_bytes(placed(640, fields) + body + samples)
    return folder / "a.TRC"


def plexon(folder):
    """Blocks of unequal size, with 12 bits for spikes and 16 for the rest. A count is 5000 / 2**15 µV."""
    fields = {0: struct.pack("<4si", b"PLEX", 106), 8: PATIENT, 136: struct.pack("<4i", 40_000, 0, 1, 3)}
    fields |= {
        160: struct.pack("<6i", 2020, 1, 2, 10, 0, 0),
        202: struct.pack("<2B3H", 12, 16, 3000, 5000, 1000),
    }
    data = placed(7504, fields) + struct.pack("<32si260x", b"Strobed", 257)
    for number in range(3):
        data += struct.pack("<32s5i244x", b"FP0%d" % (number + 1), number, RATE, 1, 1, 1000)
    for start, stop in [(0, 700), (700, FIRST), (FIRST, 2100), (2100, COUNTS.shape[1])]:
        for number, row in enumerate(COUNTS):
            data += struct.pack("<2HI4H", 5, 0, 40 * ticks(start), number, 0, 1, stop - start)
            data += row[start:stop].tobytes()
    data += struct.pack("<2HI4H", 4, 0, round(EVENT_S * 40_000), 257, 7, 0, 0)
    (folder / "a.plx").write_bytes(data)
    return folder / "a.plx"


def tdt(folder):
    """The store LFP1 in volts, a count being 1 µV, and a store Wav1 of whole numbers in a .sev file."""

    def entry(kind, name, channel, time, place, format=0, rate=0):
        return struct.pack("<2i4s2Hd8sif", 10, kind, name, channel, 0, 1577959200 + time, place, format, rate)

    def store(name, kind, width, format):
        fields = {"StoreName": name, "HeadName": name, "Enabled": 1, "CircType": 0, "NumChan": width}
        fields |= {
            "StrobeMode": 0,
            "TankEvType": kind,
            "NumPoints": 256,
            "DataFormat": format,
            "SampleFreq": RATE,
        }
        return "".join(f"NAME={key};TYPE=T;VALUE={value};\n" for key, value in fields.items())

    index, samples, wave = entry(0, b"", 0, 0, b"") + entry(0x8801, b"\x01", 0, 0, b""), b"", bytes(40)
    for start in range(0, COUNTS.shape[1], 256):
        time = ticks(start) / RATE
        for number, row in enumerate(COUNTS, 1):
            index += entry(0x8101, b"LFP1", number, time, struct.pack("<q", len(samples)), 0, RATE)
            samples += (row[start : start + 256] * 1e-6).astype("<f4").tobytes()
        if start % 512 == 0:
            index += entry(0x8111, b"Wav1", 1, time, struct.pack("<q", len(wave)), 2, RATE / 2)
            wave += COUNTS[0, start : start + 512 : 2].tobytes()
    index += entry(0x101, b"Tone", 0, EVENT_S, struct.pack("<d", 7)) + entry(0x8801, b"\x02", 0, 5, b"")
    stores = [store("LFP1", 0x8101, 3, 0), store("Wav1", 0x8111, 1, 2), store("Tone", 0x101, 1, 4)]
    notes = "[STOREHDRITEM]".join([*stores, "[USERNOTEDELIMITER]"]).encode()
    files = {".tsq": index, ".tev": samples, ".Tbk": notes, ".Tdx": b"x", "_Wav1_Ch1.sev": wave}
    for ending, data in files.items():
        (folder / f"tank_block{ending}").write_bytes(data)
    return folder


def spikeglx(folder, run="a", late=0):
    """A probe in its own folder and a digital word, in two triggers. A count is 0.6 V / 512 / 500."""
    probe = folder / f"{folder.name}_imec0"
    probe.mkdir(exist_ok=True)
    word = np.zeros((1, COUNTS.shape[1]), "<i2")
    word[0, EVENT_SAMPLE : EVENT_SAMPLE + 20] = 1 << 9
    imec = {"typeThis": "imec", "imSampRate": RATE, "snsApLfSy": "3,0,1", "imAiRangeMax": 0.6}
    imec |= {"imDatPrb_pn": "NP1010", "~imroTbl": "(0,3)" + "(0 0 0 500 250 1)" * 3}
    imec["~snsChanMap"] = "(3,0,1)(AP0;0:0)(AP1;1:1)(AP2;2:2)(SY0;3:3)"
    nidq = {"typeThis": "nidq", "niSampRate": RATE, "snsMnMaXaDw": "0,0,0,1", "niAiRangeMax": 5}
    nidq |= {"niMNGain": 200, "niMAGain": 1, "niXDChans1": "0:15", "~snsChanMap": "(0,0,0,0,1)(XD0;0:0)"}
    devices = [
        (probe, "imec0.ap", imec, np.vstack([COUNTS, word * 0]), 0),
        (folder, "nidq", nidq, word, late),
    ]
    for trigger, span in enumerate([slice(0, FIRST), slice(FIRST, None)]):
        for place, device, fields, counts, delay in devices:
            name = f"{run}_g0_t{trigger}.{device}"
            counts[:, span].T.tofile(place / f"{name}.bin")
            own = {
                "fileName": f"D:/data/{name}.bin",
                "nSavedChans": len(counts),
                "userNotes": PATIENT.decode(),
            }
            own |= {"firstSample": 500 + delay + ticks(span.start), "fileCreateTime": "2020-01-02T10:00:00"}
            (place / f"{name}.meta").write_text("".join(f"{k}={v}\n" for k, v in (fields | own).items()))
    return folder


def _intan_header():
    def text(value):
        return struct.pack("<I", 2 * len(value)) + value.encode("utf-16-le")

    head = (
        struct.pack("<I2hfh6fh2f", 0xC6912702, 3, 0, RATE, *[0] * 10) + text(PATIENT.decode()) + text("") * 2
    )
    head += struct.pack("<2h", 0, 0) + text("n/a") + struct.pack("<h", 1)
    channels = [("A-000", 0, 0), ("A-001", 1, 0), ("A-002", 2, 0), ("A-AUX1", 0, 1), ("DIN-02", 2, 4)]
    head += text("Port A") + text("A") + struct.pack("<3h", 1, len(channels), 3)
    for name, order, kind in channels:
        head += text(name) * 2 + struct.pack("<10h2f", order, order, kind, 1, *[0] * 8)
    return head


def _intan_word():
    word = np.zeros(COUNTS.shape[1], "<u2")
    word[EVENT_SAMPLE : EVENT_SAMPLE + 20] = 1 << 2
    return word


def rhd(path, start, stop):
    """Version 3 in one file, with an auxiliary input at a quarter of the rate. A count is 0.195 µV."""
    data = _intan_header()
    for first in range(start, stop, 128):
        span = slice(first, first + 128)
        data += ticks(range(first, first + 128)).astype("<i4").tobytes()
        data += (COUNTS[:, span].astype(int) + 32_768).astype("<u2").tobytes()
        data += np.full(32, 1000, "<u2").tobytes() + _intan_word()[span].tobytes()
    path.write_bytes(data)
    return path


def intan(folder):
    rhd(folder / "a_200102_100001.rhd", 1024, COUNTS.shape[1])
    return rhd(folder / "a_200102_100000.rhd", 0, 1024)


def intan_folder(folder):
    (folder / "info.rhd").write_bytes(_intan_header())
    ticks(range(COUNTS.shape[1])).astype("<i4").tofile(folder / "time.dat")
    COUNTS.T.tofile(folder / "amplifier.dat")
    np.full(COUNTS.shape[1], 1000, "<u2").tofile(folder / "auxiliary.dat")
    _intan_word().tofile(folder / "digitalin.dat")
    return folder


def xdf_chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf_stream(id, name, kind, rate, samples, stamps, *, offset_s=0.0, description=""):
    """The chunks of one stream: texts, or counts (channel, sample). A stamp of NaN is left out."""
    is_text = isinstance(samples, list)
    fields = {
        "name": name,
        "type": kind,
        "channel_count": 1 if is_text else len(samples),
        "nominal_srate": rate,
    }
    fields |= {"channel_format": "string" if is_text else "int16", "desc": description}
    header = "<info>" + "".join(f"<{key}>{value}</{key}>" for key, value in fields.items()) + "</info>"
    number = struct.pack("<I", id)
    data = xdf_chunk(2, number + header.encode()) + xdf_chunk(4, number + struct.pack("<2d", 0, offset_s))
    values = [bytes([1, len(t)]) + t for t in samples] if is_text else [row.tobytes() for row in samples.T]
    rows = [
        (b"\0" if np.isnan(stamp) else struct.pack("<Bd", 8, stamp - offset_s)) + value
        for stamp, value in zip(stamps, values, strict=True)
    ]
    for start in range(0, len(rows), 100):
        part = rows[start : start + 100]
        data += xdf_chunk(3, number + bytes([1, len(part)]) + b"".join(part))
    return data


def xdf(folder, more=b"", rate=RATE):
    """The markers come from a computer whose clock is 40 s behind."""
    stamps = 100 + ticks(range(COUNTS.shape[1])) / RATE
    stamps[1::3] = np.nan if rate == RATE else stamps[1::3]
    listed = "".join(
        f"<channel><label>{n}</label><unit>microvolts</unit></channel>" for n in ("Fz", "Cz", "ECG")
    )
    description = f"<channels>{listed}</channels><subject><name>{PATIENT.decode()}</name></subject>"
    data = xdf_stream(1, "Marks", "Markers", 0, [b"go"], [100 + EVENT_S], offset_s=40) + more
    data += xdf_stream(2, "Amp", "EEG", rate, COUNTS, stamps, description=description)
    (folder / "a.xdf").write_bytes(b"XDF:" + xdf_chunk(1, b"<info><version>1.0</version></info>") + data)
    return folder / "a.xdf"
