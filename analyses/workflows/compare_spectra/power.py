"""The spectra and band power of each person and each level."""

import numpy as np

from ephyslake.analyses.workflows.compare_spectra.align import Aligned, RecordingSpectrum
from ephyslake.analyses.workflows.compare_spectra.bands import (
    Bands,
    Floats,
    band_bins,
    band_means,
    decibels,
    linear,
    original_between_bands,
)
from ephyslake.analyses.workflows.compare_spectra.cohort import Cohort
from ephyslake.analyses.workflows.compare_spectra.step import CompareSpectraParameters


class GroupPower:
    """The spectra and the band power of each person and each level.

    `bins` belong to the bands as tested, and `shown_bins` to the bands as given; see `tested_bands`.
    """

    def __init__(self, cohort: Cohort, aligned: Aligned, parameters: CompareSpectraParameters) -> None:
        self.cohort, self.aligned, self.parameters = cohort, aligned, parameters
        self.shown_bins = band_bins(aligned.frequencies, parameters.bands, shared_edges=parameters.compat)
        self.bins = band_bins(aligned.frequencies, self.tested_bands, shared_edges=parameters.compat)
        self.spectrum_db: dict[str, Floats] = {}
        self._person_db: dict[tuple[str, str], Floats] = {}
        for level, people in cohort.cells.items():
            means = {who: self._mean_db(own) for who, own in people.items()}
            self._person_db |= {(level, who): band_means(mean, self.bins) for who, mean in means.items()}
            self.spectrum_db[level] = (
                self._appended_db([spectrum for own in people.values() for spectrum in own])
                if parameters.compat
                else np.mean(list(means.values()), axis=0)
            )

    @property
    def tested_bands(self) -> Bands:
        original = self.parameters.compat and self.parameters.design == "between"
        return original_between_bands(self.parameters.bands) if original else self.parameters.bands

    def people_db(self, level: str, people: list[str]) -> Floats:
        """These people's band power in dB (person, band, channel)."""
        return np.stack([self._person_db[level, who] for who in people])

    def level_db(self, level: str) -> Floats:
        """A level's band power in dB (band, channel)."""
        return band_means(self.spectrum_db[level], self.bins)

    def _mean_db(self, spectra: list[RecordingSpectrum]) -> Floats:
        return np.asarray(np.mean([self.aligned.power_db[spectrum.id] for spectrum in spectra], axis=0))

    def _appended_db(self, spectra: list[RecordingSpectrum]) -> Floats:
        """The spectrum of the recordings joined end to end, which is how the original pools people."""
        power = [self.aligned.power_db[spectrum.id] for spectrum in spectra]
        if len(power) == 1:
            return power[0]
        lengths = np.array([spectrum.n_windows for spectrum in spectra])
        weights = lengths if np.isfinite(lengths).all() else None
        return decibels(np.average(linear(np.array(power)), axis=0, weights=weights))
