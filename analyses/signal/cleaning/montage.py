"""The spatial part of a cleaning. Eye removal, interpolation and the reference together are one matrix."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import xarray as xr

from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.sphere import FEWEST_TO_INTERPOLATE, interpolation_matrix, scalp_directions
from ephyslake.analyses.signal.usable import main_brain_channels
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.channel_names import site_name
from ephyslake.store.model.channel_types import bipolar_sites, is_ear
from ephyslake.store.model.recording import Recording

# The longitudinal chains of the 10-20 system, the "double banana".
_CHAINS = ("fp1 f7 t7 p7 o1", "fp2 f8 t8 p8 o2", "fp1 f3 c3 p3 o1", "fp2 f4 c4 p4 o2", "fz cz pz")
_NEW_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_CONTACT = re.compile(r"(.*?)[-_ ]?(\d{1,6})(?:[-_ ]+(?:ref|org))?", re.IGNORECASE)
_FEW_FOR_AVERAGE = 8

Pair = tuple[str, str]


@dataclass(frozen=True)
class Montage:
    """The channels of the main rate, as sums of the recorded ones. `matrix` is (channel, recorded channel).

    `pairs` gives the two recorded channels of each bipolar channel that was made.
    """

    names: list[str]
    matrix: Floats
    bad: list[str]
    interpolated: list[str] = field(default_factory=list)
    pairs: dict[str, Pair] = field(default_factory=dict)

    @classmethod
    def as_recorded(cls, recording: Recording, bad: Sequence[str]) -> "Montage":
        names = recording.source.names()
        main = [names[position] for position in recording.source.rows(recording.source.main_stream)]
        return cls(main, np.eye(len(main)), list(bad))

    def rows(self, names: Sequence[str]) -> list[int]:
        row_of = {name: row for row, name in enumerate(self.names)}
        return [row_of[name] for name in names]


def without_eyes(montage: Montage, components: xr.Dataset) -> Montage:
    """The montage without the components that `eye-components` took for the eyes'."""
    rows, eye = montage.rows(components["channel"].values.tolist()), components["eye"].values.astype(bool)
    matrix = montage.matrix.copy()
    matrix[rows] -= components["mixing"].values[:, eye] @ components["unmixing"].values[eye] @ matrix[rows]
    return replace(montage, matrix=matrix)


def interpolated(montage: Montage, recording: Recording) -> Montage:
    """The montage with the bad scalp channels rebuilt from the good ones."""
    directions = scalp_directions(recording)
    if len(directions) < FEWEST_TO_INTERPOLATE:
        raise InputError(
            f"cannot interpolate: {len(directions)} scalp channels have a position, and "
            f"{FEWEST_TO_INTERPOLATE} are needed; give `ephyslake annotate` --electrodes, or add "
            "interpolate=false to --clean"
        )
    missing = [name for name in directions.index if name in montage.bad]
    good = [name for name in directions.index if name not in montage.bad]
    if len(good) < FEWEST_TO_INTERPOLATE:
        missing = []
    stay = [name for name in main_brain_channels(recording) if name in montage.bad and name not in missing]
    if stay:
        warn(
            f"{listing(stay)} stays bad: only scalp channels with a position are rebuilt, from four good ones"
        )
    if not missing:
        return montage
    weights = interpolation_matrix(directions.loc[good].to_numpy(), directions.loc[missing].to_numpy())
    matrix = montage.matrix.copy()
    matrix[montage.rows(missing)] = weights @ matrix[montage.rows(good)]
    bad = [name for name in montage.bad if name not in missing]
    return replace(montage, matrix=matrix, bad=bad, interpolated=missing)


def referenced(montage: Montage, recording: Recording, reference: Sequence[str]) -> Montage:
    """The montage with the brain channels against a new reference. Bad and bipolar ones stay as they are."""
    table, brain = recording.channels, main_brain_channels(recording)
    flag = f"reference={'+'.join(reference)}"
    if not brain:
        raise InputError(f"{flag}: no channel is the brain's; see `ephyslake annotate --channel-types`")
    if len(units := set(table["unit"][brain])) > 1:
        raise InputError(f"{flag}: the brain channels differ in unit ({listing(sorted(units))}); give --unit")
    is_word = list(reference) in (["average"], ["bipolar"])
    if not is_word and not all(map(recording.channel_names.matches, reference)):
        pairs = [_listed_pair(item, recording, flag) for item in reference]
        _require_main_rate([name for pair in pairs for name in pair], montage, flag)
        return _as_pairs(montage, pairs, brain)

    if bipolar := list(bipolar_sites(brain)):
        warn(f"{listing(bipolar, 6)}: already bipolar, so not given a new reference")
    single = [name for name in brain if name not in bipolar]
    if not single:
        return montage
    # Scalp and intracranial electrodes see different things, so each type is referenced by itself.
    by_type: dict[str, list[str]] = {}
    for name in single:
        by_type.setdefault(table["type"][name], []).append(name)
    ears = [
        name for name in montage.names if is_ear(name) and name not in brain and not bipolar_sites([name])
    ]

    if list(reference) == ["bipolar"]:
        pairs = [pair for kind, names in by_type.items() for pair in _neighbours(names, kind)]
        if not pairs:
            raise InputError(
                f"{flag}: found no 10-20 chain and no numbered contacts; list the pairs: A-B+B-C"
            )
        return _as_pairs(montage, pairs, single)
    if list(reference) == ["average"]:
        return _less_averages(montage, by_type, ears, flag)
    chosen = recording.channel_names.find(reference, flag)
    _require_main_rate(chosen, montage, flag)
    if bad := [name for name in chosen if name in montage.bad]:
        raise InputError(f"{flag}: {listing(bad)} is bad; choose another, or mark it with `annotate --good`")
    return _less_mean(montage, single + ears, chosen)


