"""What each built-in step did, in the words of a paper's methods. Steps are in the order in which they run.

`{name}` is a parameter's value, and a sentence is left out where that is not set. A sentence may start with
conditions, which must all hold:

    [name]          the parameter is set
    [name=value]    it has that value, or is a list that holds it
    [name!=value]   it has another value, or is a list that holds another
    [name=none]     it is not set

Beside the parameters there are the `FACTS`. The first sentence of a step must also be true of its `compat`
arithmetic.
"""

# What a step decided as it ran, often in place of a parameter's `auto`. `facts.py` finds these.
FACTS = {
    "align-clocks": ("aligned",),
    "preprocess": ("unblinked", "cropped"),
    "compare-spectra": ("shuffled", "untested"),
    "group-test": ("design", "correction"),
    "predict": ("measure",),
}

# In the order in which the cleaning runs.
CLEANING = (
    "[bad_channels=auto] Bad channels were identified from flatness, amplitude, noise and, where the "
    "montage was dense enough, correlation with other channels, after the PREP pipeline "
    "(Bigdely-Shamlo et al., 2015).",
    "[bad_spans=auto] Bad stretches were identified second by second, from flatness, clipping, amplitude "
    "and muscle activity.",
    "[bad_channels=ignore] Marks of bad channels were disregarded.",
    "[bad_spans=ignore] Marks of bad stretches were disregarded.",
    "[ica=auto] Signals were decomposed by Infomax ICA, solved by Picard (Ablin et al., 2018), and any "
    "component that followed an EOG channel, or was slow and largest near the eyes, was removed.",
    "[interpolate] Any bad scalp channels were interpolated by spherical splines (Perrin et al., 1989).",
    "[reference=average] Signals were re-referenced to the average of the good channels.",
    "[reference!=average] Signals were re-referenced ({reference}).",
    "A zero-phase FIR high-pass filter was applied at {highpass} Hz (the edge of its pass band).",
    "A zero-phase FIR low-pass filter was applied at {lowpass} Hz (the edge of its pass band).",
    "[notch=50] Mains noise was removed at 50 Hz and its harmonics.",
    "[notch=60] Mains noise was removed at 60 Hz and its harmonics.",
    "[notch=auto] Mains noise and its harmonics were removed where a 50 or 60 Hz line was found.",
    "Signals were resampled to {resample_hz} Hz.",
)

_TRIALS = (
    "The conditions were {conditions}.",
    "Trials in which a good channel spanned more than {reject_uv} µV were rejected.",
)
_SEARCH = (
    "The search covered the stages {in_stages}.",
    "[in_stages=none] The search covered the whole recording.",
)
_TRANSFORMS = (
    "[transform=db] Values were first converted to dB.",
    "[transform=log] Their natural logarithm was taken first.",
    "[transform=log10] Their logarithm to base 10 was taken first.",
)

