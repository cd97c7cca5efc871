"""Who is compared with whom: from recordings and their metadata to people, levels and contrasts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ephyslake.analyses.workflows.compare_spectra.align import Note, RecordingSpectrum
from ephyslake.analyses.workflows.compare_spectra.levels import find_level, level_of, natural, text
from ephyslake.analyses.workflows.compare_spectra.step import CompareSpectraParameters
from ephyslake.store.errors import InputError, UsageError, listing

Cells = dict[str, dict[str, list[RecordingSpectrum]]]


@dataclass(frozen=True)
class Contrast:
    """Two levels, and the people who are compared at each. Within people, the two lists are the same."""

    factor: str
    first: str
    second: str
    first_people: list[str]
    second_people: list[str]

    @property
    def label(self) -> str:
        return f"{self.second} - {self.first}"

    @property
    def words(self) -> str:
        """The contrast in words for a message, where `2 - 1` would read as arithmetic."""
        return f"{self.factor} {self.second} against {self.first}"

    @property
    def sides(self) -> list[tuple[str, list[str]]]:
        return [(self.first, self.first_people), (self.second, self.second_people)]


@dataclass(frozen=True)
class Cohort:
    """Who is compared with whom.

    `cells` holds the recordings by level, then by person. `strata` is by person.
    """

    cells: Cells
    contrasts: list[Contrast]
    strata: dict[str, str]

    @property
    def spectra(self) -> list[RecordingSpectrum]:
        return [spectrum for level in self.cells.values() for own in level.values() for spectrum in own]


def arrange(spectra: Sequence[RecordingSpectrum], parameters: CompareSpectraParameters, note: Note) -> Cohort:
    """Sort the recordings into levels, people and contrasts.

    Everything is sorted by name, so the order of the recordings does not matter.
    """
    cells = _cells(spectra, parameters, note)
    pairs = _pairs(cells, parameters)
    cells = {level: cells[level] for level in dict.fromkeys(level for pair in pairs for level in pair)}
    strata = _strata(cells, parameters.strata) if parameters.strata else {}
    found = [
        _paired(cells, *pair, parameters.factor, note)
        if parameters.design == "within"
        else _unpaired(cells, *pair, strata, parameters)
        for pair in pairs
    ]
    if strata:
        found = [_within_strata(contrast, strata, str(parameters.strata), note) for contrast in found]
    contrasts = [contrast for contrast in found if contrast.first_people]
    if not contrasts:
        raise InputError(
            f"nobody was recorded at two compared levels of {parameters.factor} ({_census(cells)}); "
            "check the subject column, or use --design between"
        )
    used = {(level, who) for contrast in contrasts for level, people in contrast.sides for who in people}
    cells = {level: {k: v for k, v in own.items() if (level, k) in used} for level, own in cells.items()}
    repeats = [
        f"{who} at {level} ({listing((s.id for s in own), 4)})"
        for level, people in cells.items()
        for who, own in people.items()
        if len(own) > 1
    ]
    if repeats:
        note(f"averaged several recordings of one person: {listing(repeats, 6)}; use --where to pick one")
    return Cohort({level: own for level, own in cells.items() if own}, contrasts, strata)


def _cells(spectra: Sequence[RecordingSpectrum], parameters: CompareSpectraParameters, note: Note) -> Cells:
    complete = sorted(spectra, key=lambda s: (natural(text(s.metadata.get("subject"))), natural(s.id)))
    for column in parameters.required_columns():
        lacking = [s.id for s in complete if not text(s.metadata.get(column))]
        way = "set it with `ephyslake annotate` (--metadata or --set), or with --pattern at ingest"
        if len(lacking) == len(complete):
            raise UsageError(
                f"no recording has a value in the column {column!r} ({listing(lacking, 4)}); {way}"
            )
        if lacking:
            note(f"left out {listing(lacking)}, with no value in the column {column!r}; {way}")
        complete = [s for s in complete if s.id not in lacking]
    cells: Cells = defaultdict(lambda: defaultdict(list))
    for spectrum in complete:
        level = level_of(spectrum.metadata, parameters.factors)
        cells[level][text(spectrum.metadata["subject"])].append(spectrum)

    def place(level: str) -> tuple[float, list[Any]]:
        """A level's sort key. The levels of a saved file keep their own order."""
        orders = [s.order for own in cells[level].values() for s in own if np.isfinite(s.order)]
        return min(orders, default=np.inf), natural(level)

    return {level: dict(cells[level]) for level in sorted(cells, key=place)}