def _less_averages(montage: Montage, by_type: dict[str, list[str]], ears: list[str], flag: str) -> Montage:
    """The montage with each type of channel against the mean of its good ones. The ears follow the scalp."""
    for kind, names in by_type.items():
        good = [name for name in names if name not in montage.bad]
        if len(good) < 2:
            raise InputError(f"{flag} needs two good channels, and has {listing(good)}; use reference=none")
        if len(good) < _FEW_FOR_AVERAGE:
            warn(
                f"{flag} is the mean of only {len(good)} good channels ({listing(good)}), so it subtracts "
                "much of the signal; add reference=none to --clean, or name channels, as in reference=M1+M2"
            )
        montage = _less_mean(montage, names + ears if kind == "eeg" else names, good)
    return montage


def _require_main_rate(names: Sequence[str], montage: Montage, flag: str) -> None:
    if others := [name for name in names if name not in montage.names]:
        raise InputError(
            f"{flag}: {listing(others)} has another rate than the brain channels; choose another"
        )


def _less_mean(montage: Montage, targets: Sequence[str], sources: Sequence[str]) -> Montage:
    matrix = montage.matrix.copy()
    rows = montage.rows([name for name in targets if name not in montage.bad])
    matrix[rows] -= montage.matrix[montage.rows(sources)].mean(axis=0)
    return replace(montage, matrix=matrix)


def _listed_pair(item: str, recording: Recording, flag: str) -> Pair:
    """The two channels in text such as `Fp1-F7`. A name may hold a hyphen too, so each hyphen is tried."""
    names = recording.channel_names
    for border in re.finditer("-", item):
        first, second = (
            names.matches(text.strip()) for text in (item[: border.start()], item[border.end() :])
        )
        if len(first) == len(second) == 1 and first != second:
            return first[0], second[0]
    names.find([item], flag)  # raises for an unknown channel
    raise InputError(f"{flag} mixes channels and pairs; give only channels, or only pairs such as Fp1-F7")


def _neighbours(names: Sequence[str], kind: str) -> list[Pair]:
    """The pairs along the chains of a 10-20 cap, or along each shaft or strip."""
    pairs: list[Pair] = []
    broken: list[str] = []
    if kind == "eeg":
        at = {_NEW_NAMES.get(site_name(name), site_name(name)): name for name in names}
        for one, other in (link for chain in _CHAINS for link in pairwise(chain.split())):
            if one in at and other in at:
                pairs.append((at[one], at[other]))
            else:
                broken.append(f"{one.title()}-{other.title()}")
    else:
        shafts: dict[str, dict[int, str]] = defaultdict(dict)
        for name in names:
            if found := _CONTACT.fullmatch(name):
                shafts[found[1].casefold()][int(found[2])] = name
        for contacts in shafts.values():
            for low, high in pairwise(sorted(contacts)):
                if high == low + 1:
                    pairs.append((contacts[low], contacts[high]))
                else:
                    broken.append(f"{contacts[low]}-{contacts[high]}")
        paired = {name for pair in pairs for name in pair}
        broken += [name for name in names if name not in paired]
    if pairs and broken:
        warn(f"reference=bipolar left out {listing(broken, 8)}, for lack of a neighbouring electrode")
    return pairs


def _as_pairs(montage: Montage, pairs: Sequence[Pair], replaced: Sequence[str]) -> Montage:
    """The pairs, then every channel that they do not replace. A pair with a bad electrode is bad."""
    made = {f"{first}-{second}": (first, second) for first, second in pairs}
    kept = [name for name in montage.names if name not in replaced and name not in made]
    firsts, seconds = (montage.matrix[montage.rows(side)] for side in zip(*made.values(), strict=True))
    bad = [name for name, pair in made.items() if not set(pair).isdisjoint(montage.bad)]
    return replace(
        montage,
        names=[*made, *kept],
        matrix=np.vstack([firsts - seconds, montage.matrix[montage.rows(kept)]]),
        bad=bad + [name for name in montage.bad if name not in replaced],
        pairs=made,
    )
