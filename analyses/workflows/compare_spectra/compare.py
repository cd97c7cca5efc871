"""Tests each contrast by the method that its people allow."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.usable import open_signal
from ephyslake.analyses.stats.permutation import item_rng
from ephyslake.analyses.workflows.compare_spectra import inference, original
from ephyslake.analyses.workflows.compare_spectra.align import Note, RecordingSpectrum, align
from ephyslake.analyses.workflows.compare_spectra.bands import Floats, nearest_bins
from ephyslake.analyses.workflows.compare_spectra.blocks import block_band_power, windows_per_block
from ephyslake.analyses.workflows.compare_spectra.cohort import Contrast, arrange
from ephyslake.analyses.workflows.compare_spectra.inference import Estimate, Test, with_scalp
from ephyslake.analyses.workflows.compare_spectra.levels import natural
from ephyslake.analyses.workflows.compare_spectra.power import GroupPower
from ephyslake.analyses.workflows.compare_spectra.result import ContrastResult, assemble
from ephyslake.analyses.workflows.compare_spectra.step import CompareSpectraParameters
from ephyslake.store.errors import listing, warn

_FEWEST_IF_WIDER = 10


def compare(
    spectra: Sequence[RecordingSpectrum], parameters: CompareSpectraParameters, context: Context
) -> xr.Dataset:
    notes: list[str] = []

    def note(message: str) -> None:
        notes.append(message)
        warn(message)

    cohort = arrange(spectra, parameters, note)
    power = GroupPower(cohort, align(cohort.spectra, intersect=parameters.intersect, note=note), parameters)
    if parameters.compat:
        note(original.WARNING)
    outcomes = [_test(contrast, power, context, note) for contrast in cohort.contrasts]
    return assemble(power, outcomes, notes)


def _test(contrast: Contrast, power: GroupPower, context: Context, note: Note) -> ContrastResult:
    parameters = power.parameters
    # Seeded by the pair of levels: neither other contrasts nor swapping the two changes the draws.
    levels = "\0".join(sorted([contrast.first, contrast.second]))
    rng = item_rng(parameters.seed, levels)
    first, second = (with_scalp(power.people_db(*side)) for side in contrast.sides)
    _note_copies(contrast, first, second, note)
    sizes = len(first), len(second)
    if parameters.compat:
        bins = nearest_bins(power.aligned.frequencies, power.tested_bands)
        spectra = power.spectrum_db[contrast.first], power.spectrum_db[contrast.second]
        test = original.original_test(*spectra, bins, parameters, rng)
        difference = with_scalp(power.level_db(contrast.second) - power.level_db(contrast.first))
        return ContrastResult(contrast, "bins", sizes, _bare(difference), test)
    if min(sizes) > 1:
        outcome = _test_people(contrast, first, second, power, rng)
        if parameters.design == "between":
            _note_unequal_spread(contrast, first, second, note)
    else:
        bare = ContrastResult(contrast, "none", sizes, _bare(second.mean(axis=0) - first.mean(axis=0)), None)
        outcome = _test_lone(bare, power, rng, context, note)
    if outcome.test and (reason := _out_of_reach(outcome, outcome.test, parameters)):
        note(f"{contrast.words}: {reason}")
    return outcome


def _test_people(
    contrast: Contrast, first: Floats, second: Floats, power: GroupPower, rng: np.random.Generator
) -> ContrastResult:
    n = power.parameters.permutations
    if power.parameters.design == "within":
        estimate = inference.paired_estimate(second - first)
        test = inference.paired_test(second - first, n, rng)
    else:
        people = contrast.first_people + contrast.second_people
        order = np.array(sorted(range(len(people)), key=lambda i: natural(people[i])))
        values, labels = np.concatenate([first, second])[order], order >= len(first)
        strata = [power.cohort.strata.get(people[i], "") for i in order]
        estimate = inference.two_sample_estimate(values, labels, strata=strata)
        test = inference.two_sample_test(values, labels, n, rng, strata=strata)
    return ContrastResult(contrast, "people", (len(first), len(second)), estimate, test)


def _test_lone(
    bare: ContrastResult, power: GroupPower, rng: np.random.Generator, context: Context, note: Note
) -> ContrastResult:
    """Test a contrast in which a side has only one person.

    With one on each side, blocks of the recordings are shuffled. One against many is only described.
    """
    contrast = bare.contrast
    lone = " and ".join(f"{level} ({people[0]})" for level, people in contrast.sides if len(people) == 1)
    opening = f"{contrast.words}: only one person at {lone}"
    if max(bare.sizes) > 1:
        note(f"{opening}; a group of one is described but not tested; add people, or correct the metadata")
        return bare
    sides = [power.cohort.cells[level][people[0]] for level, people in contrast.sides]
    spectra = [spectrum for side in sides for spectrum in side]
    signals = [open_signal(s.recording, power.aligned.names[s.id]) for s in spectra if s.recording]
    if len(signals) < len(spectra):
        note(
            f"{opening}, and only mean spectra, so it is described but not tested; ingest the recordings "
            "themselves, or use --compat for the original's test"
        )
        return bare
    frequencies = power.aligned.frequencies
    per_block = windows_per_block(signals, frequencies)
    work = partial(block_band_power, frequencies=frequencies, bins=power.bins, per_block=per_block)
    blocks = list(context.map(work, signals))
    first, second = np.concatenate(blocks[: len(sides[0])]), np.concatenate(blocks[len(sides[0]) :])
    seconds = f"{per_block / (frequencies[1] - frequencies[0]):.3g} s"
    if min(len(first), len(second)) < 2:
        note(f"{opening}, with under two blocks of {seconds}, so it is described but not tested; add people")
        return bare
    note(
        f"{opening}, so blocks of {seconds} were shuffled; the result holds for "
        f"{listing(s.id for s in spectra)} only, not for people in general; add people for that"
    )
    values = with_scalp(np.concatenate([first, second]))
    labels = np.arange(len(values)) >= len(first)
    if contrast.first > contrast.second:
        values, labels = np.roll(values, len(second), axis=0), np.roll(labels, len(second))
    estimate = replace(inference.two_sample_estimate(values, labels), difference=bare.estimate.difference)
    test = inference.two_sample_test(values, labels, power.parameters.permutations, rng)
    return ContrastResult(contrast, "blocks", (len(first), len(second)), estimate, test)


def _bare(difference: Floats) -> Estimate:
    return Estimate(difference, np.full_like(difference, np.nan), np.full_like(difference, np.nan))


def _note_copies(contrast: Contrast, first: Floats, second: Floats, note: Note) -> None:
    known = {values.tobytes(): who for who, values in zip(contrast.first_people, first, strict=True)}
    copies = [
        f"{known[values.tobytes()]} at {contrast.first} and {who} at {contrast.second}"
        for who, values in zip(contrast.second_people, second, strict=True)
        if values.tobytes() in known
    ]
    if copies:
        note(f"{contrast.words}: identical spectra for {listing(copies, 6)}; check that no file is a copy")


def _note_unequal_spread(contrast: Contrast, first: Floats, second: Floats, note: Note) -> None:
    """Warn where a few people vary much more than the rest: too often, all lie on one side by chance."""
    small, large = sorted([first, second], key=len)
    if len(small) >= _FEWEST_IF_WIDER:
        return
    small_sd, large_sd = (np.median(side.std(axis=0, ddof=1)) for side in (small, large))
    if len(large) >= 2 * len(small) and small_sd > 2 * large_sd:
        note(
            f"{contrast.words}: the group of {len(small)} varies far more than that of {len(large)} (SD "
            f"{small_sd:.2g} against {large_sd:.2g} dB), so p-values are too small; such a group needs at "
            f"least {_FEWEST_IF_WIDER} people"
        )


def _out_of_reach(outcome: ContrastResult, test: Test, parameters: CompareSpectraParameters) -> str:
    threshold = parameters.threshold
    goal = f"{parameters.alpha:g}/{len(parameters.bands)} = {threshold:.3g}"
    if test.design_limit > threshold:
        n_first, n_second = outcome.sizes
        who, more = f"{n_first} and {n_second} {outcome.unit}", f"add {outcome.unit}"
        if parameters.design == "within" and outcome.unit == "people":
            who, more = f"{n_first} people", f"record at least {np.ceil(np.log2(2 / threshold)):.0f} people"
        return (
            f"{who} cannot reach the threshold {goal}, because their smallest possible p is "
            f"{test.design_limit:.3g}; {more}, or choose fewer --bands beforehand"
        )
    if test.smallest_p > threshold:
        return (
            f"{parameters.permutations} permutations cannot reach the threshold {goal}, because their "
            f"smallest possible p is {test.smallest_p:.3g}; raise --permutations to {10 / threshold:.0f}"
        )
    return ""
