"""The smallest files that MNE takes for each maker's format. Each writer gives the path to ingest."""

import struct

import h5py
import numpy as np

NAMES = ["Fz", "Cz", "EOG"]
COUNTS = np.random.default_rng(0).integers(-999, 999, (3, 500))
RATE, EVENT_SAMPLE = 250, 250


def placed(size, fields):
    """Zero bytes, with others at some offsets."""
    data = bytearray(size)
    for at, value in fields.items():
        data[at : at + len(value)] = value
    return bytes(data)


def gdf(folder, version="2.10", units=("uV",) * 3, per_record=(RATE,) * 3, names=NAMES, counts=COUNTS):
    def each(code, value):
        return np.broadcast_to(np.array(value, code), 3).tobytes()

    is_old, codes = version < "1.9", [{"uV": 4275, "mV": 4274, "V": 4256}.get(unit, 0) for unit in units]
    size = struct.pack("<q", 1024) if is_old else struct.pack("<H", 4)
    head = placed(
        256, {0: f"GDF {version}".encode(), 8: b"7 Haagse", 184: size, 236: struct.pack("<q3I", 2, 1, 1, 3)}
    )
    texts = [unit.encode("latin-1") for unit in units]
    head += (
        each("S16", names)
        + bytes(240)
        + (each("S8", texts) if is_old else each("S6", texts) + each("<u2", codes))
    )
    head += b"".join(each(code, end) for code in ("<f8", "<i8" if is_old else "<f8") for end in (-9999, 9999))
    head += bytes(240) + each("<i4", per_record) + each("<i4", 3) + bytes(96)
    rows = (
        row[record * n : (record + 1) * n]
        for record in (0, 1)
        for row, n in zip(counts, per_record, strict=True)
    )
    table = struct.pack("<BHxI", 1, RATE, 1) if is_old else struct.pack("<BHxf", 1, 1, RATE)
    samples = np.concatenate(list(rows)).astype("<i2").tobytes()
    (folder / "a.gdf").write_bytes(head + samples + table + struct.pack("<IH", EVENT_SAMPLE + 1, 7))
    return folder / "a.gdf"


def neuroscan(folder, size=2, stated_length=500):
    start = 900 + 75 * 3
    sizes = {
        370: struct.pack("<H4xH", 3, RATE),
        864: struct.pack("<i", stated_length),
        886: struct.pack("<i", start + COUNTS.size * size),
    }
    head = placed(900, {0: b"Version 3.0", 121: b"Haagse", 225: b"01/02/20", 235: b"10:00:00"} | sizes)
    for number, name in enumerate(NAMES):
        scales = {19: struct.pack("<2f", number, number**2), 59: struct.pack("<f8xf", 204.8, 1)}
        head += placed(75, {0: name.encode()} | scales)
    table = struct.pack("<Bll", 1, 8, 0) + struct.pack(
        "<HBBl", 7, 0, 0, start + 3 * size * (EVENT_SAMPLE + 1)
    )
    (folder / "a.cnt").write_bytes(head + COUNTS.T.astype(f"<i{size}").tobytes() + table)
    return folder / "a.cnt"


def nedf(folder):
    """Records of five samples of 24 bits, each with a trigger code, after the accelerometer's values."""
    montage = "".join(f"<Channel>{name}</Channel>" for name in NAMES)
    settings = f"<TotalNumberOfChannels>3</TotalNumberOfChannels><EEGSamplingRate>{RATE}</EEGSamplingRate>"
    settings += f"<NumberOfRecordsOfEEG>500</NumberOfRecordsOfEEG><EEGMontage>{montage}</EEGMontage>"
    head = "<nedf><NEDFversion>1.4</NEDFversion><PatientID>Haagse</PatientID>"
    head += f"<NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer><EEGSettings>{settings}"
    data = (head + "</EEGSettings></nedf>").encode().ljust(10_240, b"\0")
    for number, values in enumerate(COUNTS.T.tolist()):
        data += bytes(0 if number % 5 else 6) + b"".join(value.to_bytes(3, signed=True) for value in values)
        data += struct.pack(">i", 7 if number == EVENT_SAMPLE else 0)
    (folder / "a.nedf").write_bytes(data)
    return folder / "a.nedf"


