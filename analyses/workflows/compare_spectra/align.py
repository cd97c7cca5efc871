"""Brings the spectra of many recordings onto one set of channels and frequencies."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from ephyslake.analyses.workflows.compare_spectra.bands import Floats
from ephyslake.store.errors import InputError, listing
from ephyslake.store.model.recording import Recording

Note = Callable[[str], None]

_WRONG_UNIT_DB = 40  # people differ by far less, and mV for µV makes 60
_ADVICE = {
    "flat": "is flat in {who}, so it is left out for everyone; repair it there, or leave that recording out",
    "bad": "is marked bad in {who}, so it is left out for everyone; interpolate it there to keep it",
    "missing": "has no finite power in {who}, so it is left out for everyone; check its samples there",
}


@dataclass(frozen=True, kw_only=True)
class RecordingSpectrum:
    """One recording's `resting-spectrum` in memory. `recording` is there if its samples can be read."""

    id: str
    metadata: Mapping[str, Any]
    names: list[str]
    status: list[str]
    frequencies: Floats
    power_db: Floats
    sfreq: float
    n_windows: float
    order: float
    recording: Recording | None

    @classmethod
    def of(
        cls, id: str, metadata: Mapping[str, Any], result: xr.Dataset, recording: Recording | None
    ) -> Self:
        """Read one recording's result, without the padding with which results are joined over recordings."""
        variables = result.variables

        def number(name: str) -> float:
            return float(variables[name].values) if name in variables else np.nan

        power = np.asarray(variables["power_db"].transpose("channel", "frequency").values, np.float64)
        finite = np.isfinite(power)
        stated = variables["status"].values.tolist() if "status" in variables else ["ok"] * len(power)
        rows = np.array([status in _ADVICE for status in stated]) | ~np.isnan(power).all(axis=1)
        columns = finite.any(axis=0)
        if columns.sum() < 2:
            raise InputError(f"{id}: its spectrum holds no finite power; leave it out with --where")
        found = np.select(
            [finite[:, columns].all(axis=1), np.isneginf(power).any(axis=1)], ["ok", "flat"], "missing"
        )
        status = [own if own in _ADVICE else other for own, other in zip(stated, found.tolist(), strict=True)]
        return cls(
            id=id,
            metadata=metadata,
            names=[str(name) for name in variables["channel"].values[rows]],
            status=np.array(status)[rows].tolist(),
            frequencies=np.asarray(variables["frequency"].values, np.float64)[columns],
            power_db=power[rows][:, columns],
            sfreq=number("sfreq"),
            n_windows=number("n_windows"),
            order=number("order"),
            recording=recording,
        )

    @property
    def keys(self) -> list[str]:
        """The names by which channels are matched between recordings.

        Sites differ in letter case (FP1, Fp1), so it counts only where it tells two channels apart.
        """
        folded = [name.casefold() for name in self.names]
        return folded if len(set(folded)) == len(folded) else self.names


@dataclass(frozen=True)
class Aligned:
    """The recordings' spectra on common channels and frequencies.

    By recording id: `power_db` (channel, frequency), and the recording's own names for the channels.
    """

    channels: list[str]
    frequencies: Floats
    power_db: dict[str, Floats]
    names: dict[str, list[str]]


def align(spectra: Sequence[RecordingSpectrum], *, intersect: bool, note: Note) -> Aligned:
    keys = _usable(spectra, _shared_channels(spectra, intersect, note), note)
    grid = _shared_frequencies(spectra, intersect, note)
    power, names = {}, {}
    for spectrum in spectra:
        row_of = {key: row for row, key in enumerate(spectrum.keys)}
        rows = [row_of[key] for key in keys]
        columns = np.isin(_grid(spectrum), grid)
        power[spectrum.id] = spectrum.power_db[rows][:, columns]
        names[spectrum.id] = [spectrum.names[row] for row in rows]
    _note_scales(power, note)
    first = spectra[0]
    return Aligned(names[first.id], first.frequencies[np.isin(_grid(first), grid)], power, names)


