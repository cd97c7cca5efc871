"""Which files and folders belong to an acquisition system's session. Names decide, so neo is not needed."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

# By the name of the module in `rawio`.
MAKERS = {
    "axon": "Axon ABF",
    "blackrock": "Blackrock",
    "intan": "Intan",
    "micromed": "Micromed",
    "neuralynx": "Neuralynx",
    "openephys": "Open Ephys",
    "plexon": "Plexon",
    "spike2": "Spike2",
    "spikeglx": "SpikeGLX",
    "tdt": "TDT",
}
_BY_SUFFIX = {".abf": "axon", ".plx": "plexon", ".smr": "spike2", ".trc": "micromed"}
_BY_SUFFIX |= {".rhd": "intan", ".rhs": "intan"}
_NSX = re.compile(r"\.ns[1-6]")
_INTAN_SERIES = re.compile(r"(.*)_\d{6}_\d{6}(\.rh[ds])")
# The makers whose session is a folder: the names of the files that show it, and of its other parts.
_IN_FOLDER = {
    "neuralynx": (
        r".*\.ncs",
        r".*\.(nev|nse|nst|ntt|nvt|nrd|nde|smi|cfg|log)|(cheetah|pegasus)\w*\.txt|dataprocessing\w*\.txt"
        r"|configurationlog",
    ),
    "openephys": (
        r".*\.(continuous|oebin)",
        r".*\.(events|spikes|timestamps|openephys)|settings.*\.xml|sync_messages\.txt|continuous|events|spikes"
        r"|(experiment|recording)\d+",
    ),
    "tdt": (r".*\.tsq", r".*\.(tbk|tdx|tev|tin|tnt|sev)|(notes|storeslisting|.*_log)\.txt|sort"),
    "spikeglx": (r".*\.(ap|lf|nidq|obx)\.(meta|bin)", r".*_imec\d+"),
    "intan": (
        r"info\.rh[ds]",
        r"(time|(dc)?amplifier|auxiliary|supply|stim|(analog|digital)(in|out)|lowpass|highpass|spike"
        r"|(amp|aux|vdd|board|dc|stim|low|high|spike)-.*)\.dat|settings\.xml",
    ),
}
_SHOWN_BY = {maker: re.compile(shown, re.IGNORECASE) for maker, (shown, _) in _IN_FOLDER.items()}
_MEMBERS = {maker: re.compile("|".join(names), re.IGNORECASE) for maker, names in _IN_FOLDER.items()}


def maker_of(path: Path) -> str | None:
    """The key in `MAKERS` for a file or a session's folder, if it is of such a format."""
    if path.is_dir():
        return folder_maker(path, [entry.name for entry in path.iterdir()])
    if _NSX.fullmatch(path.suffix):  # neo finds these only in lower case; MNE reads the others
        return "blackrock"
    return _BY_SUFFIX.get(path.suffix.lower()) or maker_shown_by(path.name)


def maker_shown_by(name: str) -> str | None:
    """The maker, if a file of this name shows that its folder is a session."""
    return next((maker for maker, shown in _SHOWN_BY.items() if shown.fullmatch(name)), None)


def folder_maker(folder: Path, names: Collection[str]) -> str | None:
    """The maker, if a folder with these entries is one session."""
    for name in names:
        if name.startswith("."):
            continue
        if maker := maker_shown_by(name):
            return maker
        if re.fullmatch(r"(experiment|recording)\d+", name):
            inner = "recording*/structure.oebin" if name.startswith("experiment") else "structure.oebin"
            if any((folder / name).glob(inner)):
                return "openephys"
        elif re.fullmatch(re.escape(folder.name) + r"_imec\d+", name) and any((folder / name).glob("*.meta")):
            return "spikeglx"
    return None


def members(maker: str, names: Iterable[str]) -> set[str]:
    """Those of a session folder's entries that belong to the session."""
    return {name for name in names if _MEMBERS[maker].fullmatch(name) and not name.startswith(".")}


def session_files(path: Path, maker: str) -> list[Path]:
    """The session's files in a folder, or beside a file."""
    folder = path if path.is_dir() else path.parent
    names = members(maker, (entry.name for entry in folder.iterdir() if entry.is_file()))
    return [folder / name for name in sorted(names)]


def file_sets(names: Iterable[str]) -> list[list[str]]:
    """The files of one folder that are read together, each set with the file that stands for it first.

    These are Blackrock's files of one name, from the fastest rate down, and Intan's series, in order of time.
    """
    sets: dict[tuple[str, ...], list[str]] = {}
    for name in sorted(names):
        if _NSX.fullmatch(name[-4:]):
            sets.setdefault((name[:-4],), []).insert(0, name)
        elif series := _INTAN_SERIES.fullmatch(name):
            sets.setdefault(series.groups(), []).append(name)
    return list(sets.values())


def file_set(path: Path) -> list[Path]:
    """The set that a file stands for. Any other file of a set is read alone."""
    for names in file_sets(entry.name for entry in path.parent.iterdir()):
        if names[0] == path.name:
            return [path.with_name(name) for name in names]
    return [path]


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """Sort paths so that CSC2 comes before CSC10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))
