"""`eye-components`: the ICA behind `clean`'s `ica=auto`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pydantic import field_validator

from ephyslake.analyses.core.cleaning import Cleaning, SignalParameters
from ephyslake.analyses.core.declaration import analysis
from ephyslake.store.errors import counted, warn

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.context import Context
    from ephyslake.store.model.recording import Recording

_BAND_HZ, _RATE_HZ, _MOST_SAMPLES, _LAG_S = (1.0, 40.0), 100.0, 60_000, 0.02
_MOST_COMPONENTS = 20  # the eyes are among the largest sources, and more would take ten times as long
_LEAST_EOG_CORRELATION = 0.5


class EyeParameters(SignalParameters):
    @field_validator("clean")
    @classmethod
    def _only_marks(cls, cleaning: Cleaning | None) -> Cleaning | None:
        """Keep only the cleaning's choice of marks.

        The ICA comes first in a cleaning, so only the choice of bad channels and spans bears on it.
        """
        return None if cleaning is None or cleaning.marks_only == Cleaning() else cleaning.marks_only


def _summary(result: xr.Dataset) -> str:
    found = (result["eye"] == 1).sum("component").values.ravel()
    spread = f"{found.min()} to {found.max()} eye components" if found.min() < found.max() else ""
    where = f" in each of {len(found)} recordings" if len(found) > 1 else ""
    return f"{spread or counted(int(found[0]), 'eye component')}{where}."


@analysis("eye-components", reads=("bad_channels", "electrodes"), summary=_summary)
def eye_components_step(recording: Recording, parameters: EyeParameters, context: Context) -> xr.Dataset:
    """The independent components of the good brain channels, and which of them come from the eyes."""
    import numpy as np
    import xarray as xr

    from ephyslake.analyses.signal import eyes
    from ephyslake.analyses.signal.decomposition import fit_ica, rounding_sd, thinned
    from ephyslake.analyses.signal.filtered import band_passed
    from ephyslake.analyses.signal.fir import windowed_sinc
    from ephyslake.analyses.signal.usable import good_brain_channels, masked, with_marks
    from ephyslake.analyses.stats.moments import pearson_matrix

    eyes.require_eye_evidence(recording)
    brain, table = good_brain_channels(recording), recording.channels
    is_eog = (table["type"] == "eog") & (table["sfreq"] == table["sfreq"][brain[0]]) & ~table["bad"]
    signal = recording.select([*brain, *table.index[is_eog]])
    coefficients = windowed_sinc(signal.sfreq, _BAND_HZ[0], min(_BAND_HZ[1], 0.4 * signal.sfreq))
    # Blinks must stay in, or no component would hold them.
    signal = masked(with_marks(band_passed(signal, coefficients), recording, [eyes.EYE_SPAN]))
    lag = max(round(_LAG_S * signal.sfreq), 1)
    samples, later = np.split(thinned(signal, _RATE_HZ, _MOST_SAMPLES, context, lag=lag), 2)
    n = len(brain)
    found = fit_ica(
        samples[:n], tuple(brain), 0, rounding_sd(recording, brain, np.eye(n), coefficients), _MOST_COMPONENTS
    )

    activations = found.unmixing @ samples[:n]
    autocorrelation = np.diag(pearson_matrix(activations, found.unmixing @ later[:n]))
    contrast = eyes.frontal_contrast(found.mixing, eyes.degrees_from_eyes(recording, brain))
    with_eog = np.abs(np.nan_to_num(pearson_matrix(activations, samples[n:]))).max(axis=1, initial=0)
    eye = eyes.looks_ocular(contrast, autocorrelation) | (with_eog >= _LEAST_EOG_CORRELATION)
    if not eye.any():
        warn("no component looks like the eyes', so none is removed")
    scores = {
        "eye": eye,
        "frontal_contrast": contrast,
        "autocorrelation": autocorrelation,
        "eog_correlation": with_eog,
        "variance_share": (found.mixing**2).sum(axis=0) / samples[:n].var(axis=1).sum(),
    }
    unit = signal.units[0]
    return xr.Dataset(
        {name: ("component", values, {"units": "1"}) for name, values in scores.items()}
        | {
            "mixing": (("channel", "component"), found.mixing, {"units": unit}),
            "unmixing": (("component", "channel"), found.unmixing, {"units": f"1/{unit}"}),
        },
        {"component": np.arange(1, len(eye) + 1), "channel": brain},
    )
