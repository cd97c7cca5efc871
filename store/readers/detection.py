"""A file's format, from its first bytes. The name counts only where they say nothing."""

import re
from pathlib import Path

from ephyslake.store.errors import InputError, Skip
from ephyslake.store.files.wfdb_files import is_annotation_file, named_in_header
from ephyslake.store.readers.sessions import maker_of

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEAD_BYTES = 4096 + len(HDF5_SIGNATURE)

# Formats that only MNE reads, and that it tells by name.
VENDOR_SUFFIXES = frozenset(
    [
        ".gdf",
        ".cnt",
        ".mff",
        ".ds",
        ".mefd",
        ".eeg",
        ".lay",
        ".cdt",
        ".dat",
        ".nxe",
        ".nedf",
        ".sqd",
        ".con",
        ".snirf",
        ".data",
        ".bin",
        ".asc",
        ".ns1",
        ".ns2",
        ".ns3",
        ".ns4",
        ".ns5",
        ".ns6",
        ".raw",
    ]
)
_SIDE_FILES = {
    "electrode positions; attach them with --electrodes": ".elc .sfp .loc .locs .ced .elp .bvef .xyz .hpts",
    "a head shape or marker coils, which are not read": ".hsp .mrk .pos",
    "a table of events; attach it with --events": ".eve",
    "a hypnogram; attach it with --stages": ".hyp",
    "a cortical mesh; attach it with --mesh": ".pial .white .inflated .gii .obj .ply .stl .off",
    "a workbook; attach it with --metadata, --events, --stages or --electrodes": ".xlsx .xls .ods",
}
_POINTERS = (b"version https://git-lfs", b"/annex/objects/")
_NOT_READ = {
    ".smrx": "a 64-bit Spike2 file",
    ".pl2": "a Plexon PL2 file",
    ".adicht": "a LabChart file",
    ".acq": "an AcqKnowledge file",
}
_COMPANIONS = {".fdt": ".set", ".vmrk": ".vhdr", ".eeg": ".vhdr", ".hea": ".mat", ".info": ".mat"}
_COMPANIONS |= {".nev": ".ncs or .ns1 to .ns6", ".tev": ".tsq", ".sev": ".tsq"}
_DOCUMENTS = frozenset(
    [
        ".pdf",
        ".doc",
        ".docx",
        ".ppt",
        ".pptx",
        ".rtf",
        ".odt",
        ".md",
        ".rst",
        ".html",
        ".png",
        ".jpg",
        ".jpeg",
        ".gif",
        ".svg",
        ".tif",
        ".tiff",
        ".fig",
        ".mp4",
        ".avi",
        ".mov",
        ".m",
        ".py",
        ".r",
        ".sh",
        ".ipynb",
        ".toml",
        ".yaml",
        ".yml",
        ".json",
        ".log",
        ".asv",
        ".lnk",
        ".md5",
        ".nii",
        ".mgz",
    ]
)
_CLAIMED = {".edf": "EDF", ".bdf": "BDF", ".mat": "MAT", ".set": "EEGLAB", ".fif": "FIF", ".nwb": "NWB"}
_CLAIMED |= {".h5": "HDF5", ".hdf5": "HDF5", ".vhdr": "BrainVision"}
_FORMATS = "EDF, BDF, BrainVision, EEGLAB, FIF, MAT, HDF5, NWB, text columns, or another format in the manual"


def reader_name(path: Path) -> str:
    """The module of this package that reads `path`."""
    if path.is_dir():
        if path.suffix.lower() in VENDOR_SUFFIXES:
            return "vendors"
        return "rawio" if maker_of(path) else "folders"
    if path.exists() and not path.is_file():
        raise InputError("is a pipe or device, not a file; save its content to a file first")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError("the file is empty; copy it again, or remove it")
    return _by_content(head, path) or _by_name(head, path)


