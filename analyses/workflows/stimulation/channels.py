"""Which channels are analysed, and which of those are good."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.toolbox.heart_rate.lead import is_ekg
from ephyslake.analyses.workflows.stimulation.step import ArtifactParameters, StimulationParameters
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

_INTRACRANIAL = {"ecog", "seeg", "dbs"}
_OFF_BRAIN = {"eog", "emg", "stim", "resp", "bio", "temperature", "gsr", "syst", "chpi", "ref_meg"}


def analysed(recording: Recording, parameters: ArtifactParameters) -> Signal:
    """The channels asked for; else those on the brain. Beside intracranial ones, scalp EEG is left out."""
    if names := recording.channel_names.choose(parameters.channels, "--channels"):
        return recording.select(names)
    signal, ekg = recording.select(), recording.channel_names.find(parameters.ekg, "--ekg")
    kinds = set(signal.types)
    unwanted = _OFF_BRAIN | ({"eeg"} if kinds & _INTRACRANIAL else set())
    unwanted |= {"misc"} if kinds & {"eeg", *_INTRACRANIAL} else set()
    kept = [
        position
        for position, (name, kind) in enumerate(zip(signal.names, signal.types, strict=True))
        if name not in ekg and kind not in unwanted and not is_ekg(name, kind)
    ]
    if not kept:
        raise InputError(f"none of {listing(signal.names)} lies on the brain; name some with --channels")
    return signal.take(kept)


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
