"""Which channels are analysed, and which of those are good."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.signal.usable import brain_channels, masked, open_signal
from ephyslake.analyses.toolbox.heart_rate.lead import is_ekg
from ephyslake.analyses.workflows.stimulation.step import ArtifactParameters, StimulationParameters
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

_INTRACRANIAL = {"ecog", "seeg", "dbs"}


def analysed(recording: Recording, parameters: ArtifactParameters) -> Signal:
    """The channels asked for, else those on the brain, with NaN in their bad spans."""
    default = partial(_on_the_brain, parameters.ekg)
    return masked(open_signal(recording, parameters.channels, default=default, conditions=parameters.events))


def _on_the_brain(ekg: Sequence[str], recording: Recording) -> list[str]:
    """The brain channels, less the EKG. Beside intracranial channels, scalp EEG is left out."""
    brain, types = brain_channels(recording), recording.channels["type"]
    lead = recording.channel_names.find(ekg, "--ekg")
    has_depth = not _INTRACRANIAL.isdisjoint(types[brain])
    kept = [
        n
        for n in brain
        if n not in lead and not is_ekg(n, types[n]) and not (has_depth and types[n] == "eeg")
    ]
    if not kept:
        raise InputError(f"none of {listing(types.index)} lies on the brain; name some with --channels")
    return kept


def bad_reasons(
    recording: Recording,
    parameters: StimulationParameters,
    regions: list[str],
    flat: NDArray[np.bool_],
    spectra: xr.Dataset,
) -> NDArray[np.str_]:
    """For each channel of `spectra`, the first rule that it fails, or ""."""
    names, r = spectra["channel"].values.astype(str), spectra["spectral_r"].values
    rules = {
        "flat or empty": flat,
        "listed as bad": np.isin(
            names, recording.channel_names.find(parameters.bad_channels, "--bad-channels")
        ),
    }
    if listed := recording.channel_names.find(parameters.good_channels, "--good-channels"):
        rules["not listed as good"] = ~np.isin(names, listed)
    else:
        unwanted = {region.casefold() for region in parameters.bad_regions}
        rules["marked bad"] = np.isin(names, recording.bad_channels)
        rules["region"] = np.array([region.casefold() in unwanted for region in regions])
        if bool(parameters.ekg) if parameters.spectral_rule is None else parameters.spectral_rule:
            rules["spectrum"] = r < parameters.min_spectral_r
            if np.isnan(r).all() and spectra.sizes["cycle"]:
                warn("the spectral bad-channel rule was not applied: it needs whole epochs, above 100 Hz")
    return np.select(list(rules.values()), list(rules), "")
