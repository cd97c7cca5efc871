"""What each built-in step did, in the words of a paper's methods. Steps are in the order in which they run.

`{name}` is a parameter's value, and a sentence is left out where that is not set. A sentence that starts with
`[name]` or `[name=value]`, once or more, holds only where each parameter is set, or has that value. The first
sentence of a step must also be true of its `compat` arithmetic.
"""

CLEANING = (
    "[ica=auto] Independent components that came from the eyes were removed (Ablin et al., 2018).",
    "[interpolate] Bad scalp channels were interpolated by spherical splines (Perrin et al., 1989).",
    "Signals were re-referenced ({reference}).",
    "A zero-phase FIR high-pass filter was applied at {highpass} Hz.",
    "A zero-phase FIR low-pass filter was applied at {lowpass} Hz.",
    "[notch=50] Mains noise was removed at 50 Hz and its harmonics.",
    "[notch=60] Mains noise was removed at 60 Hz and its harmonics.",
    "[notch=auto] Mains noise and its harmonics were removed where a 50 or 60 Hz line was found.",
    "Signals were resampled to {resample_hz} Hz.",
    "[bad_channels=auto] Channels that the quality check found were treated as bad.",
    "[bad_spans=auto] Stretches that the quality check found were left out.",
    "[bad_channels=ignore] Marks of bad channels were disregarded.",
    "[bad_spans=ignore] Marks of bad stretches were disregarded.",
)

_TRIALS = (
    "The conditions were {conditions}.",
    "The baseline was {baseline} s.",
    "Trials in which a channel spanned more than {reject_uv} µV were rejected.",
)