STEPS = {
    # Where these two run for a cleaning, `CLEANING` describes them.
    "quality": (
        "Bad channels were identified from flatness, amplitude, noise and, where the montage was dense "
        "enough, correlation with other channels, after the PREP pipeline (Bigdely-Shamlo et al., 2015).",
        "Bad stretches were identified second by second, from flatness, clipping, amplitude and muscle "
        "activity.",
    ),
    "eye-components": (
        "Signals were decomposed by Infomax ICA, solved by Picard (Ablin et al., 2018).",
        "A component was attributed to the eyes if it followed an EOG channel, or was slow and largest near "
        "the eyes.",
    ),
    "band-power": (
        "Power spectral densities were estimated by Welch's method (Welch, 1967).",
        "[window=hann] Segments were {window_s} s long, overlapped by {overlap}, and had a Hann taper.",
        "[window!=hann] Segments were {window_s} s long, overlapped by {overlap}, and had a {window} taper.",
        "[by=stage] Each sleep stage had its own spectrum.",
        "[by!=stage] Each of the conditions {by} had its own spectrum.",
        # Only `spectral-peaks` has `max_peaks`, and it reads the spectrum alone.
        "[max_peaks=none][of!=band-power.psd] Band power was the integral of the density over each "
        "band, in Hz: {bands}.",
        "The time course of band power was computed in epochs of {epoch_s} s.",
    ),
    "spectral-peaks": (
        "Each spectrum was separated into an aperiodic component and up to {max_peaks} Gaussian peaks, from "
        "{fmin} to {fmax} Hz (Donoghue et al., 2020).",
        "[knee] The aperiodic component had a knee.",
        "Peaks were {peak_width_hz} Hz wide, and rose at least {min_peak_height} in log10 power and "
        "{peak_threshold} SD above the rest.",
        "The alpha peak was the highest in {alpha_hz} Hz.",
    ),
    "erp": (
        "Epochs from {tmin} to {tmax} s around the events were averaged for each condition.",
        *_TRIALS,
        "The mean of the baseline ({baseline} s) was subtracted.",
        "[baseline=none] No baseline was subtracted.",
        "Difference waves were computed for {differences}.",
        "[of!=erp.erp] Mean amplitudes, with their standardised measurement error (Luck et al., 2021), peaks "
        "and half-area latencies were measured.",
        "The measurement windows were, in s: {windows}.",
        "[of!=erp.erp][windows=none] The measurement windows were consecutive, and lasted 100 ms, or a "
        "multiple of that if the epoch ran past 1 s.",
    ),
    "time-frequency": (
        "Power and inter-trial coherence were computed with Morlet wavelets (Tallon-Baudry et al., 1997), "
        "from {tmin} to {tmax} s around the events.",
        *_TRIALS,
        "[frequencies=none] Frequencies ran from 4 to 40 Hz, as far as the sampling rate allowed.",
        "The frequencies were {frequencies} Hz.",
        "[cycles=none] Each wavelet had half as many cycles as its frequency in Hz.",
        "The wavelets had {cycles} cycles.",
        "Power was averaged over trials before its change from the baseline ({baseline} s) was taken in dB.",
    ),
    "connectivity": (
        "Connectivity between all pairs of channels was computed in these bands, in Hz: {bands}.",
        "[measures=wpli2_debiased] We computed the debiased squared weighted phase lag index (Vinck et al., "
        "2011).",
        "[measures=wpli] We computed the weighted phase lag index (Vinck et al., 2011).",
        "[measures=coh] We computed the magnitude of coherency.",
        "[measures=imcoh] We computed the imaginary part of coherency (Nolte et al., 2004).",
        "[measures=plv] We computed the phase-locking value (Lachaux et al., 1999).",
        "[measures!=envelope] The cross-spectra came from consecutive Hann windows of {window_s} s, and "
        "each measure was averaged over the band's frequencies.",
        "[measures=envelope] We computed the correlation of orthogonalised envelopes (Hipp et al., 2012), in "
        "windows of {envelope_window_s} s.",
    ),
    "sleep-architecture": (
        "Sleep time, latencies, efficiency and the time in each stage were derived from the hypnogram.",
        "Sleep began with the first epoch of any stage of sleep, and REM latency was counted from there.",
        "A cycle was at least 15 min of NREM sleep and then a REM period, which had to last 5 min except in "
        "the first cycle (Feinberg and Floyd, 1979).",
        "The time in bed began at {lights_off_s} s.",
        "The time in bed ended at {lights_on_s} s.",
    ),
    "spindles": (
        "Spindles in the band {sigma_hz} Hz that lasted {spindle_s} s were detected with the A7 algorithm "
        "(Lacourse et al., 2019).",
        *_SEARCH,
    ),
    "slow-waves": (
        "Slow waves were detected in the band {slow_hz} Hz as in YASA (Vallat and Walker, 2021), after "
        "earlier criteria (Massimini et al., 2004).",
        "A wave had a negative half of {negative_s} s and {trough_uv} µV, then a positive half of "
        "{positive_s} s and {peak_uv} µV, and spanned {amplitude_uv} µV.",
        *_SEARCH,
        "[coupling] Coupling was the slow band's Hilbert phase at the peak of each spindle that lay within "
        "1.2 s of a trough.",
    ),
    "resting-spectrum": (
        "Each channel's spectrum was estimated by Welch's method (Welch, 1967), in consecutive Hamming "
        "windows of {window_s} s.",
    ),
    "compare-spectra": (
        "Band power, the mean of the spectrum in dB over each band (in Hz: {bands}), was compared between "
        "the levels of {factor}.",
        "The baseline level was {baseline}.",
        "[shuffled=people][design=within] The signed-rank statistic of each person's difference was tested "
        "by flipping the signs of whole people, in up to {permutations} permutations.",
        "[shuffled=people][design=between] Brunner and Munzel's studentised rank statistic was tested by "
        "shuffling people's group labels, in up to {permutations} permutations (Neubert and Brunner, 2007).",
        "[shuffled=blocks] With one person on each side, blocks of the recordings were shuffled, in up to "
        "{permutations} permutations, so that result holds for those recordings alone.",
        "[untested] Levels with too few people were described, and not tested.",
        "Labels were shuffled within each {strata}.",
        "[shuffled] The mean over the scalp was tested two-sided at a level of {alpha}, "
        "Bonferroni-corrected over bands.",
        "[shuffled] Single channels were tested against the largest statistic over channels.",
        "[shuffled][gate] That was done only in bands that differed over the whole scalp.",
        "[shuffled=people][design=between] Where the smaller group's SD was over 1.5 times the other's, "
        "channels were also tested by Welch's t against sign flips, and the larger p-value was taken.",
    ),
    "align-clocks": (
        "In {aligned}, phone taps were aligned to the EEG by the thumb's bend sensor, allowing an offset of "
        "up to {max_offset_s} s.",
    ),
    "preprocess": (
        "The EEG was preprocessed as in EEGLAB (Delorme and Makeig, 2004).",
        "In {unblinked}, independent components that held blinks were removed.",
        "[highpass!=0] A Hamming-windowed sinc high-pass filter was applied at {highpass} Hz.",
        "[lowpass!=0] A Hamming-windowed sinc low-pass filter was applied at {lowpass} Hz.",
        "[reference=average] Signals were re-referenced to the average of the scalp channels.",
        "[reference!=average] Signals were re-referenced ({reference}).",
        "They were resampled to {resample_hz} Hz.",
        "In {cropped}, pauses of over {crop_gap_s} s between events were cut out, but for {crop_pad_s} s at "
        "each end.",
    ),
    "ica": (
        "The EEG was decomposed into independent components.",
        "[decomposition=auto] The decomposition was Infomax, solved by Picard (Ablin et al., 2018).",
        "[decomposition=fit] The decomposition was Infomax, solved by Picard (Ablin et al., 2018).",
        "[components=auto] It was rebuilt from the components that a person had chosen, or else from those "
        "that were suggested automatically.",
        "[components=chosen] It was rebuilt from the components that a person had chosen.",
        "[components=suggested] It was rebuilt from the components that were suggested automatically.",
    ),
    "event-regression": (
        "Epochs from {tmin} to {tmax} s around the events {events} were fitted at each channel and time by "
        "least squares (Pernet et al., 2011).",
        "[overlap] All events were fitted at once to the continuous EEG, to separate overlapping responses.",
        "The predictors were: {predictors}.",
        "[predictors=intervals][log_intervals] Intervals to neighbouring events entered as log10 of ms.",
        "[predictors=intervals] Events with an interval of {max_interval_s} s or more were left out.",
        "[predictors][standardize] Numeric predictors were z-scored over the trials.",
        "The baseline was {baseline} s.",
        "[baseline=auto] The baseline was the epoch's first 0.5 s, but not past the event.",
        "[events=Tap][reject_uv=auto] Epochs that passed ±80 µV were rejected.",
        "[events=FS_event][reject_uv=auto] Epochs that passed ±80 µV were rejected.",
        "Epochs that passed ±{reject_uv} µV were rejected.",
        "[interpolate] Any missing or bad channels were interpolated by spherical splines (Perrin et al., "
        "1989).",
    ),
    "group-clusters": (
        "Each coefficient's trimmed mean over people was tested at each channel and time (Pernet et al., "
        "2015).",
        "Trimming removed {trim} at each end, and the null distribution came from {resamples} {null} "
        "resamples.",
        "[tfce=False][min_channels!=0] A point could join a cluster only beside {min_channels} or more "
        "neighbouring channels that also passed the threshold.",
        "[tfce=False] Clusters were formed at p < {forming_alpha} and tested by their mass, the sum of t², "
        "at a level of {alpha}.",
        "[tfce] The threshold-free cluster enhancement of the statistic was tested at a level of {alpha}.",
        "[correct_maps!=1] That level was divided by {correct_maps}, the number of maps.",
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
        "[events=none][onsets_s=none] They were found from the stimulator's artefact in the EKG.",
        "Channel {ekg} was the EKG lead.",
    ),
    "band-envelopes": (
        "Amplitude envelopes were computed with a bank of Gaussian filters, in these bands, in Hz: {bands}.",
        "Any band that reached above half the sampling rate was left out.",
        "The harmonics of {mains_hz} Hz were removed first.",
    ),
    "stimulation-spectra": ("Each channel's spectrum was computed around the cycles of stimulation.",),
    "stimulation-artifact": (
        "The spread of the artefact was the correlation of the pulse train's harmonics on each electrode "
        "with those on the EKG.",
    ),
    "stimulation": (
        "Band amplitude, phase and coupling were compared between the time after and the time before each "
        "onset.",
        "The cycle was the unit: amplitude and coupling were tested by paired t-tests, and mean phase by "
        "Kuiper's statistic, with before and after swapped within cycles.",
        "Tests were adjusted over channels by the Benjamini–Hochberg procedure, at a level of {alpha}.",
    ),
    "group-test": (
        "The variable {of} was tested over people, two-sided, in up to {permutations} permutations.",
        *_TRANSFORMS,
        "Repeated recordings of a person under one condition were averaged.",
        "[design=one sample] The statistic was Student's t against zero.",
        "[design=paired] The statistic was the paired t between the levels of {factor}.",
        "[design=two groups][covariates=none] The statistic was Welch's t between the levels of {factor}.",
        "[design=two groups][covariates] The statistic was the t between the levels of {factor}, with HC2 "
        "standard errors.",
        "[design=interaction] The interaction of {factor} was tested by comparing each person's difference "
        "between the groups, without assuming equal variances.",
        "[design=predictor] The statistic was the t of the slope on {predictor}.",
        "[design=predictor] The slope was that of each person's difference between the levels of {factor}.",
        "The levels were {levels}, the baseline first.",
        "The test was adjusted for {covariates}, by permuting the residuals of the reduced model (Freedman "
        "and Lane, 1983; Winkler et al., 2014).",
        "[design!=one sample][design!=paired] People were shuffled and signs were flipped, and the larger of "
        "the two p-values was taken.",
        "[correction=max] The family-wise error rate was held at {alpha} by the largest |t|.",
        "[correction=cluster] The family-wise error rate was held at {alpha} by the largest cluster mass, "
        "with clusters formed at p < {forming_alpha} (Maris and Oostenveld, 2007).",
    ),
    "predict": (
        "[measure=AUC] The variable {of} was used to predict {target} by regularised logistic regression, "
        "scored by the area under the ROC curve.",
        "[measure=R²] The variable {of} was used to predict {target} by ridge regression, scored by R².",
        *_TRANSFORMS,
        "The scaling and the penalty were learnt within the training folds.",
        "The score was averaged over {repeats} splits of the people into {folds} folds, so that no person "
        "was in both training and test data.",
        "[permutations!=0] Chance was estimated from {permutations} permutations of the labels.",
    ),
}
