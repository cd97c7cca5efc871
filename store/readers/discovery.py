"""Which files under some paths may be recordings. Names decide wherever they can, so that it is quick."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ephyslake.store.files.wfdb_files import is_annotation_file, named_in_header
from ephyslake.store.plugins import lab_modules
from ephyslake.store.readers.sessions import file_sets, folder_maker, members, session_files

_LAKE_MARKER = "ephyslake.json"
_CLUTTER = re.compile(
    r"\..*|~\$.*|.*~|thumbs\.db|desktop\.ini|icon\r|__macosx|__pycache__|\$recycle\.bin|@eadir"
    r"|system volume information|lost\+found|(readme|licen[cs]e|changes|citation)(\.(txt|md|rst|cff))?"
    r"|(sha\d+|md5)sums(\.txt)?",
    re.DOTALL,
)
# What WinSCP, browsers, rclone, torrent clients and the AWS command line add to a name while they copy.
_UNFINISHED = re.compile(
    r".*\.(filepart|part|partial|crdownload|opdownload|download|tmp|temp|incomplete|!qb|!ut)"
    r"|.*\.[a-z]\w{1,3}\.(?=\d*[a-f])[0-9a-f]{8}",
    re.DOTALL,
)
_BIDS_TABLES = re.compile(
    r"(participants|samples)\.tsv|(sub|task)-.*_(channels|electrodes|scans|sessions|physio|stim|beh)\.tsv(\.gz)?"
    r"|task-.*_events\.tsv"
)
_NOT_RAW_IN_BIDS = frozenset({"derivatives", "sourcedata", "code", "stimuli", "phenotype"})
_NOT_EPHYS_IN_BIDS = frozenset({"anat", "func", "dwi", "fmap", "perf", "pet", "beh", "motion"})
_SIDE_FOLDER = re.compile(r"brainplot|.*\.(ptn|vor)")  # anatomy, and Nihon Kohden's montages and video
_FOLDER_FORMATS = (".ds", ".mff", ".mefd")
# A header's suffix, and those of the files with its stem that belong to it.
_PARTS = {
    ".vhdr": ".eeg .dat .seg .avg .vmrk",
    ".ahdr": ".eeg .amrk",
    ".set": ".fdt .dat",
    ".mat": ".hea .info",
    ".edf": ".event .hea",
    ".eeg": ".21e .pnt .log .evt .bft .cmt .cn2 .cn3 .11d .vf2 .egf .reg .sld .trd",
    ".hdr": ".wl1 .wl2 .evt .set .tpl .inf .avg .dat .nirs _config.txt _probeinfo.mat",
    **{f".ns{number}": ".nev .ccf .sif" for number in range(1, 7)},
    ".lay": ".dat",
    ".cdt": ".dpa .dpo .cef .ceo",
    ".dat": ".dap .rs3 .cef .ceo",
    ".data": ".head",
    ".hea": ".xws .hea-",
    ".smr": ".s2r .s2rx",
    ".cnt": ".evt .seg .sen .trg",
}


@dataclass(frozen=True)
class FoundSource:
    """A file, or a folder that is one recording. `named` is false for one that was met in a folder."""

    path: Path
    named: bool
    stem: str


def discover(paths: Sequence[Path]) -> list[FoundSource]:
    """The candidates in order, each once. A missing or unreadable path is kept, for its error."""
    paths = [Path(path) for path in paths]
    # A shell's `raw/*` names companions and clutter too; beside other files they are passed over.
    siblings: dict[Path, list[str]] = {}
    for path in paths:
        if path.is_file():
            siblings.setdefault(path.parent, []).append(path.name)
    passed_over = {
        folder / name
        for folder, names in siblings.items()
        if len(paths) > 1
        for name in _companions(folder, names) | {name for name in names if _is_clutter(name)}
    }
    sessions = {folder: _named_session(folder, names) for folder, names in siblings.items()}
    found: dict[Path, FoundSource] = {}
    visited: set[str] = set()
    for path in paths:
        if path.name in sessions.get(path.parent, ()):
            found[path.parent.absolute()] = FoundSource(path.parent, True, _own_name(path.parent))
        elif path.is_dir():
            for item in _walk(path, True, visited):
                found.setdefault(item.path.absolute(), item)
        elif path not in passed_over:
            found[path.absolute()] = FoundSource(path, True, _stem(path.name))
    return list(found.values())


def _named_session(folder: Path, names: list[str]) -> set[str]:
    """Those of the named files that stand for their whole folder. Only Neuralynx channels can be picked."""
    maker = folder_maker(folder, names)
    if maker is None:
        return set()
    if maker == "neuralynx":
        channels = {file.name for file in session_files(folder, maker) if file.suffix.lower() == ".ncs"}
        if len(channels) == 1 or not channels <= set(names):
            return set()
    return members(maker, names)


def _own_name(folder: Path) -> str:
    return Path(os.path.normpath(folder.absolute())).name


def _walk(folder: Path, named: bool, visited: set[str], in_bids: bool = False) -> Iterator[FoundSource]:
    real = os.path.realpath(folder)
    if real in visited:  # links can form a loop
        return
    visited.add(real)
    own_name = _own_name(folder)
    if own_name.lower().endswith(_FOLDER_FORMATS) or (not named and is_unfinished_copy(own_name)):
        yield FoundSource(folder, named, _stem(own_name))
        return
    try:
        with os.scandir(folder) as listed:
            is_folder = {entry.name: entry.is_dir() for entry in listed}
    except OSError:
        yield FoundSource(folder, named, own_name)
        return
    if _LAKE_MARKER in is_folder:
        return
    # By stem, so that `night` comes before `night - Copy`: of equal files, the first gives the id.
    names = sorted((name for name in is_folder if not _is_clutter(name)), key=lambda n: (Path(n).stem, n))
    if maker := folder_maker(folder, names):
        yield FoundSource(folder, named, own_name)
        own = members(maker, names)
        names = [name for name in names if name not in own]
    files = [name for name in names if not is_folder[name]]
    passed_over = _companions(folder, files)
    if any(name.lower().endswith((".h5", ".hdf5")) for name in files):
        for layout in lab_modules("hdf5_blocks"):
            if block := layout.block_files(folder):
                passed_over |= {path.name for path in block}
                yield FoundSource(folder, named, own_name)
    is_root = "dataset_description.json" in is_folder
    unwanted = _NOT_EPHYS_IN_BIDS if in_bids else frozenset()
    if is_root:
        unwanted = _NOT_RAW_IN_BIDS
    for name in names:
        if not is_folder[name]:
            if name not in passed_over:
                yield FoundSource(folder / name, False, _stem(name))
        elif name not in unwanted and not _SIDE_FOLDER.fullmatch(name.lower()):
            yield from _walk(folder / name, False, visited, in_bids or is_root)


def parts_of(path: Path) -> list[Path]:
    """The files beside a header that belong to it by their names."""
    names = {
        stem.lower() + suffix
        for suffix in _PARTS.get(path.suffix.lower(), "").split()
        for stem in (path.stem, path.name)
    }
    return sorted(file for file in path.parent.iterdir() if file.name.lower() in names)


def is_unfinished_copy(name: str) -> bool:
    return _UNFINISHED.fullmatch(name.lower()) is not None


def _is_clutter(name: str) -> bool:
    return _CLUTTER.fullmatch(name.lower()) is not None


def _stem(name: str) -> str:
    bare = name[:-3] if name.lower().endswith(".gz") else name
    return bare.rpartition(".")[0] or bare


def _companions(folder: Path, names: Sequence[str]) -> set[str]:
    """Those of one folder's files that are read with another."""
    lowered = {name.lower() for name in names}
    suffixes = {"." + name.rpartition(".")[2] for name in lowered}
    parts = set()
    for name in names:
        stem, _, suffix = name.lower().rpartition(".")
        for other in _PARTS.get(f".{suffix}", "").split():
            parts |= {stem + other, name.lower() + other}
        if suffix in ("vhdr", "lay"):
            parts |= _named_by_header(folder / name)
        elif suffix == "hea":
            parts |= {file.lower() for file in named_in_header(folder / name) if not _is_read_itself(file)}
        elif (
            suffix == "json"
            or name in ("RECORDS", "ANNOTATORS")
            or _BIDS_TABLES.fullmatch(name)
            or _continues_fif(name.lower(), lowered)
        ):
            parts.add(name.lower())
        elif name.startswith("sub-") and (bids := re.fullmatch(r"(.*)_(i?eeg|meg|emg)", stem)):
            parts.add(f"{bids[1]}_events.tsv")
    if ".hea" in suffixes:
        beside_header = (name for name in names if f"{_stem(name)}.hea".lower() in lowered)
        parts |= {
            name.lower()
            for name in beside_header
            if not _is_read_itself(name) and is_annotation_file(folder / name)
        }
    for _, *others in file_sets(names):
        parts |= {name.lower() for name in others}
    if ".set" in suffixes:
        parts |= {name for name in lowered if name.endswith(".fdt")}
        for lab in lab_modules("eeglab_files"):
            parts |= lab.SIDE_FILES
    if ".vhdr" in suffixes:
        parts |= {name for name in lowered if name.endswith(".vmrk")}
    return {name for name in names if name.lower() in parts}


def _is_read_itself(name: str) -> bool:
    """Whether a signal file has a reader of its own, although a WFDB header may describe it."""
    return name.lower().endswith((".mat", ".edf"))


def _named_by_header(header: Path) -> set[str]:
    with suppress(OSError), header.open("rb") as file:
        values = re.findall(rb"(?im)^(?:Data)?File=(?:.*[\\/])?(.*?)\s*$", file.read(16_384))
        return {value.decode(code, "replace").lower() for value in values for code in ("utf-8", "cp1252")}
    return set()


def _continues_fif(name: str, names: set[str]) -> bool:
    """Whether a file is a later part of a split FIF recording. MNE reads those with the first."""
    if numbered := re.fullmatch(r"(.*)-\d+\.fif", name):
        return f"{numbered[1]}.fif" in names
    first = re.sub(r"_split-\d+_", "_split-01_", name)
    return name.endswith(".fif") and first != name and first in names