def nihon_kohden(folder):
    """Two blocks of a second each."""
    version, blocks = b"EEG-1100A V01.00", b""
    for counts in np.split(COUNTS, 2, axis=1):
        blocks += placed(69, {0: b"\1", 26: struct.pack("<HI", RATE, 10), 38: b"\3", 49: b"\1", 59: b"\2"})
        blocks += (np.vstack([counts, counts[:1]]).T + 32768).astype("<u2").tobytes()
    index = {145: struct.pack("<BI", 1, 1024), 1041: struct.pack("<BI16xI", 2, 6142, 6142 + len(blocks) // 2)}
    (folder / "A.EEG").write_bytes(placed(6142, {0: version, 129: version} | index) + blocks)
    (folder / "A.PNT").write_bytes(placed(2000, {0: version, 64: b"20200102100000", 1582: b"Haagse"}))
    entry = {1025: version, 1042: b"\1", 1044: b"7", 1064: b"000001"}
    (folder / "A.LOG").write_bytes(placed(2000, {0: version, 145: struct.pack("<BI", 1, 1024)} | entry))
    (folder / "A.21E").write_text("[ELECTRODE]\n0000=FZ\n0001=CZ\n0002=EOG\n")
    (folder / "A.PTN").mkdir()
    (folder / "A.PTN/Pattern_000.PTN").write_bytes(bytes(9))
    return folder / "A.EEG"


def persyst(folder):
    COUNTS.T.astype("<i2").tofile(folder / "samples.dat")
    (folder / "a.lay").write_text(
        "[FileInfo]\nFile=samples.dat\nSamplingRate=250\nCalibration=1\nWaveformCount=3\nDataType=0\n"
        "[ChannelMap]\nFz=1\nCz=2\nEOG=3\n[Comments]\n1.0,0,0,1,7\n"
        "[Patient]\nLast=Haagse\nSex=m\nHand=r\nBirthDate=01/02/51\nTestDate=01/02/2020\nTestTime=10:00:00\n"
    )
    return folder / "a.lay"


def nicolet(folder):
    COUNTS.T.astype("<i2").tofile(folder / "a.data")
    (folder / "a.head").write_text(
        "elec_names=[Fz,Cz,EOG]\nnum_channels=3\nsample_freq=250\nconversion_factor=1\nnum_samples=500\n"
        "start_ts=2020-01-02 10:00:00.000\nrec_id=1\nadm_id=1\npat_id=1\nduration_in_sec=2\nsample_bytes=2\n"
    )
    return folder / "a.data"


def egi(folder):
    head = struct.pack(">i6hi5hih", 4, 2020, 1, 2, 10, 0, 0, 0, RATE, 3, 1, 0, 0, 500, 1) + b"DIN7"
    samples = np.vstack([COUNTS, np.arange(500) == EVENT_SAMPLE])
    (folder / "a.raw").write_bytes(head + samples.T.astype(">f4").tobytes())
    return folder / "a.raw"


def ctf(folder):
    path = folder / "a.ds"
    (path / "hz.ds").mkdir(parents=True)
    sizes = struct.pack(">ih2x2dh", 500, 3, RATE, 2, 1)
    head = placed(1846, {0: b"MEG42RS", 778: b"10:00", 1033: b"02-Jan-2020", 1288: sizes, 1712: b"Haagse"})
    sensors = placed(1328, {0: struct.pack(">2hi3d", 9, 0, 0, 1e3, 1e3, 1)}) * 3
    (path / "a.res4").write_bytes(head + np.array(NAMES, "S32").tobytes() + sensors + bytes(2))
    (path / "a.meg4").write_bytes(b"MEG41CP\0" + COUNTS.astype(">i4").tobytes())
    return path


def kit(folder):
    """A count is 1 µT."""
    system = placed(
        1024,
        {
            0: struct.pack("<3i", 2, 4, 0),
            268: struct.pack("<i", 3),
            716: struct.pack("<d3i", 0.065536, 0, 16, 16),
        },
    )
    sections = {
        1: system,
        4: placed(128, {0: struct.pack("<i5d", 2, 0, 0, 0.1, 10, 10)}) * 3,
        5: struct.pack("<2d", 0, 1) * 3,
        7: bytes(4),
        8: struct.pack("<id2i", 1, RATE, 500, 500),
        9: COUNTS.T.astype("<i2").tobytes(),
    }
    index, body = struct.pack("<4i", 0, 16, 32, 32), b""
    for number in range(1, 32):
        index += struct.pack("<4i", 512 + len(body), 128, 1, number in sections)
        body += sections.get(number, b"")
    (folder / "a.con").write_bytes(index + body)
    return folder / "a.con"


def snirf(folder):
    """Two wavelengths of one source and detector."""
    tags = {"SubjectID": "Haagse", "MeasurementDate": "2020-01-02", "MeasurementTime": "10:00:00Z"}
    tags |= {"LengthUnit": "m", "TimeUnit": "s", "FrequencyUnit": "Hz"}
    with h5py.File(folder / "a.snirf", "w") as file:
        nirs = file.create_group("nirs")
        nirs.update({f"metaDataTags/{name}": value for name, value in tags.items()})
        nirs.update({"data1/dataTimeSeries": COUNTS[:2].T * 1e-6, "data1/time": np.arange(500) / RATE})
        nirs.update({"probe/wavelengths": [760.0, 850.0], "stim1/name": "7", "stim1/data": [[1.0, 0, 1]]})
        nirs.update({"probe/sourcePos3D": [[0, 0, 0.09]], "probe/detectorPos3D": [[0.03, 0, 0.09]]})
        for number in (1, 2):
            fields = {"sourceIndex": 1, "detectorIndex": 1, "wavelengthIndex": number, "dataType": 1}
            nirs.create_group(f"data1/measurementList{number}").update(fields)
    return folder / "a.snirf"
