"""The last step of the chain, which only reads what the others stored."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.epochs import find_epochs
from ephyslake.analyses.signal.runs import run_lengths
from ephyslake.analyses.signal.scope import Stretches
from ephyslake.analyses.workflows.stimulation.channels import bad_reasons
from ephyslake.analyses.workflows.stimulation.comparisons import MEASURES, ComparisonSetup
from ephyslake.analyses.workflows.stimulation.cycles import COLUMNS
from ephyslake.analyses.workflows.stimulation.divergence import kl_centres
from ephyslake.analyses.workflows.stimulation.effects import channel_effects, pair_effects, summary_tables
from ephyslake.analyses.workflows.stimulation.heart import heart_effects
from ephyslake.analyses.workflows.stimulation.series import BandSeries, bad_times
from ephyslake.analyses.workflows.stimulation.step import StimulationParameters
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.recording import Recording

_FEWEST_TRIALS = 3

_MOST_TRIANGLES = 60_000


def stimulation_result(
    recording: Recording, parameters: StimulationParameters, context: Context
) -> xr.Dataset:
    cycles = context.inputs["stimulation-cycles"][[*COLUMNS, "n_cycles"]].compute()
    envelopes = context.inputs["band-envelopes"]
    stretches = Stretches.of(envelopes)
    design = _design(cycles, stretches, parameters)
    result = _channels(recording, parameters, context).assign(cycles.variables)
    result["used"] = ("cycle", design.trials.kept, {"units": "1"})
    result["used_for_kl"] = ("cycle", design.long_trials.kept, {"units": "1"})
    result["drop_reason"] = ("cycle", design.trials.reasons, {"units": "1"})
    result["n_dropped"] = ((), int((~design.trials.kept).sum()), {"units": "1"})
    result.attrs = {"alpha": parameters.alpha, "compat": parameters.compat}
    ramp_s = 2.0 if parameters.compat else parameters.ramp_s
    result["rise_s"] = ((), ramp_s if parameters.ekg else 0.0, {"units": "s"})
    if cycles.sizes["cycle"] == 0:
        return _without_cycles(result, parameters)

    good = result["channel"].values[result["good"].values].tolist()
    if not good:
        raise InputError(
            f"no good channel is left ({_tally(result['bad_reason'].values)}); see --no-spectral-rule, "
            "--bad-regions and --good-channels"
        )
    if parameters.compat:
        warn(
            "compat: the pooled tests take autocorrelated samples as independent, so their p is far too small"
        )
    bands = [BandSeries.of(envelopes, good, band) for band in range(result.sizes["band"])]
    rule = parameters.bad_z, parameters.bad_count, parameters.bad_span
    bands = [replace(band, bad=bad_times(band, stretches.joined, *rule, context)) for band in bands]
    peaks = context.inputs["stimulation-spectra"]["peak_frequency"].sel(channel=good).values
    # With compat, a trial across a file's border has no peaks either.
    if not parameters.compat and (holed := np.isnan(peaks[design.trials.kept]).all(axis=(2, 3))).any():
        warn(
            f"left out missing or flat samples of channel {listing(np.array(good)[holed.any(axis=0)])}, in "
            f"or near {holed.any(axis=1).sum()} of {len(holed)} trials; `n_trials` counts those that remain"
        )
    effects = channel_effects(bands, peaks, design, context)
    if (usable := int(effects["n_trials"].sel(measure="mean").max())) < _FEWEST_TRIALS:
        raise InputError(
            f"too few trials: bad times and missing samples leave {usable}, and the tests need "
            f"{_FEWEST_TRIALS}; mark noisy channels bad, or raise --bad-z or --bad-count"
        )
    effects = effects.merge(pair_effects(bands, design, context))
    effects = effects.assign_coords(channel=good, other_channel=good, band=result["band"].values)
    effects = effects.merge(summary_tables(effects, parameters.alpha))
    names = result["channel"].values
    effects = effects.reindex(channel=names, other_channel=names, cycle=np.arange(cycles.sizes["cycle"]))
    result = result.merge(effects.drop_vars("cycle"), join="exact").assign(_bad_time_table(bands, result))
    result["significant"] = (result["p_adjusted"] < parameters.alpha).assign_attrs(units="1")
    if parameters.heart:
        onsets, offsets = (cycles[name].values[design.trials.kept] for name in ("onset_s", "offset_s"))
        heart = heart_effects(
            context.inputs["heart-rate"], onsets, offsets, parameters.side_s, compat=parameters.compat
        )
        result = result.merge(heart, join="exact")
    # The first variable's table is the main one of an export.
    return result[["effect", *(name for name in result.data_vars if name != "effect")]]


def _tally(reasons: NDArray[Any]) -> str:
    return ", ".join(f"{reason}: {count}" for reason, count in Counter(reasons.tolist()).items() if reason)


def _design(cycles: xr.Dataset, stretches: Stretches, parameters: StimulationParameters) -> ComparisonSetup:
    """The trials, with a word on those that are lost or that reach into a neighbour."""
    onsets, offsets, side_s = cycles["onset_s"].values, cycles["offset_s"].values, parameters.side_s
    first_s, last_s, window_s = parameters.kl_timing
    reaches = (-side_s, side_s), (first_s - window_s / 2, last_s + window_s / 2)
    trials, long_trials = (
        find_epochs(stretches.joined, stretches.on_joined(onsets), *ends) for ends in reaches
    )
    kept, dropped = int(trials.kept.sum()), _tally(trials.reasons)
    if len(onsets) and kept < _FEWEST_TRIALS:
        raise InputError(
            f"too few trials: {kept} of {len(onsets)} cycles have {side_s:g} s on both sides"
            f"{f' ({dropped})' if dropped else ''}, and the tests need {_FEWEST_TRIALS}; "
            "give more data or a shorter --window-s"
        )
    if dropped:
        warn(f"dropped {len(onsets) - kept} of {len(onsets)} trials ({dropped})")
    if not (parameters.window_s or parameters.ekg) and (brief := offsets - onsets < side_s - 0.02).any():
        warn(
            f"{side_s:g} s after each onset are compared, which is longer than {brief.sum()} of the "
            f"{len(onsets)} events last; choose the length with --window-s"
        )
    if len(onsets) and not long_trials.kept.any():
        warn("no KL time course: no trial is long enough for it; shorten --kl-span-s")
    for (before, after), name in zip(reaches, ("--window-s", "--kl-span-s"), strict=True):
        if n := int(((onsets[1:] + before < offsets[:-1] - 0.02) | (onsets[:-1] + after > onsets[1:])).sum()):
            warn(f"{name} reaches into a neighbouring cycle in {n} of {len(onsets)} trials; shorten it")
    return ComparisonSetup(trials, long_trials, parameters)


def _channels(recording: Recording, parameters: StimulationParameters, context: Context) -> xr.Dataset:
    """What is known of each channel before any test: its place, its quality and its share of the artefact."""
    spectra = context.inputs["stimulation-spectra"]
    names = spectra["channel"].values.tolist()
    result = anatomy(recording, names, expected=bool(parameters.ekg))
    result = result.assign(spectra[["spectral_r", "psd"]].compute()).assign_coords(
        band=spectra["band"].values
    )
    spread = context.inputs["band-envelopes"]["envelope_sd"].sel(channel=names).values
    flat = ~(spread > 0).any(axis=(0, 2))
    reasons = bad_reasons(recording, parameters, result["region"].values.tolist(), flat, spectra)
    result["good"] = ("channel", reasons == "", {"units": "1"})
    result["bad_reason"] = ("channel", reasons, {"units": "1"})
    if parameters.ekg:
        artifact = context.inputs["stimulation-artifact"][["artifact_magnitude_r", "artifact_waveform_r"]]
        # It is measured on the recorded channels, so a bipolar pair that the cleaning made has none.
        result = result.assign(artifact.compute().reindex(channel=names))
    return result


def _bad_time_table(bands: list[BandSeries], result: xr.Dataset) -> dict[str, Any]:
    clock, runs = bands[0].clock, np.concatenate([band.bad for band in bands])
    shares = [run_lengths(band.bad).sum() / clock.n_samples for band in bands]
    names = np.repeat(result["band"].values.astype(str), [len(band.bad) for band in bands])
    if max(shares) > 0.25:
        warn(f"bad times cover {max(shares):.0%} of a band; mark noisy channels bad, or raise --bad-count")
    return {
        "bad_time_band": ("bad_time", names, {"units": "1"}),
        "bad_time_onset_s": ("bad_time", clock.times(runs[:, 0]), {"units": "s"}),
        "bad_time_samples": ("bad_time", run_lengths(runs), {"units": "1"}),
        "bad_time_share": ("band", shares, {"units": "1"}),
    }


def _without_cycles(result: xr.Dataset, parameters: StimulationParameters) -> xr.Dataset:
    """The main variables, holding no finding."""
    centres = kl_centres(*parameters.kl_timing)
    result = result.assign_coords(measure=MEASURES, time=("time", centres, {"units": "s"}))
    layout = dict.fromkeys(("effect", "p", "p_adjusted"), (("channel", "band", "measure"), "1"))
    for name, (dims, unit) in (layout | {"kl": (("channel", "time", "band"), "bit")}).items():
        result[name] = (dims, np.full([result.sizes[dim] for dim in dims], np.nan), {"units": unit})
    result["significant"] = (result["p"] < parameters.alpha).assign_attrs(units="1")
    return result


def anatomy(recording: Recording, names: list[str], *, expected: bool) -> xr.Dataset:
    """The channels' positions and regions, matched by name.

    Where anatomy is `expected`, the lack of it is a warning.
    """
    table, mesh = recording.electrodes.loc[names], recording.attachment("mesh")
    placed = table["x"].notna()
    if expected and not placed.any():
        warn(
            "no anatomy: without electrode positions there is no brain map"
            + ("" if (table["region"] != "").any() else ", and without regions white matter is not left out")
            + "; add them with `ephyslake annotate --electrodes FILE`, or with no lake as `electrodes`"
        )
    elif placed.any() and not placed.all():
        warn(f"no position for {listing(table.index[~placed])}; they are left off the brain map")
    result = xr.Dataset(
        {
            "position": (("channel", "axis"), table[AXES].to_numpy(float), {"units": "m"}),
        },
        coords={"channel": names, "region": ("channel", table["region"].to_numpy(str)), "axis": AXES},
    )
    if mesh is None or not placed.any():
        return result
    if not table["frame"][placed].isin(["mesh", "unknown"]).all():
        warn("the electrodes are not in the mesh's frame, so the map shows them alone; add --transform FILE")
        return result
    vertices, triangles = mesh["vertices"].values, mesh["triangles"].values
    sides = mesh["hemisphere"].values.astype(str)
    vertices, triangles, sides = simplified(vertices, triangles, sides, _MOST_TRIANGLES)
    return result.assign(
        mesh_vertices=(("vertex", "axis"), vertices.astype(np.float32), {"units": "m"}),
        mesh_hemisphere=("vertex", sides, {"units": "1"}),
        mesh_triangles=(("triangle", "corner"), triangles.astype(np.int32), {"units": "1"}),
    )


def simplified(
    vertices: NDArray[Any], triangles: NDArray[Any], sides: NDArray[np.str_], most: int
) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.str_]]:
    """At most `most` triangles, by merging the vertices of one hemisphere that share a cell of a grid."""
    if len(triangles) <= most:
        return vertices, triangles, sides
    corners, side = vertices[triangles], np.unique(sides, return_inverse=True)[1]
    area = (
        np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).sum()
        / 2
    )
    cell = float(np.sqrt(2.5 * area / most)) or 1.0
    while True:
        cells = np.column_stack([(vertices - vertices.min(axis=0)) // cell, side]).astype(np.int64)
        keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
        _, firsts, merged = np.unique(keys, return_index=True, return_inverse=True)
        left = merged[triangles]
        left = left[(left != np.roll(left, 1, axis=1)).all(axis=1)]
        if len(left) <= most:
            sums = np.column_stack([np.bincount(merged, axis) for axis in vertices.T])
            return sums / np.bincount(merged)[:, None], left, sides[firsts]
        cell *= 1.1