STEPS = {
    "quality": (
        "Bad channels and bad stretches were identified from flatness, amplitude, high-frequency noise and "
        "correlation between channels, after the PREP pipeline (Bigdely-Shamlo et al., 2015).",
    ),
    "eye-components": (),  # the cleaning's sentence covers it
    "band-power": (
        "Power spectral densities were estimated by Welch's method (Welch, 1967).",
        "Segments were {window_s} s long, overlapped by {overlap}, and were tapered with a {window} window.",
        "Band power was the integral of the density over each band, in Hz: {bands}.",
        "It was computed separately by {by}.",
        "Its time course was computed in epochs of {epoch_s} s.",
    ),
    "spectral-peaks": (
        "Each spectrum was separated into an aperiodic component and up to {max_peaks} Gaussian peaks, from "
        "{fmin} to {fmax} Hz (Donoghue et al., 2020).",
        "[knee] The aperiodic component had a knee.",
    ),
    "erp": (
        "Epochs from {tmin} to {tmax} s around the events were averaged for each condition.",
        *_TRIALS,
        "Difference waves were computed for {differences}.",
        "Mean amplitudes, peaks and half-area latencies were measured, with the standardised measurement "
        "error (Luck et al., 2021).",
        "The measurement windows were, in s: {windows}.",
    ),
    "time-frequency": (
        "Power and inter-trial coherence were computed with Morlet wavelets, from {tmin} to {tmax} s around "
        "the events.",
        *_TRIALS,
        "[frequencies=none] Frequencies ran from 4 to 40 Hz, as far as the sampling rate allowed.",
        "The frequencies were {frequencies} Hz.",
        "[cycles=none] Each wavelet had half as many cycles as its frequency in Hz.",
        "The wavelets had {cycles} cycles.",
        "Power was averaged over trials before its change from the baseline was taken in dB.",
    ),
    "connectivity": (
        "Connectivity between all pairs of channels was computed in these bands, in Hz: {bands}.",
        "[measures=wpli2_debiased] The measure was the debiased squared weighted phase lag index (Vinck et "
        "al., 2011).",
        "[measures=wpli] The measure was the weighted phase lag index (Vinck et al., 2011).",
        "[measures=envelope] The measure was the correlation of orthogonalised envelopes (Hipp et al., "
        "2012).",
        "Spectral measures came from consecutive Hann windows of {window_s} s.",
    ),
    "sleep-architecture": (
        "Sleep time, latencies, efficiency and the time in each stage were derived from the hypnogram.",
        "The time in bed began at {lights_off_s} s.",
        "The time in bed ended at {lights_on_s} s.",
    ),
    "spindles": (
        "Spindles in the band {sigma_hz} Hz that lasted {spindle_s} s were detected with the A7 algorithm "
        "(Lacourse et al., 2019).",
        "The search covered the stages {in_stages}.",
    ),
    "slow-waves": (
        "Slow waves were detected in the band {slow_hz} Hz by their amplitude ({amplitude_uv} µV from "
        "trough to peak) and duration, as in YASA (Vallat and Walker, 2021).",
        "The search covered the stages {in_stages}.",
        "[coupling] Coupling was the slow wave's Hilbert phase at each spindle's peak.",
    ),
    "resting-spectrum": (
        "Each channel's spectrum was estimated by Welch's method (Welch, 1967), in consecutive Hamming "
        "windows of {window_s} s.",
    ),
    "compare-spectra": (
        "Band power, the mean of the spectrum in dB over each band (in Hz: {bands}), was compared between "
        "the levels of {factor}.",
        "The baseline level was {baseline}.",
        "[design=within] The signed-rank statistic of each person's difference was tested by flipping the "
        "signs of whole people, in up to {permutations} permutations.",
        "[design=between] The rank-sum statistic was tested by shuffling people's group labels, in up to "
        "{permutations} permutations.",
        "Labels were shuffled within each {strata}.",
        "The mean over the scalp was tested two-sided at a level of {alpha}, Bonferroni-corrected over "
        "bands.",
        "Single channels were tested against the largest statistic over channels.",
        "[gate] That was done only in bands that differed over the whole scalp.",
    ),
    "align-clocks": (
        "Phone taps were aligned to the EEG by the thumb's bend sensor, allowing an offset of up to "
        "{max_offset_s} s.",
        "[blinks=auto] Independent components that held blinks were removed.",
    ),
    "preprocess": (
        "The EEG was preprocessed as in EEGLAB (Delorme and Makeig, 2004).",
        "[blinks] Independent components that held blinks were removed.",
        "A Hamming-windowed sinc high-pass filter was applied at {highpass} Hz.",
        "A Hamming-windowed sinc low-pass filter was applied at {lowpass} Hz.",
        "Signals were re-referenced ({reference}).",
        "They were resampled to {resample_hz} Hz.",
    ),
    "ica": (
        "The EEG was decomposed into independent components, of which some were kept.",
        "[decomposition=auto] The decomposition was Infomax, solved by Picard (Ablin et al., 2018).",
        "[decomposition=fit] The decomposition was Infomax, solved by Picard (Ablin et al., 2018).",
    ),
    "event-regression": (
        "Epochs from {tmin} to {tmax} s around the events {events} were fitted at each channel and time by "
        "least squares (Pernet et al., 2011).",
        "The predictors were: {predictors}.",
        "The baseline was {baseline} s.",
        "[baseline=auto] The baseline was the epoch's first 0.5 s, but not past the event.",
        "[events=Tap][reject_uv=auto] Epochs that passed ±80 µV were rejected.",
        "Epochs that passed ±{reject_uv} µV were rejected.",
        "[interpolate] Any missing or bad channels were interpolated by spherical splines (Perrin et al., "
        "1989).",
    ),
    "group-clusters": (
        "Each coefficient's trimmed mean over people was tested at each channel and time (Pernet et al., "
        "2015).",
        "Trimming removed {trim} at each end, and the null distribution came from {resamples} {null} "
        "resamples.",
        "[tfce=False] Clusters were formed at p < {forming_alpha} and tested by their mass at a level of "
        "{alpha}.",
        "[tfce] The threshold-free cluster enhancement of the statistic was tested at a level of {alpha}.",
    ),
    "sleep-spectra": (
        "Spectra of unit area were computed from {window_s} s windows in sliding blocks of {block_s} s "
        "(Abeysuriya and Robinson, 2016).",
        "[reject] Windows were rejected if they were clipped or flat, or lay {amplitude_sd} SD above the "
        "usual amplitude or {high_frequency_sd} SD above the usual power at 30–45 Hz.",
    ),
    "corticothalamic-fit": (
        "A neural field model of cortex and thalamus was fitted to a spectrum every {stride_s} s, from 1 to "
        "{fmax} Hz, by an adaptive Metropolis sampler with {n_samples} samples (Abeysuriya and Robinson, "
        "2016).",
        "[polish] The most probable sample was refined by least squares.",
        "[carry_prior] Each fit's marginal distributions were the prior of the next.",
    ),
    "multiunit": (
        "Multiunit activity was the signal in the band {spike_band_hz} Hz, reduced to about {resample_hz} "
        "Hz.",
    ),
    "off-mixtures": (
        "For each channel, a Gaussian mixture described the heavily and the lightly smoothed multiunit "
        "signal in NREM sleep.",
    ),
    "off-detect": (
        "OFF periods were the stretches below the baseline amplitude that held a sample of the mixture's "
        "lowest component (Harding et al., 2023).",
    ),
    "off-periods": (
        "They were summarised for each channel and vigilance state.",
        "Gaps shorter than {max_interruption_ms} ms were joined.",
        "Only periods longer than {min_duration_ms} ms were kept.",
    ),
    "heart-rate": ("Heartbeats were detected in the EKG (Pan and Tompkins, 1985).",),
    "stimulation-cycles": (
        "The onsets of stimulation were determined for each recording.",
        "They were the events {events}.",
        "Channel {ekg} was the EKG lead.",
    ),
    "band-envelopes": (
        "Amplitude envelopes were computed with a bank of Gaussian filters, in these bands, in Hz: {bands}.",
    ),
    "stimulation-spectra": ("Each channel's spectrum was computed around the cycles of stimulation.",),
    "stimulation-artifact": (
        "The spread of the artefact was the correlation of the pulse train's harmonics on each electrode "
        "with those on the EKG.",
    ),
    "stimulation": (
        "Band amplitude, phase and coupling were compared between the time after and the time before each "
        "onset.",
        "Tests were adjusted over channels by the Benjamini–Hochberg procedure, at a level of {alpha}.",
    ),
    "group-test": (
        "The variable {of} was tested over people with a t statistic, in up to {permutations} permutations.",
        "[transform=db] Values were first converted to dB.",
        "The factor was {factor}.",
        "Its levels were {levels}, the baseline first.",
        "The predictor was {predictor}.",
        "The test was adjusted for {covariates}, by permuting the residuals of the reduced model (Winkler "
        "et al., 2014).",
        "[correction=max] The family-wise error rate was held at {alpha} by the largest |t|.",
        "[correction=cluster] The family-wise error rate was held at {alpha} by the largest cluster, formed "
        "at p < {forming_alpha} (Maris and Oostenveld, 2007).",
        "[correction=auto] The family-wise error rate was held at {alpha}: by the largest cluster, formed "
        "at p < {forming_alpha}, for values over time or frequency (Maris and Oostenveld, 2007), and else "
        "by the largest |t|.",
    ),
    "predict": (
        "The variable {of} was used to predict {target}, by regularised linear models that were tuned "
        "within the training folds.",
        "[transform=db] Values were first converted to dB.",
        "The score was averaged over {repeats} splits of the people into {folds} folds, so that no person "
        "was in both training and test data.",
        "Chance was estimated from {permutations} permutations of the labels.",
    ),
}
