"""The science, as plain functions on xarray objects. Each is imported when it is first used."""

# Written by `make update`; do not edit.

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "signal.functions": ["cut_epochs"],
        "signal.neighbours": ["channel_neighbours"],
        "stats.functions": [
            "circular_mean",
            "circular_variance",
            "circular_sd",
            "circular_correlation",
            "kuiper_test",
        ],
        "toolbox.band_power.functions": ["band_power"],
        "toolbox.connectivity.functions": ["connectivity"],
        "toolbox.erp.functions": ["erp"],
        "toolbox.group_test.functions": ["group_test"],
        "toolbox.heart_rate.functions": ["heart_rate"],
        "toolbox.predict.functions": ["predict"],
        "toolbox.quality.functions": ["quality"],
        "toolbox.sleep_architecture.functions": ["sleep_architecture"],
        "toolbox.slow_waves.functions": ["slow_waves"],
        "toolbox.spectral_peaks.functions": ["spectral_peaks"],
        "toolbox.spindles.functions": ["spindles"],
        "toolbox.time_frequency.functions": ["time_frequency"],
        "workflows.compare_spectra.functions": ["resting_spectrum", "compare_spectra"],
        "workflows.corticothalamic_fit.functions": [
            "sleep_spectra",
            "corticothalamic_spectrum",
            "fit_corticothalamic",
            "track_corticothalamic",
        ],
        "workflows.event_regression.functions": [
            "sync_sensors",
            "align_clocks",
            "preprocess",
            "ica",
            "event_regression",
            "cluster_test",
            "group_clusters",
        ],
        "workflows.off_periods.functions": [
            "multiunit_activity",
            "off_mixtures",
            "off_periods",
            "curate_off_periods",
        ],
        "workflows.stimulation.functions": [
            "band_envelopes",
            "stimulation_cycles",
            "stimulation_spectra",
            "stimulation_artifact",
            "stimulation_effects",
        ],
    },
)
