"""Side files that are found by their names."""

import os
import re
import time
from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

from ephyslake.store.errors import listing, warn
from ephyslake.store.sidefiles.options import FoundSideFiles, SideFiles

_TABLES = r"(?:csv|tsv|txt)(?:\.gz)?|xlsx"
_NAMES = {
    "stages": re.compile(rf"(.+)[-_. ](?:stages|hypnogram|hypno|vsspec)\.(?:{_TABLES}|edf|mat)"),
    "events": re.compile(rf"(.+)[-_. ]events\.(?:{_TABLES})"),
    "electrodes": re.compile(rf"(.+)[-_. ]electrodes\.(?:{_TABLES}|sfp|elc)"),
    "bad": re.compile(rf"(.+)[-_. ](?:bads|bad[-_]?channels)\.(?:{_TABLES})"),
}
# These hold both stages and events: night-nsrr.xml, night-profusion.xml, night.edf.XML, night.annot.
_SCORING = re.compile(r"(.+?)(?:-nsrr\.xml|-profusion\.xml|\.edf\.xml|\.annot)")
_SEIZURES = re.compile(r"(.+)\.edf\.seizures")
# Sleep-EDF's eighth character names the scorer: SC4001E0-PSG.edf goes with SC4001EC-Hypnogram.edf.
_SLEEP_EDF = re.compile(r"(s[ct]\d{4}[a-z])\w(?:-psg.*)?")
_ANATOMY = re.compile(r"clinical_elect?s_all\.mat")
_PIAL = re.compile(r"(?:.*_)?[lr]h_(?:.*_)?pial\.mat")
_BRAINPLOT = "brainplot"
# File systems stamp coarsely, so a listing this fresh may miss a file that came in the same tick.
_SETTLED_NS = 2_000_000_000
_FRESH_NS = 20_000_000

Index = dict[tuple[str, str], list[str]]


def is_side_file(path: Path) -> bool:
    """Whether a file's name marks it as a description of a recording, not as one."""
    name = path.name.casefold()
    return any(form.fullmatch(name) for form in (*_NAMES.values(), _SCORING, _SEIZURES, _ANATOMY, _PIAL))


def with_conventions(side: SideFiles, recording_path: Path) -> SideFiles:
    """Fill unset fields from the files that a convention names for this file, or block folder."""
    folder, name = os.path.split(recording_path)
    index = _index(folder)
    stem = name.casefold().removesuffix(".gz").rsplit(".", 1)[0]
    found: dict[str, Any] = _nsrr_scoring(recording_path)
    if not (index or found or name.casefold().endswith((".h5", ".hdf5"))):
        return side
    stems = [stem, re.sub(r"[-_](?:data|psg|raw)$", "", stem)]
    if sleep_edf := _SLEEP_EDF.fullmatch(stem):
        stems.append(sleep_edf[1])
    is_bids = re.fullmatch(r"sub-.+_(?:i?eeg|meg|emg)", stem)
    if not is_bids:  # a BIDS tree's reader attaches its own tables
        for kind in _NAMES:
            keys = [(kind, key) for key in stems]
            if kind in ("stages", "events"):
                keys.append(("scoring", stem))
            names = next((index[key] for key in keys if key in index), [])
            if len(names) > 1 and not getattr(side, kind):
                warn(f"{name}: several files could be its {kind} ({listing(names)}); choose with --{kind}")
            elif names and names[0] != name:
                found[kind] = Path(folder, names[0])
    if name.casefold().endswith((".h5", ".hdf5")):
        found = _brainplot(str(recording_path.absolute().parent.parent)) | found
    if ("folder", _BRAINPLOT) in index and (
        name.casefold().endswith((".h5", ".hdf5")) or recording_path.is_dir()
    ):
        found = _brainplot(folder) | found
    found = {kind: value for kind, value in found.items() if not getattr(side, kind)}
    if not found:
        return side
    found["found"] = (*getattr(side, "found", ()), *found)
    return FoundSideFiles(**vars(side) | found)


def _nsrr_scoring(recording_path: Path) -> dict[str, Any]:
    """The side files for a recording from the NSRR, if it has a scoring.

    The NSRR's downloads mirror `edfs/` in `annotations-events-nsrr/`.
    """
    for folder in recording_path.parents[:2]:
        if folder.name == "edfs":
            mirrored = folder.with_name("annotations-events-nsrr") / recording_path.relative_to(folder)
            scoring = mirrored.with_name(f"{recording_path.stem}-nsrr.xml")
            if scoring.is_file():
                return {"stages": scoring, "events": scoring}
    return {}


def _brainplot(subject_folder: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in _index(subject_folder).get(("folder", _BRAINPLOT), []):
        folder = Path(subject_folder, name)
        index = _index(str(folder))
        if anatomy := index.get(("anatomy", "")):
            found["electrodes"] = folder / anatomy[0]
        if meshes := [folder / index[key][0] for key in (("mesh", "lh"), ("mesh", "rh")) if key in index]:
            found["mesh"] = tuple(meshes)
    return found


def _index(folder: str) -> Index:
    try:
        changed = os.stat(folder or ".").st_mtime_ns  # noqa: PTH116 (called for every file)
        now = time.time_ns()
        return _list(folder or ".", changed, now // _FRESH_NS if 0 <= now - changed < _SETTLED_NS else 0)
    except OSError:
        return {}


@lru_cache(maxsize=64)
def _list(folder: str, changed: int, tick: int) -> Index:
    """File names by kind and stem. The other arguments only key the cache."""
    index: Index = defaultdict(list)
    for name in sorted(os.listdir(folder)):  # noqa: PTH208
        folded = name.casefold()
        if folded == _BRAINPLOT:
            index["folder", _BRAINPLOT].append(name)
        elif folded.startswith((".", "~$")) or not re.search(
            "stages|hypno|vsspec|events|elec|bad|pial|xml|annot|seizures", folded
        ):
            continue
        elif _ANATOMY.fullmatch(folded):
            index["anatomy", ""].append(name)
        elif _PIAL.fullmatch(folded):
            index["mesh", "lh" if re.search("(^|_)lh_", folded) else "rh"].append(name)
        if match := _SCORING.fullmatch(folded):
            index["scoring", match[1]].append(name)
        elif match := _SEIZURES.fullmatch(folded):
            index["events", match[1]].append(name)
        for kind, form in _NAMES.items():
            if match := form.fullmatch(folded):
                index[kind, match[1]].append(name)
                if sleep_edf := _SLEEP_EDF.fullmatch(match[1]):
                    index[kind, sleep_edf[1]].append(name)
    return dict(index)