def _note_scales(power: Mapping[str, Floats], note: Note) -> None:
    levels = {id: float(np.median(values)) for id, values in power.items()}
    usual = sorted(levels.values())[len(levels) // 2]
    if odd := [
        f"{id} ({db - usual:+.0f} dB)" for id, db in levels.items() if abs(db - usual) > _WRONG_UNIT_DB
    ]:
        note(f"the power of {listing(odd, 6)} is far from the others'; check each one's --unit at ingest")


def _shared_channels(spectra: Sequence[RecordingSpectrum], intersect: bool, note: Note) -> list[str]:
    sets = [frozenset(spectrum.keys) for spectrum in spectra]
    common = frozenset.intersection(*sets)
    if len(set(sets)) > 1:
        spelled = {key: name for s in spectra for key, name in zip(s.keys, s.names, strict=True)}
        usual = Counter(sets).most_common(1)[0][0]
        odd = defaultdict(list)
        for spectrum, own in zip(spectra, sets, strict=True):
            for words, different in (("without", usual - own), ("with the extra", own - usual)):
                if different:
                    odd[f"{words} {listing(sorted(spelled[key] for key in different), 6)}"].append(
                        spectrum.id
                    )
        how = "; ".join(f"{listing(ids, 6)} {what}" for what, ids in list(odd.items())[:6])
        if not common:
            raise InputError(f"no channel is in every recording ({how}); select with --where, or rename them")
        if not intersect:
            raise InputError(
                f"the recordings differ in their channels ({how}); add --intersect to use the "
                f"{len(common)} that all have, or name some with --channels"
            )
        note(f"the recordings differ in their channels ({how}); the {len(common)} that all have are used")
    return [key for key in spectra[0].keys if key in common]


def _usable(spectra: Sequence[RecordingSpectrum], keys: list[str], note: Note) -> list[str]:
    """The channels that are usable in every recording.

    A scalp mean over other channels for each person would not be comparable.
    """
    faults = defaultdict(list)
    for spectrum in spectra:
        for key, status in zip(spectrum.keys, spectrum.status, strict=True):
            if status != "ok" and key in keys:
                faults[key, status].append(spectrum.id)
    spelled = dict(zip(spectra[0].keys, spectra[0].names, strict=True))
    kept = [key for key in keys if not any((key, status) in faults for status in _ADVICE)]
    if not kept:
        who = listing(dict.fromkeys(id for ids in faults.values() for id in ids))
        raise InputError(f"every channel is flat or bad in one of {who}; leave some of them out with --where")
    for (key, status), ids in faults.items():
        note(f"channel {spelled[key]} {_ADVICE[status].format(who=listing(ids))}")
    return kept


def _grid(spectrum: RecordingSpectrum) -> Floats:
    return spectrum.frequencies.round(6)


def _shared_frequencies(spectra: Sequence[RecordingSpectrum], intersect: bool, note: Note) -> Floats:
    alike = defaultdict(list)
    for spectrum in spectra:
        alike[_grid(spectrum).tobytes()].append(spectrum)
    kinds = sorted(alike.values(), key=len)
    common = _grid(kinds[0][0])
    if len(kinds) == 1:
        return common
    how = "; ".join(f"{listing((s.id for s in kind), 6)}: {_describe(kind[0])}" for kind in kinds[:6])
    for kind in kinds[1:]:
        common = np.intersect1d(common, _grid(kind[0]))
    steps = [kind[0].frequencies[1] - kind[0].frequencies[0] for kind in kinds]
    if len(common) < 2 or np.ptp(steps) > 1e-6:
        raise InputError(
            f"the recordings differ in rate, and their frequency bins do not match ({how}); "
            "resample them to one rate, or select one with --where"
        )
    if not intersect:
        raise InputError(
            f"the recordings differ in rate or frequency range ({how}); add --intersect to use the "
            f"frequencies that all have, or select one rate with --where"
        )
    note(f"the recordings differ in rate or frequency range ({how}); {common[0]:g}-{common[-1]:g} Hz is used")
    return common


def _describe(spectrum: RecordingSpectrum) -> str:
    first, second, last = spectrum.frequencies[[0, 1, -1]]
    rate = f"sampled at {spectrum.sfreq:g} Hz, " if np.isfinite(spectrum.sfreq) else ""
    return f"{rate}{first:g}-{last:g} Hz in steps of {second - first:g}"