def _by_content(head: bytes, path: Path) -> str | None:
    if head.startswith(b"XDF:"):
        return "xdf"
    if head.startswith((b"BCI2000V=", b"HeaderLen=")):
        return "bci2000"
    if head.startswith(b"\xffBIOSEMI") or _is_edf(head):
        return None if path.suffix.lower() == ".hyp" else "edf"
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return "mat"
    if any(head.startswith(HDF5_SIGNATURE, at) for at in (0, 512, 1024, 2048, 4096)):
        return "vendors" if path.suffix.lower() == ".snirf" else "hdf5"
    if re.match(rb"(\xef\xbb\xbf)?\s*Brain ?Vision[^\n]*Header File", head):
        return "vendors" if path.suffix.lower() == ".ahdr" else "brainvision"
    if head.startswith(b"\0\0\0\x64\0\0\0\x1f") or path.name.lower().endswith(".fif.gz"):
        return "fif"
    if head.startswith((b"GDF ", b"[GeneralInfo]")):
        return "vendors"
    if head.startswith(_POINTERS):
        raise InputError("is only a pointer to data kept elsewhere; fetch it with git lfs or datalad")
    # Bare samples may begin like anything, so the files beside them come before the weak signatures.
    if reader := _by_companions(path):
        return reader
    if head[124:128] in (b"\0\x01IM", b"\x01\0MI") or _is_mat4(head):
        return "mat"
    return None


def _by_companions(path: Path) -> str | None:
    suffix = path.suffix.lower()
    if maker_of(path):
        return "rawio"
    if suffix == ".dat" and any(path.with_suffix(header).is_file() for header in (".dap", ".DAP")):
        return "vendors"  # Curry 7, also as text
    if suffix in (".hea", ".dat") and (named := named_in_header(path.with_suffix(".hea"))):
        if suffix == ".dat":
            return "wfdb" if path.name in named else None
        return None if named[0].lower().endswith((".mat", ".edf")) else "wfdb"
    return None


def _is_edf(head: bytes) -> bool:
    """Whether a file begins like EDF. The signature is weak: a table of numbers may also begin with `0 `."""
    if re.fullmatch(rb"(\d\d[.:]\d\d[.:]\d\d){2}", head[168:184]):
        return head.startswith(b"0")
    return head.startswith(b"0       ") and not re.search(rb"[\r\n]", head[:256])


def _is_mat4(head: bytes) -> bool:
    from ephyslake.store.files.matfile.level4 import byte_order

    return byte_order(head) is not None


def _by_name(head: bytes, path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix in _NOT_READ:
        raise InputError(f"is {_NOT_READ[suffix]}, which we cannot read; export it as EDF or MAT")
    for what, suffixes in _SIDE_FILES.items():
        if suffix in suffixes.split():
            raise Skip("side_file", f"is no recording but {what}")
    if suffix in _COMPANIONS and not head.startswith((b"EEG-", b"QI-", b"DAE-")):  # Nihon Kohden's .eeg
        raise Skip("side_file", f"is one part of a recording; ingest its {_COMPANIONS[suffix]} file")
    if suffix in _DOCUMENTS:
        raise Skip("side_file", f"is a document, not a recording; ingest takes {_FORMATS}")
    if suffix in _CLAIMED:
        raise InputError(
            f"is named like {_CLAIMED[suffix]} but does not begin like it or any known format; "
            "copy or export it again"
        )
    if head.startswith(b"\x1f\x8b") and _is_gzipped_text(path):
        return "text"
    if head.startswith((b"PK\x03\x04", b"\x1f\x8b", b"7z\xbc\xaf", b"BZh")):
        raise InputError("is a compressed archive; unpack it first")
    is_text = _is_text(head)
    if suffix in VENDOR_SUFFIXES and (not is_text or suffix == ".lay" or head.startswith(b"** CONVERTED")):
        return "vendors"
    if is_text:
        return "text"
    if is_annotation_file(path):
        raise Skip("side_file", "is no recording but WFDB annotations; attach them with --events")
    raise InputError(f"is in no known format; export it as {_FORMATS}")


def _is_text(head: bytes) -> bool:
    is_bare_utf16 = re.fullmatch(rb"\0?([\t-\r -\xff]\0)+.?", head[:256]) is not None
    has_mark = head.startswith((b"\xff\xfe", b"\xfe\xff"))
    return has_mark or is_bare_utf16 or not re.search(rb"[\0-\x08\x0e-\x19]", head)


def _is_gzipped_text(path: Path) -> bool:
    from ephyslake.store.files.tables.decoding import open_unzipped

    with open_unzipped(path) as file:
        head = file.read(_HEAD_BYTES)
    return _is_text(head) and not _is_edf(head)