def _pairs(cells: Cells, parameters: CompareSpectraParameters) -> list[tuple[str, str]]:
    level = partial(find_level, levels=cells, factor=parameters.factor)
    baseline = None if parameters.baseline is None else level(parameters.baseline)
    pairs = [(level(first), level(second)) for first, second in parameters.contrast]
    if same := [first for first, second in pairs if first == second]:
        raise UsageError(f"--contrast compares {same[0]} with itself; name two different levels")
    if baseline is not None:
        pairs += [
            (baseline, other) for other in cells if other != baseline and (other, baseline) not in pairs
        ]
    if not pairs:
        raise InputError(
            f"{parameters.factor} is {baseline} in every usable recording, so there is nothing to compare; "
            "widen --where, or choose another --factor"
        )
    return list(dict.fromkeys(pairs))


def _census(cells: Cells) -> str:
    return "; ".join(f"{level}: {listing(people, 4)}" for level, people in list(cells.items())[:6])


def _strata(cells: Cells, column: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for who, own in (item for people in cells.values() for item in people.items()):
        for stratum in (text(spectrum.metadata[column]) for spectrum in own):
            if found.setdefault(who, stratum) != stratum:
                raise InputError(
                    f"subject {who} has both {column} {found[who]} and {stratum}; give different people "
                    "different subject ids, or select one with --where"
                )
    return found


def _paired(cells: Cells, first: str, second: str, factor: str, note: Note) -> Contrast:
    people = [who for who in cells[first] if who in cells[second]]
    contrast = Contrast(factor, first, second, people, people)
    for has, lacks in ((first, second), (second, first)):
        if alone := [who for who in cells[has] if who not in cells[lacks]]:
            note(
                f"{contrast.words}: left out subject {listing(alone)}, with no partner recording at "
                f"{factor} {lacks}; ingest it, or correct the metadata"
            )
    return contrast


def _unpaired(
    cells: Cells, first: str, second: str, strata: dict[str, str], parameters: CompareSpectraParameters
) -> Contrast:
    a, b = list(cells[first]), list(cells[second])
    if (both := [who for who in a if who in b]) and len(a) + len(b) > 2:
        raise InputError(
            f"subject {listing(both)} is at both {parameters.factor} {first} and {second}; use --design "
            "within for the same people, or give different people different subject ids"
        )
    if strata and not {strata[who] for who in a} & {strata[who] for who in b}:
        raise InputError(
            f"no {parameters.strata} has people of both {first} and {second}, so they cannot be shuffled "
            "within it; drop --strata, or that contrast"
        )
    return Contrast(parameters.factor, first, second, a, b)


def _within_strata(contrast: Contrast, strata: dict[str, str], column: str, note: Note) -> Contrast:
    """The contrast without the people whose stratum holds only one group.

    Such a stratum says nothing about the difference.
    """
    a, b = contrast.first_people, contrast.second_people
    mixed = {strata[who] for who in a} & {strata[who] for who in b}
    if alone := [who for who in a + b if strata[who] not in mixed]:
        note(
            f"{contrast.words}: left out subject {listing(alone)}, whose {column} has nobody from the other "
            "group; drop --strata to include them"
        )
    kept = ([who for who in side if who not in alone] for side in (a, b))
    return Contrast(contrast.factor, contrast.first, contrast.second, *kept)
