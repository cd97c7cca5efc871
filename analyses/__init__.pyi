# Written by `make update`; do not edit.

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ephyslake import Cleaning
from ephyslake.analyses.core.plain import AnySignal, Labels
from ephyslake.analyses.workflows.corticothalamic_fit.functions import Point
from ephyslake.analyses.workflows.off_periods.functions import Thresholds
from ephyslake.store.model.recording import Recording

def align_clocks(
    taps_s: ArrayLike,
    bend: xr.DataArray,
    *,
    force: xr.DataArray | None = None,
    model: xr.DataArray | None = None,
    phone_segments: ArrayLike | None = None,
    max_offset_s: float = 30.0,
    max_drift_ppm: float = 200.0,
    decision_tree: Literal["2021-06", "2021-12"] = "2021-06",
    compat: bool = False,
) -> xr.Dataset:
    r"""Correct tap times for the offset and drift of the phone's clock, and find the presses.

    Parameters
    ----------
    taps_s : array_like
        The taps, in seconds on the phone's clock.
    bend : xarray.DataArray
        The thumb's bend sensor (time), on the EEG's clock.
    force : xarray.DataArray or None
        The force sensor, over the same times.
    model : xarray.DataArray or None
        A stored prediction of force, over the same times.
    phone_segments : array_like or None
        The number of each tap's phone session. Each session is fitted by itself.
    max_offset_s : float
        The largest offset between the phone's and the EEG's clock that is searched.
    max_drift_ppm : float
        The largest drift that is searched; 0 fits an offset alone.
    decision_tree : Literal['2021-06', '2021-12']
        With compat, the version of the original accept-or-reject rule.
    compat : bool
        The original MATLAB arithmetic.

    Returns
    -------
    xarray.Dataset
        `offset_s` and `drift_ppm`; `accepted`, or the `failed_rule`; and the corrected taps and the presses,
        as `event_onset` and `event_label` (event).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import align_clocks
    >>> touches = 10 + np.cumsum(np.random.default_rng(0).uniform(1, 2, 300))
    >>> presses, taps, time = touches[:100], touches[100:], np.arange(50_000) / 100
    >>> bend = xr.DataArray(sum(np.exp(-(((time - t) / 0.08) ** 2)) for t in touches), {"time": time})
    >>> force = bend.copy(data=sum((time >= t) & (time < t + 0.1) for t in presses) - 1)
    >>> round(align_clocks(taps - 2.5, bend, force=force)["offset_s"].item(), 1)  # the phone lags
    2.5
    """

def band_envelopes(
    signal: AnySignal,
    *,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    files: Iterable[str] | str = (),
    time_of_day: str | None = None,
    time_zone: str | None = None,
    mains_hz: float | Literal["auto"] | None = 60.0,
    compat: bool = False,
    channels: Iterable[str] | str = (),
    bands: Mapping[str, Iterable[float] | str] | str = {
        "theta": (4, 7),
        "alpha": (8, 15),
        "beta": (18, 30),
        "low_gamma": (33, 55),
        "high_gamma": (70, 150),
    },
    pulse_hz: float | None = None,
    phase: bool = False,
    flat_is_missing: bool = False,
    conditions: Iterable[str] | str = (),
) -> xr.Dataset:
    r"""Compute each channel's amplitude envelope in frequency bands, at 100 Hz.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    files : Iterable[str] | str
        Of a recording joined from files, use only these positions, such as 1-25,30.
    time_of_day : str | None
        Use only the files that start in this range, such as 22:00-06:00, both ends included.
    time_zone : str | None
        Its zone, such as Europe/Paris or UTC-7. By default the files' own; with compat, UTC-7.
    mains_hz : float | Literal['auto'] | None
        The mains frequency, whose harmonics are removed. auto looks for 50 or 60 Hz; none leaves them
        in.
    compat : bool
        The original's arithmetic, file by file.
    channels : Iterable[str] | str
        Names, or positions from 1 such as 1-136. By default all.
    bands : Mapping[str, Iterable[float] | str] | str
        Each band's edges in Hz. One that reaches above Nyquist is left out.
    pulse_hz : float | None
        A stimulator's pulse rate, whose harmonics are removed.
    phase : bool
        Also keep each band's phase.
    flat_is_missing : bool
        Take samples that stay constant for 1 s or more as a dropout, like NaN.
    conditions : Iterable[str] | str
        Event labels that start with bad, but name a condition and are no marks.

    Returns
    -------
    xarray.Dataset
        `envelope` (channel, band, time) in the signal's unit, and with `phase=True`, the `phase`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import band_envelopes
    >>> sine = 20 * np.sin(2 * np.pi * 10 * np.arange(8000) / 400)
    >>> signal = xr.DataArray([sine], dims=("channel", "time"), attrs={"sfreq": 400, "units": "uV"})
    >>> result = band_envelopes(signal, bands="theta=4-7,alpha=8-15")
    >>> result["envelope"].mean("time").idxmax("band").item()
    'alpha'
    """

def band_power(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    stages: pd.DataFrame | None = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    window_s: float = 2.0,
    overlap: float = 0.5,
    window: str = "hann",
    bands: Mapping[str, Iterable[float] | str] | str = {
        "delta": (1, 4),
        "theta": (4, 8),
        "alpha": (8, 13),
        "beta": (13, 30),
        "gamma": (30, 45),
    },
    channels: Iterable[str] | str | None = None,
    epoch_s: float | None = None,
    by: Iterable[str] | str | None = None,
) -> xr.Dataset:
    r"""Estimate each channel's spectrum by Welch's method (1967), and its power in bands.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        The events (`onset`, `duration`, `label`) whose labels `by` names.
    stages : pandas.DataFrame or None
        The hypnogram (`onset`, `duration`, `stage`) for `by="stage"`.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    window_s : float
        Length of a window in seconds; the frequency step is its inverse.
    overlap : float
        Share of a window that the next one repeats.
    window : str
        The taper, by SciPy's name.
    bands : Mapping[str, Iterable[float] | str] | str
        Names and edges in Hz, as in alpha=8-13,beta=13-30.
    channels : Iterable[str] | str | None
        Channels of one rate; by default, all of the main rate.
    epoch_s : float | None
        Also give band power over time, in epochs of this many seconds.
    by : Iterable[str] | str | None
        Give a spectrum for each condition: `stage` for the sleep stages, or the labels of events, as in
        rest,task. An event without a duration lasts until the next one.

    Returns
    -------
    xarray.Dataset
        `psd` (channel, frequency); `band_power` and `relative_power` (channel, band); `n_windows` and
        `n_dropped` (channel). With `epoch_s`, also `band_power_course` (time, channel, band).
        With `by`, the first five also have the dimension `condition`.

    Examples
    --------
    A sine of 20 µV has a power of 200 µV².

    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import band_power
    >>> sine = 20 * np.sin(2 * np.pi * 10 * np.arange(2000) / 200)
    >>> signal = xr.DataArray([sine], dims=("channel", "time"), attrs={"sfreq": 200, "units": "uV"})
    >>> result = band_power(signal, window_s=4, bands={"alpha": (8, 13)})
    >>> round(result["band_power"].item() * 1e12)
    200
    """

def channel_neighbours(electrodes: pd.DataFrame, *, angle_deg: float | None = None) -> xr.DataArray:
    r"""Find which channels are neighbours on the head.

    Parameters
    ----------
    electrodes : pandas.DataFrame
        `x`, `y` and `z` by channel name, as in `Recording.electrodes`.
    angle_deg : float or None
        Link channels less than this far apart. By default, 1.35 times the median angle to the nearest.

    Returns
    -------
    xarray.DataArray
        A symmetric boolean matrix (channel, neighbour).

    Examples
    --------
    >>> import pandas as pd
    >>> from ephyslake.analyses import channel_neighbours
    >>> places = {"x": [-0.05, 0, 0.05, 0], "y": [0, 0, 0, -0.09], "z": [0.07, 0.09, 0.07, 0]}
    >>> links = channel_neighbours(pd.DataFrame(places, index=["C3", "Cz", "C4", "Oz"]), angle_deg=45)
    >>> links.sel(channel="Cz").values.tolist()
    [True, False, True, False]
    """

def circular_correlation(angles: xr.DataArray | ArrayLike, *, dim: str | None = None) -> xr.DataArray:
    r"""The circular correlation of each pair of series, such as the phases of channels.

    Parameters
    ----------
    angles : xarray.DataArray or array
        Two dimensions, such as (channel, time), in radians. NaN is missing.
    dim : str or None
        The dimension of the samples; by default, the last.

    Returns
    -------
    xarray.DataArray
        A square matrix, such as (channel, other_channel).

    Examples
    --------
    >>> from ephyslake.analyses import circular_correlation
    >>> circular_correlation([[0.1, 0.5, 0.9], [1.9, 1.5, 1.1]]).values.round(2).tolist()
    [[1.0, -1.0], [-1.0, 1.0]]
    """

def circular_mean(
    angles: xr.DataArray | ArrayLike,
    *,
    dim: str | None = None,
    weights: xr.DataArray | ArrayLike | None = None,
) -> xr.DataArray:
    r"""The mean direction of some angles, in radians from −π to π.

    Parameters
    ----------
    angles : xarray.DataArray or array
        In radians. NaN is missing.
    dim : str or None
        The dimension to average over; by default, the last.
    weights : xarray.DataArray, array or None
        One for each position along `dim`, such as the counts of a histogram.

    Examples
    --------
    >>> from ephyslake.analyses import circular_mean
    >>> round(circular_mean([6.2, 0.3]).item(), 2)
    0.11
    """

def circular_sd(
    angles: xr.DataArray | ArrayLike,
    *,
    dim: str | None = None,
    weights: xr.DataArray | ArrayLike | None = None,
    bin_width: float = 0.0,
    logarithmic: bool = False,
) -> xr.DataArray:
    r"""The angular deviation √(2(1 − R)) in radians, where R is the length of the angles' mean vector.

    Parameters
    ----------
    angles : xarray.DataArray or array
        In radians. NaN is missing.
    dim : str or None
        The dimension to reduce; by default, the last.
    weights : xarray.DataArray, array or None
        One for each position along `dim`, such as the counts of a histogram.
    bin_width : float
        For angles that are the centres of bins, the bins' width in radians.
    logarithmic : bool
        Give √(−2 ln R) instead, as SciPy's `circstd` does.

    Examples
    --------
    >>> from ephyslake.analyses import circular_sd
    >>> round(circular_sd([-0.1, 0.1]).item(), 2)
    0.1
    """

def circular_variance(
    angles: xr.DataArray | ArrayLike,
    *,
    dim: str | None = None,
    weights: xr.DataArray | ArrayLike | None = None,
    bin_width: float = 0.0,
) -> xr.DataArray:
    r"""One less the length of the angles' mean vector: 0 if all are equal, and 1 if they cancel.

    Parameters
    ----------
    angles : xarray.DataArray or array
        In radians. NaN is missing.
    dim : str or None
        The dimension to reduce; by default, the last.
    weights : xarray.DataArray, array or None
        One for each position along `dim`, such as the counts of a histogram.
    bin_width : float
        For angles that are the centres of bins, the bins' width in radians.

    Examples
    --------
    >>> from ephyslake.analyses import circular_variance
    >>> round(circular_variance([0, 3.14159]).item(), 3)
    1.0
    """

def cluster_test(
    data: xr.DataArray,
    adjacency: Any,
    *,
    resamples: int | ArrayLike = 1000,
    min_channels: int = 2,
    null: Literal["bootstrap", "sign-flip"] = "bootstrap",
    trim: float = 0.2,
    alpha: float = 0.05,
    forming_alpha: float = 0.05,
    tfce: bool = False,
    seed: int = 0,
    compat: bool = False,
) -> xr.Dataset:
    r"""Test where a group's trimmed mean differs from 0, corrected by clusters (Pernet et al. 2015).

    The resamples run on Dask's current scheduler, which never changes a result.

    Parameters
    ----------
    data : xarray.DataArray
        Values (subject, channel, time). A subject with NaN on a channel is left out there.
    adjacency : array_like
        A matrix (channel, channel), as from `channel_neighbours`. It is matched by label if it has labels.
    resamples : int or array_like
        How many, or a table (subject, resample) of 0-based subjects, or of signs for `null="sign-flip"`.
    min_channels : int
        A cell stays in a cluster only while this many neighbouring channels are on in its frame.
    null : Literal['bootstrap', 'sign-flip']
        Draw centred people with replacement, or flip the sign of each person's whole map.
    trim : float
        The share of people trimmed from each tail; 0 is the plain t-test.
    alpha : float
        The level at which a cluster is significant.
    forming_alpha : float
        The uncorrected level at which a cell may join a cluster.
    tfce : bool
        Judge each cell by threshold-free cluster enhancement, and not by its cluster's mass.
    seed : int
        Seeds the resamples.
    compat : bool
        The original MATLAB arithmetic.

    Returns
    -------
    xarray.Dataset
        Over (channel, time): `mean`, `se`, `df`, `t`, `p`, `ci_low`, `ci_high`, `labels` (all clusters),
        `mask` (the significant ones) and `cluster_p` (NaN outside clusters; with `tfce`, each cell's own).
        Also `null_max`, `threshold`, `resample_table`, and a table over `cluster`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import cluster_test
    >>> values = np.random.default_rng(0).normal(size=(15, 4, 20))
    >>> values[:, :, 8:12] += 3
    >>> data = xr.DataArray(values, dims=("subject", "channel", "time"))
    >>> result = cluster_test(data, ~np.eye(4, dtype=bool), resamples=200)
    >>> np.flatnonzero(result["mask"].all("channel")).tolist()
    [8, 9, 10, 11]
    """

def compare_spectra(
    recordings: xr.Dataset | xr.DataArray | Iterable[xr.Dataset | xr.DataArray],
    *,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    design: Literal["within", "between"],
    factor: str,
    baseline: str | None = None,
    contrast: Iterable[Iterable[str] | str] | str = (),
    strata: str | None = None,
    bands: Mapping[str, Iterable[float] | str] | str = {
        "delta": (2.0, 4.0),
        "theta": (4.0, 8.0),
        "alpha": (8.0, 12.0),
        "beta1": (12.0, 16.0),
        "beta2": (16.0, 23.0),
        "beta3": (23.0, 30.0),
        "gamma": (30.0, 45.0),
    },
    permutations: int = 5000,
    alpha: float = 0.05,
    seed: int = 0,
    gate: bool = True,
    intersect: bool = False,
    compat: bool = False,
    variant: Literal["code", "manual"] = "code",
    window_s: float = 1.0,
    channels: Iterable[str] | str | None = None,
) -> xr.Dataset:
    r"""Compare band power between conditions or groups, with the person as the unit.

    The method is that of the VIPA study (UEA, 2021). `window_s` and `channels` apply to signals only.

    Parameters
    ----------
    recordings : list of xarray objects, or one with the dimension `recording`
        Signals (channel, time), or results of `resting_spectrum`. Each has scalar coordinates for
        `subject`, the factor and any strata.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    design : Literal['within', 'between']
        `within` pairs each person's recordings; `between` compares different people.
    factor : str
        The metadata column whose levels are compared. `site+group` joins two, with levels such as
        `UEA+HC`.
    baseline : str | None
        The level with which every other is compared.
    contrast : Iterable[Iterable[str] | str] | str
        Two levels to compare, with or without a baseline; may be repeated. Second minus first.
    strata : str | None
        A metadata column, such as the site, within whose levels people are shuffled (`between` only).
    bands : Mapping[str, Iterable[float] | str] | str
        The bands and their edges in Hz, as `alpha=8-12,beta=12-30`.
    permutations : int
        Random arrangements to draw. Where no more than this many exist, all are used.
    alpha : float
        The significance level, which is divided by the number of bands.
    seed : int
        The seed of the random arrangements.
    gate : bool
        Test channels only in bands that pass the whole-scalp test.
    intersect : bool
        Where recordings differ in channels or rate, use the channels and frequencies that all have.
    compat : bool
        The original arithmetic, whose p-values are not valid evidence about people or groups.
    variant : Literal['code', 'manual']
        With `compat`: the scalp test ranks channels, as the original's code does, or bins, as its
        manual.
    window_s : float
        The length of Welch's windows in seconds; the frequency step is its inverse.
    channels : Iterable[str] | str | None
        The channels to use. By default, the brain channels.

    Returns
    -------
    xarray.Dataset
        For each contrast and band: `scalp_difference_db` and `scalp_p_adjusted` for the mean of all
        channels, and `difference_db` and `channel_p` for each.

    Examples
    --------
    Eight people's amplitude doubles, which is 6 dB.

    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import compare_spectra
    >>> noise = np.random.default_rng(0).normal(size=(8, 2, 1000))
    >>> before = xr.DataArray(noise, dims=("recording", "channel", "time"))
    >>> before = before.assign_coords(subject=("recording", range(8)), visit="pre")
    >>> both = xr.concat([before, 2 * before.assign_coords(visit="post")], "recording", coords="all")
    >>> both.attrs = {"sfreq": 100, "units": "uV"}
    >>> result = compare_spectra(both, design="within", factor="visit", baseline="pre", bands="alpha=8-12")
    >>> round(result["scalp_difference_db"].item(), 1)
    6.0
    """

def connectivity(
    signal: AnySignal,
    *,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    measures: Iterable[Literal["wpli2_debiased", "coh", "imcoh", "plv", "wpli", "envelope"]] | str = (
        "wpli2_debiased",
    ),
    bands: Mapping[str, Iterable[float] | str] | str = {
        "delta": (1, 4),
        "theta": (4, 8),
        "alpha": (8, 13),
        "beta": (13, 30),
        "gamma": (30, 45),
    },
    window_s: float = 2.0,
    envelope_window_s: float = 10.0,
    channels: Iterable[str] | str | None = None,
) -> xr.Dataset:
    r"""Measure the coupling of all pairs of channels, by default as the debiased wPLI (Vinck et al. 2011).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `time` in seconds or `attrs["sfreq"]`.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    measures : Iterable[Literal['wpli2_debiased', 'coh', 'imcoh', 'plv', 'wpli', 'envelope']] | str
        Any of wpli2_debiased, coh, imcoh, plv, wpli and envelope. Only the first is 0 on any noise.
    bands : Mapping[str, Iterable[float] | str] | str
        Names and edges in Hz, as in alpha=8-13,beta=13-30.
    window_s : float
        Length of a window in seconds; the frequency step is its inverse.
    envelope_window_s : float
        Length in seconds of the windows within which envelopes are correlated.
    channels : Iterable[str] | str | None
        Two to 512 channels of one rate; by default, the good brain channels.

    Returns
    -------
    xarray.Dataset
        A variable for each measure (band, channel, other_channel), with NaN on the diagonal, and each
        pair's `n_windows`, or `n_envelope_windows`.

    Examples
    --------
    The second channel follows the first by 20 ms.

    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import connectivity
    >>> noise = np.random.default_rng(0).normal(0, 10, 6002)
    >>> attrs = {"sfreq": 100, "units": "uV"}
    >>> signal = xr.DataArray([noise[2:], noise[:-2]], dims=("channel", "time"), attrs=attrs)
    >>> result = connectivity(signal, bands={"alpha": (8, 13)})
    >>> round(result["wpli2_debiased"][0, 0, 1].item(), 2)
    1.0
    """

def corticothalamic_spectrum(point: Point, frequency: ArrayLike) -> xr.DataArray:
    r"""Compute the spectrum that the corticothalamic model predicts.

    Parameters
    ----------
    point : mapping, sequence or xarray.Dataset
        Gee, Gei, Gese, Gesre, Gsrs, Alpha, Beta, t0 and EMGa, by name or in this order. A fit will do.
        A point outside the model's limits, or an unstable one, has no spectrum and is an error.
    frequency : array_like
        In Hz.

    Returns
    -------
    xarray.DataArray
        Power density (frequency), in the model's own arbitrary unit.

    Examples
    --------
    >>> from ephyslake.analyses import corticothalamic_spectrum
    >>> awake = [5.4, -7, 5.6, -2.8, -0.6, 75, 500, 0.085, 0.1]
    >>> corticothalamic_spectrum(awake, range(5, 15)).idxmax().item()  # the alpha peak
    9.0
    """

def curate_off_periods(
    periods: xr.Dataset,
    *,
    lfp: AnySignal | None = None,
    thresholds: Thresholds | None = None,
    max_interruption_ms: float | None = None,
    min_duration_ms: float | None = None,
    lfp_channels: Iterable[str] | str | None = None,
    filter_lfp: bool = False,
    compat: bool = False,
) -> xr.Dataset:
    r"""Curate a result of `off_periods` anew, starting from its original periods.

    Parameters
    ----------
    periods : xarray.Dataset
        One recording's result.
    lfp : xarray.DataArray, Recording or None
        The local field potential (channel, time), which starts at the same instant.
    thresholds : mapping or None
        `max_interruption_ms` and `min_duration_ms` for single channels, by channel name.
    max_interruption_ms : float | None
        First, join periods whose gap is shorter than this. By default each channel's stored value, else
        0.
    min_duration_ms : float | None
        Then, keep periods longer than this. By default each channel's stored value, else 0.
    lfp_channels : Iterable[str] | str | None
        The LFP channel of each analysed channel, in order, or one for all. By default, its namesake.
    filter_lfp : bool
        Band-pass the LFP at 0.5-100 Hz.
    compat : bool
        Use the original arithmetic, without the corrections.

    Returns
    -------
    xarray.Dataset
        The same variables, with the periods and their statistics made anew.

    Examples
    --------
    In NREM, the units fall silent for 200 ms in every second.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import curate_off_periods, off_periods
    >>> time = np.arange(30_000) / 500
    >>> size = np.where((time >= 20) & (abs(time % 1 - 0.5) < 0.1), 15, 50)
    >>> samples = size * np.random.default_rng(0).normal(1, 0.1, (1, time.size))
    >>> mua = xr.DataArray(samples, {"channel": ["Ch1"], "time": time}, attrs={"units": "uV"})
    >>> stages = pd.DataFrame({"onset": range(0, 60, 4), "duration": 4, "stage": ["W"] * 5 + ["NREM"] * 10})
    >>> found = off_periods(mua, stages, components=2, percent=20, min_duration_ms=50)
    >>> found.sizes["period"], curate_off_periods(found, min_duration_ms=300).sizes["period"]
    (40, 0)
    """

def cut_epochs(signal: AnySignal, onsets_s: ArrayLike, *, tmin: float, tmax: float) -> xr.DataArray:
    r"""Cut an epoch around each onset, and hold them all in memory.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `time` in seconds or `attrs["sfreq"]`.
    onsets_s : array
        The onsets in seconds. Each takes the nearest sample.
    tmin : float
        The epoch's first time, in seconds from the onset.
    tmax : float
        Its last time, which is included.

    Returns
    -------
    xarray.DataArray
        (trial, channel, time), in the order of the onsets. An epoch that leaves the recording, crosses a gap
        or touches a bad span is NaN, and the coordinate `reason` says which.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import cut_epochs
    >>> signal = xr.DataArray([np.arange(100.0)], dims=("channel", "time"), attrs={"sfreq": 10})
    >>> epochs = cut_epochs(signal, [5, 0], tmin=-0.1, tmax=0.1)
    >>> epochs[0, 0].values.tolist(), epochs["reason"].values.tolist()
    ([49.0, 50.0, 51.0], ['', 'leaves the recording'])
    """

def erp(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    conditions: Iterable[str] | str | None = None,
    tmin: float = -0.2,
    tmax: float = 0.8,
    baseline: Iterable[float | None] | str | None = (None, 0.0),
    reject_uv: float | None = None,
    channels: Iterable[str] | str | None = None,
    windows: Mapping[str, Iterable[float] | str] | str | None = None,
    polarity: Mapping[str, Literal["positive", "negative"]] | str | None = None,
    differences: Iterable[str] | str | None = None,
) -> xr.Dataset:
    r"""Average the signal around each condition's events, and measure the averages in windows.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        `onset` in seconds and `label`. By default, the recording's own.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    conditions : Iterable[str] | str | None
        Each is an event label, a glob, or name=label+label. By default, every label is a condition.
    tmin : float
        The epoch's start, in seconds from the event.
    tmax : float
        The epoch's end, in seconds from the event.
    baseline : Iterable[float | None] | str | None
        The baseline's start and end in seconds, or none. By default, from the epoch's start to 0.
    reject_uv : float | None
        Drop a trial in which a good channel spans more than this many µV, peak to peak.
    channels : Iterable[str] | str | None
        Channels of one rate; by default, the good brain channels.
    windows : Mapping[str, Iterable[float] | str] | str | None
        Measurement windows in seconds, as in N1=0.08-0.14,P3=0.3-0.6. By default, each 100 ms from 0.
    polarity : Mapping[str, Literal['positive', 'negative']] | str | None
        The sign of the peak and the area in a window, as in N1=negative. By default, either sign
        counts.
    differences : Iterable[str] | str | None
        Difference waves to add to the conditions, as in target-standard.

    Returns
    -------
    xarray.Dataset
        `erp` and `standard_error` (condition, channel, time); `mean_amplitude`, its standardised
        measurement error `sme` (Luck et al. 2021), `peak_amplitude`, `peak_latency` and `half_area_latency`
        (condition, channel, window), in volts and seconds; `n_trials`, and `n_dropped` by reason.

    Examples
    --------
    Each tone is followed by 5 µV from 0.3 to 0.5 s.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import erp
    >>> values = np.tile(np.repeat([0, 5, 0], [130, 21, 49]), 10)
    >>> signal = xr.DataArray(values, dims="time", attrs={"sfreq": 100, "units": "uV"})
    >>> events = pd.DataFrame({"onset": np.arange(1, 20, 2), "label": "tone"})
    >>> result = erp(signal, events=events, windows={"P3": (0.3, 0.5)})
    >>> round(result["mean_amplitude"].item() * 1e6, 3), result["n_trials"].item()
    (5.0, 10)
    """

def event_regression(
    signal: AnySignal,
    events: pd.DataFrame,
    *,
    labels: Labels = None,
    electrodes: pd.DataFrame | None = None,
    predictors: Iterable[str] | str | None = ("intervals",),
    tmin: float = -3.0,
    tmax: float = 0.5,
    baseline: Literal["auto"] | Iterable[float] | str | None = "auto",
    reject_uv: Literal["auto"] | float | None = "auto",
    min_trials: int | None = None,
    interval_steps: Iterable[int] | str = (-1, 1),
    max_interval_s: float | None = 60.0,
    log_intervals: bool = True,
    standardize: bool = True,
    interpolate: bool = True,
    overlap: bool = False,
    keep_epochs: bool = False,
    compat: bool = False,
) -> xr.Dataset:
    r"""Regress clean EEG on predictors of events, at each channel and time of the epoch.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame
        `onset` in seconds, `label`, and any columns that `predictors` names.
    labels : str, sequence of str or None
        The events to use. By default, all.
    electrodes : pandas.DataFrame or None
        `x`, `y` and `z` by channel name. Channels that it has and the signal lacks are interpolated.
    predictors : Iterable[str] | str | None
        intervals (to neighbouring events), any columns of the events, or none for the mean response.
    tmin : float
        The epoch's start in seconds from the event.
    tmax : float
        The epoch's end, which is left out.
    baseline : Literal['auto'] | Iterable[float] | str | None
        Start and end in seconds, both included, or none. auto: the epoch's first 0.5 s, but not past 0.
    reject_uv : Literal['auto'] | float | None
        Drop epochs in which the scalp leaves ± this many µV. auto: 80 for taps and presses, else none.
    min_trials : int | None
        Skip recordings with fewer trials. By default 20; 5 for the mean response to other than touches.
    interval_steps : Iterable[int] | str
        The neighbours to which intervals are measured: -1 is the previous event, 1 the next.
    max_interval_s : float | None
        Drop events with an interval this long or longer, or none.
    log_intervals : bool
        Regress on log₁₀ of the intervals in ms, and not on the intervals.
    standardize : bool
        Z-score numeric predictors over the kept trials, so that the intercept is the mean response.
    interpolate : bool
        Rebuild deleted and bad channels by spherical splines.
    overlap : bool
        Fit all events at once to the continuous EEG, which separates responses that overlap.
    keep_epochs : bool
        Also store every trial, as `epochs`.
    compat : bool
        The original MATLAB arithmetic.

    Returns
    -------
    xarray.Dataset
        `beta` (channel, time, coefficient) and its statistics, the `mean` response, and the trial counts.

    Examples
    --------
    The response grows by 2 µV with each step of `load`.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import event_regression
    >>> events = pd.DataFrame({"onset": np.arange(1, 59), "label": "go", "load": np.arange(58) % 3})
    >>> eeg = np.random.default_rng(0).normal(0, 0.1, (1, 6000))
    >>> eeg[0, 100 * events["onset"] + 30] += 2 * events["load"]
    >>> signal = xr.DataArray(eeg, dims=("channel", "time"), attrs={"sfreq": 100, "units": "uV"})
    >>> fit = event_regression(signal, events, predictors="load", tmin=-0.2, tmax=0.5, standardize=False)
    >>> round(fit["beta"].sel(coefficient="load").max().item() * 1e6)
    2
    """

def fit_corticothalamic(
    psd: xr.DataArray,
    *,
    start: Point | None = None,
    prior: ArrayLike | None = None,
    skip_fit: Sequence[int] | None = None,
    n_samples: int = 20000,
    n_chains: int = 1,
    polish: bool = True,
    fmax: float = 45.0,
    hold: Mapping[str, float] | str = {},
    seed: int = 0,
    compat: bool = False,
) -> xr.Dataset:
    r"""Fit the corticothalamic model to one spectrum (Abeysuriya and Robinson 2016).

    Parameters
    ----------
    psd : xarray.DataArray
        Power density in any unit, over `frequency` in Hz.
    start : mapping, sequence, xarray.Dataset or None
        The point at which the chain starts; see `corticothalamic_spectrum`. By default, the best match in
        a library of spectra.
    prior : array_like or None
        A density (parameter, node), such as an earlier fit's `marginal`. By default, flat.
    skip_fit : sequence of int or None
        A flag for each parameter: 0 sampled, 1 sampled with its prior handed on, 2 held at `start`.
    n_samples : int
        Samples kept for each fit, over all its chains.
    n_chains : int
        Chains for each fit. Each has the full burn-in, and keeps its share of the samples.
    polish : bool
        Improve the best sample by least squares.
    fmax : float
        The highest frequency that is fitted, in Hz. Lower it for data that were low-pass filtered.
    hold : Mapping[str, float] | str
        Parameters to hold at a value, such as `t0=0.085`.
    seed : int
        Seed of the random numbers.
    compat : bool
        Adapt steps, flag t0, and carry priors and unfitted times as BrainTrak does.

    Returns
    -------
    xarray.Dataset
        The nine parameters by name, the loop gains `X`, `Y` and `Z`, the `fitted` spectrum, `chisq` and the
        posterior. A spectrum that cannot be fitted gives NaN and a `reason`.

    Examples
    --------
    >>> import numpy as np
    >>> from ephyslake.analyses import corticothalamic_spectrum, fit_corticothalamic
    >>> awake = [5.4, -7, 5.6, -2.8, -0.6, 75, 500, 0.085, 0.1]
    >>> fit = fit_corticothalamic(corticothalamic_spectrum(awake, np.arange(1, 45, 0.25)), n_samples=2000)
    >>> round(fit["t0"].item(), 3)
    0.085
    """

def group_clusters(
    beta: xr.DataArray,
    adjacency: Any,
    *,
    min_channels: int = 2,
    resamples: int = 1000,
    null: Literal["bootstrap", "sign-flip"] = "bootstrap",
    trim: float = 0.2,
    alpha: float = 0.05,
    forming_alpha: float = 0.05,
    tfce: bool = False,
    seed: int = 0,
    compat: bool = False,
    correct_maps: int = 1,
) -> xr.Dataset:
    r"""Run `cluster_test` on each coefficient of a group's regressions.

    Parameters
    ----------
    beta : xarray.DataArray
        Coefficients (subject or recording, channel, time, coefficient). Recordings with the same `subject`
        coordinate are averaged first, unless `compat`.
    adjacency : array_like
        A matrix (channel, channel), as from `channel_neighbours`. It is matched by label if it has labels.
    min_channels : int
        A cell stays in a cluster only while this many neighbouring channels are on in its frame.
    resamples : int
        How many resamples make the null distribution.
    null : Literal['bootstrap', 'sign-flip']
        Draw centred people with replacement, or flip the sign of each person's whole map.
    trim : float
        The share of people trimmed from each tail; 0 is the plain t-test.
    alpha : float
        The level at which a cluster is significant.
    forming_alpha : float
        The uncorrected level at which a cell may join a cluster.
    tfce : bool
        Judge each cell by threshold-free cluster enhancement, and not by its cluster's mass.
    seed : int
        Seeds the resamples.
    compat : bool
        The original MATLAB arithmetic.
    correct_maps : int
        Divide alpha by this number of maps: 6 for three coefficients of two event types.

    Returns
    -------
    xarray.Dataset
        The maps of `cluster_test` for each `coefficient`, and one table of all clusters.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import group_clusters
    >>> values = np.random.default_rng(0).normal(size=(15, 4, 20))
    >>> values[:, :, 8:12] += 3
    >>> beta = xr.DataArray(values, dims=("subject", "channel", "time")).expand_dims(coefficient=["load"])
    >>> result = group_clusters(beta, ~np.eye(4, dtype=bool), resamples=200)
    >>> np.flatnonzero(result["mask"].sel(coefficient="load").all("channel")).tolist()
    [8, 9, 10, 11]
    """

def group_test(
    data: xr.DataArray | xr.Dataset,
    *,
    variable: str | None = None,
    electrodes: pd.DataFrame | None = None,
    transform: Literal["db", "log10", "log"] | None = None,
    select: Mapping[str, str] | str = {},
    factor: Iterable[str] | str = (),
    levels: Iterable[str] | str = (),
    predictor: str | None = None,
    covariates: Iterable[str] | str = (),
    correction: Literal["auto", "cluster", "max"] = "auto",
    alpha: float = 0.05,
    forming_alpha: float = 0.05,
    neighbour_angle_deg: float | None = None,
    permutations: int = 5000,
    seed: int = 0,
) -> xr.Dataset:
    r"""Test values over people by permutation, corrected for all their cells (Winkler et al. 2014).

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Values over `recording` (or `subject`) and any other dimensions, as `Lake.results` gives them. The
        coordinates along the recordings are their metadata, and `subject` says whose they are.
    variable : str or None
        The variable to test, if `data` is a Dataset. Its `bad` and `brain` then choose the channels.
    electrodes : pandas.DataFrame or None
        `x`, `y` and `z` by channel name, for clusters. By default, standard positions.
    transform : Literal['db', 'log10', 'log'] | None
        Take this of each recording's values first. `db` is 10 log10, and suits power.
    select : Mapping[str, str] | str
        Use only a part of the variable, as in band=alpha,channel=Cz+Pz,time=0.3-0.5.
    factor : Iterable[str] | str
        The metadata column, or the dimension such as `condition`, whose two levels are compared. With
        one that changes within people and one between them, their interaction is tested.
    levels : Iterable[str] | str
        The two levels of each factor, the baseline first. A factor that has only two needs none.
    predictor : str | None
        A numeric metadata column, whose slope is tested. With no factor or predictor, the mean is
        tested against zero.
    covariates : Iterable[str] | str
        Metadata columns to adjust for, of numbers or of categories.
    correction : Literal['auto', 'cluster', 'max']
        Correct by the largest cluster or the largest |t|; `auto` takes clusters where there is time or
        frequency.
    alpha : float
        The corrected level at which an effect is reported.
    forming_alpha : float
        The uncorrected level at which a test at one channel, time or frequency may join a cluster.
    neighbour_angle_deg : float | None
        Link channels less than this far apart. By default the stored matrix, else 1.35 × the usual
        spacing.
    permutations : int
        How many rearrangements to draw. If no more than this exist, all are used.
    seed : int
        Seeds the rearrangements.

    Returns
    -------
    xarray.Dataset
        `effect`, `ci_low`, `ci_high`, `t`, `df`, `p`, `p_corrected` and `n_people`, over the other
        dimensions; each person's `person_value`; and with clusters, `in_cluster` and a table of them.

    Examples
    --------
    >>> import xarray as xr
    >>> from ephyslake.analyses import group_test
    >>> groups = {"group": ("subject", ["control"] * 4 + ["patient"] * 4)}
    >>> alpha_hz = xr.DataArray([10.1, 9.8, 10.4, 10.1, 9.0, 8.7, 9.3, 9.0], groups, "subject")
    >>> result = group_test(alpha_hz, factor="group", levels=["control", "patient"])
    >>> round(result["effect"].item(), 2), round(result["p"].item(), 3)
    (-1.1, 0.029)
    """

def heart_rate(
    signal: AnySignal,
    *,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    files: Iterable[str] | str = (),
    time_of_day: str | None = None,
    time_zone: str | None = None,
    mains_hz: float | Literal["auto"] | None = 60.0,
    compat: bool = False,
    ekg: Iterable[str] | str = (),
    pulse_hz: float | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    max_rr_s: float = 3.0,
) -> xr.Dataset:
    r"""Find the heartbeats on an EKG lead, and the rate between them.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    files : Iterable[str] | str
        Of a recording joined from files, use only these positions, such as 1-25,30.
    time_of_day : str | None
        Use only the files that start in this range, such as 22:00-06:00, both ends included.
    time_zone : str | None
        Its zone, such as Europe/Paris or UTC-7. By default the files' own; with compat, UTC-7.
    mains_hz : float | Literal['auto'] | None
        The mains frequency, whose harmonics are removed. auto looks for 50 or 60 Hz; none leaves them
        in.
    compat : bool
        Take a recording's files one by one, as `stimulation --compat` does.
    ekg : Iterable[str] | str
        The EKG channel, or two to subtract. By default the first that is called EKG, ECG or II.
    pulse_hz : float | None
        A stimulator's pulse rate, whose harmonics are removed.
    start_s : float | None
        Keep only the beats from this time.
    stop_s : float | None
        Keep only the beats before this time.
    max_rr_s : float
        A longer interval between beats is taken as lost signal, and is left out.

    Returns
    -------
    xarray.Dataset
        `beat_s` and `rr_s` (beat) in seconds; `heart_rate` (time) and `mean_rate` in beats a minute.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import heart_rate
    >>> time = np.arange(7500) / 250
    >>> ekg = np.exp(-(((time % 0.8 - 0.4) / 0.01) ** 2))  # a beat every 0.8 s
    >>> signal = xr.DataArray([ekg], {"channel": ["EKG"], "time": time}, attrs={"units": "mV"})
    >>> round(heart_rate(signal, ekg="EKG")["mean_rate"].item())
    75
    """

def ica(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    decomposition: Literal["auto", "fit", "stored"] = "auto",
    ica_seed: int = 0,
    ica_rate_hz: float = 100.0,
    ica_max_samples: int = 200000,
    review_events: Iterable[str] | str | None = None,
    review_window_s: Iterable[float] | str | None = None,
    suggest: Literal["auto", "premotor", "clean"] = "auto",
    compat: bool = False,
) -> xr.Dataset:
    r"""Decompose clean EEG into independent components, and suggest which to keep.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
        Ocular channels are those whose `type` coordinate is `eog`.
    events : pandas.DataFrame or None
        `onset` in seconds and `label`, for each component's mean response.
    decomposition : Literal['auto', 'fit', 'stored']
        Fit a new ICA, or use the file's own. auto: fit, but with compat use the file's if it has one.
    ica_seed : int
        Seeds the decomposition.
    ica_rate_hz : float
        Fit on about this many samples a second.
    ica_max_samples : int
        Fit on at most this many samples, evenly spaced.
    review_events : Iterable[str] | str | None
        The events around which components are shown and scored. By default presses, else taps, else
        all.
    review_window_s : Iterable[float] | str | None
        Their epoch. By default −3 to 0.5 s for presses and taps, else −0.2 to 0.8 s.
    suggest : Literal['auto', 'premotor', 'clean']
        premotor: sources that move before the event. clean: all but ocular and one-channel ones.
    compat : bool
        The original MATLAB arithmetic.

    Returns
    -------
    xarray.Dataset
        `unmixing` and `mixing` over component and channel, and for each component its `variance_share`,
        scores, and whether it is `suggested`. Components are numbered from 1.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import ica
    >>> mixed = [[1, 0.5], [0.3, 1]] @ np.random.default_rng(0).laplace(0, 10, (2, 3000))
    >>> signal = xr.DataArray(mixed, dims=("channel", "time"), attrs={"sfreq": 100, "units": "uV"})
    >>> ica(signal)["component"].values.tolist()
    [1, 2]
    """

def kuiper_test(
    first: xr.DataArray | ArrayLike, second: xr.DataArray | ArrayLike, *, dim: str | None = None
) -> xr.Dataset:
    r"""Test whether two samples of angles come from one distribution (Kuiper 1960).

    The angles must be independent. Successive phases of a signal are not, and give a p that is far too small.

    Parameters
    ----------
    first : xarray.DataArray or array
        In radians. NaN is missing.
    second : xarray.DataArray or array
        Likewise, of any length along `dim`.
    dim : str or None
        The dimension of the samples; by default, the last.

    Returns
    -------
    xarray.Dataset
        `statistic` (Kuiper's V) and `p`, by Stephens's (1970) approximation.

    Examples
    --------
    >>> import numpy as np
    >>> from ephyslake.analyses import kuiper_test
    >>> kuiper_test(np.linspace(0, 1, 20), np.linspace(2, 3, 30))["statistic"].item()
    1.0
    """

def multiunit_activity(
    signal: AnySignal,
    *,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    channels: Iterable[str] | str | None = None,
    spike_band_hz: Iterable[float] | str = (300.0, 5000.0),
    resample_hz: float = 500.0,
) -> xr.DataArray:
    r"""Reduce raw wide-band data to multiunit activity: band-pass, then keep each bin's signed extreme.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    channels : Iterable[str] | str | None
        The channels to reduce. By default, all of the main rate.
    spike_band_hz : Iterable[float] | str
        The pass band, in Hz.
    resample_hz : float
        The rate to come near to, in Hz. A bin is a whole number of samples: 24414.06 Hz gives 498.246
        Hz.

    Returns
    -------
    xarray.DataArray
        A lazy array (channel, time) in volts, at about `resample_hz`. Dropouts become NaN.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import multiunit_activity
    >>> noise = np.random.default_rng(0).normal(0, 10, (1, 20_000))
    >>> raw = xr.DataArray(noise, dims=("channel", "time"), attrs={"sfreq": 20_000, "units": "uV"})
    >>> multiunit_activity(raw).shape
    (1, 500)
    """

def off_mixtures(
    signal: AnySignal,
    stages: pd.DataFrame,
    *,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    channels: Iterable[str] | str | None = None,
    ignore_channels: Iterable[str] | str = (),
    raw: bool = False,
    epoch_s: float | None = None,
    compat: bool = False,
    components: int | None = None,
    criterion: Literal["calinski-harabasz", "davies-bouldin"] = "calinski-harabasz",
    percent: float = 1.0,
    features: Iterable[Literal["amplitude", "power"]] | str = ("amplitude", "amplitude"),
    half_widths: Iterable[int] | str | None = None,
    baseline_uv: float | None = None,
    mixture: Mapping[Any, Any] | str | None = None,
    seed: int = 0,
    spike_band_hz: Iterable[float] | str = (300.0, 5000.0),
    resample_hz: float = 500.0,
) -> xr.Dataset:
    r"""Fit what `off_periods` detects with: each channel's wake baseline, and its Gaussian mixture in NREM.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Signed multiunit activity (channel, time) at about 500 Hz, with `attrs["units"]`, and `time` in
        seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame
        The hypnogram: `onset` and `duration` in seconds, and `stage` (W, NREM, REM or MT).
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    channels : Iterable[str] | str | None
        The channels to analyse. By default, all that are not marked bad.
    ignore_channels : Iterable[str] | str
        Channels to leave out, by name or by the number in the name.
    raw : bool
        The recording is raw 20-30 kHz data: reduce it with the `multiunit` step first.
    epoch_s : float | None
        The length of a scoring epoch. By default, that of the hypnogram's rows.
    compat : bool
        Use the original arithmetic, without the corrections.
    components : int | None
        K for every channel. By default, the K stored for a channel, else the criterion's choice.
    criterion : Literal['calinski-harabasz', 'davies-bouldin']
        How K is chosen.
    percent : float
        The share of the NREM samples to which the final mixture is fitted, in %.
    features : Iterable[Literal['amplitude', 'power']] | str
        The heavy and the light feature: smoothed `amplitude`, or wavelet `power` (discouraged).
    half_widths : Iterable[int] | str | None
        Half-widths of the two windows, in samples. By default 30 and 10 ms; with compat, 15 and 5.
    baseline_uv : float | None
        The baseline of every channel, in place of its mean amplitude in wake.
    mixture : Mapping[Any, Any] | str | None
        A saved mixture to use in place of a fit: JSON with `weights`, `means`, `covariances` and
        optionally `baseline`, or one such for each channel name. In Python also a dict, or a result. It
        must have been fitted with the same features and half-widths.
    seed : int
        Seeds the draw of training points and the mixture's starts.
    spike_band_hz : Iterable[float] | str
        The pass band, in Hz.
    resample_hz : float
        The rate to come near to, in Hz. A bin is a whole number of samples: 24414.06 Hz gives 498.246
        Hz.

    Returns
    -------
    xarray.Dataset
        For each `electrode`: `baseline`, `n_components`, `mixture_weights`, `mixture_means` and
        `mixture_covariances`.

    Examples
    --------
    In NREM, the units fall silent for 200 ms in every second.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import off_mixtures
    >>> time = np.arange(30_000) / 500
    >>> size = np.where((time >= 20) & (abs(time % 1 - 0.5) < 0.1), 15, 50)
    >>> samples = size * np.random.default_rng(0).normal(1, 0.1, (1, time.size))
    >>> mua = xr.DataArray(samples, {"channel": ["Ch1"], "time": time}, attrs={"units": "uV"})
    >>> stages = pd.DataFrame({"onset": range(0, 60, 4), "duration": 4, "stage": ["W"] * 5 + ["NREM"] * 10})
    >>> off_mixtures(mua, stages, components=2, percent=20)["n_components"].item()
    2
    """

def off_periods(
    signal: AnySignal,
    stages: pd.DataFrame,
    *,
    preset: xr.Dataset | None = None,
    lfp: AnySignal | None = None,
    thresholds: Thresholds | None = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    channels: Iterable[str] | str | None = None,
    ignore_channels: Iterable[str] | str = (),
    raw: bool = False,
    epoch_s: float | None = None,
    compat: bool = False,
    components: int | None = None,
    criterion: Literal["calinski-harabasz", "davies-bouldin"] = "calinski-harabasz",
    percent: float = 1.0,
    features: Iterable[Literal["amplitude", "power"]] | str = ("amplitude", "amplitude"),
    half_widths: Iterable[int] | str | None = None,
    baseline_uv: float | None = None,
    mixture: Mapping[Any, Any] | str | None = None,
    seed: int = 0,
    max_interruption_ms: float | None = None,
    min_duration_ms: float | None = None,
    lfp_channels: Iterable[str] | str | None = None,
    filter_lfp: bool = False,
    spike_band_hz: Iterable[float] | str = (300.0, 5000.0),
    resample_hz: float = 500.0,
) -> xr.Dataset:
    r"""Find and curate OFF periods in multiunit activity.

    The method is OFFAD (Harding et al. 2023, doi 10.1186/s12868-023-00780-w).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Signed multiunit activity (channel, time) at about 500 Hz, with `attrs["units"]`, and `time` in
        seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame
        The hypnogram: `onset` and `duration` in seconds, and `stage` (W, NREM, REM or MT).
    preset : xarray.Dataset or None
        Another recording's result, whose channels, features, mixtures and baselines are used.
    lfp : xarray.DataArray, Recording or None
        The local field potential (channel, time), which starts at the same instant.
    thresholds : mapping or None
        `max_interruption_ms` and `min_duration_ms` for single channels, by channel name.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    channels : Iterable[str] | str | None
        The channels to analyse. By default, all that are not marked bad.
    ignore_channels : Iterable[str] | str
        Channels to leave out, by name or by the number in the name.
    raw : bool
        The recording is raw 20-30 kHz data: reduce it with the `multiunit` step first.
    epoch_s : float | None
        The length of a scoring epoch. By default, that of the hypnogram's rows.
    compat : bool
        Use the original arithmetic, without the corrections.
    components : int | None
        K for every channel. By default, the K stored for a channel, else the criterion's choice.
    criterion : Literal['calinski-harabasz', 'davies-bouldin']
        How K is chosen.
    percent : float
        The share of the NREM samples to which the final mixture is fitted, in %.
    features : Iterable[Literal['amplitude', 'power']] | str
        The heavy and the light feature: smoothed `amplitude`, or wavelet `power` (discouraged).
    half_widths : Iterable[int] | str | None
        Half-widths of the two windows, in samples. By default 30 and 10 ms; with compat, 15 and 5.
    baseline_uv : float | None
        The baseline of every channel, in place of its mean amplitude in wake.
    mixture : Mapping[Any, Any] | str | None
        A saved mixture to use in place of a fit: JSON with `weights`, `means`, `covariances` and
        optionally `baseline`, or one such for each channel name. In Python also a dict, or a result. It
        must have been fitted with the same features and half-widths.
    seed : int
        Seeds the draw of training points and the mixture's starts.
    max_interruption_ms : float | None
        First, join periods whose gap is shorter than this. By default each channel's stored value, else
        0.
    min_duration_ms : float | None
        Then, keep periods longer than this. By default each channel's stored value, else 0.
    lfp_channels : Iterable[str] | str | None
        The LFP channel of each analysed channel, in order, or one for all. By default, its namesake.
    filter_lfp : bool
        Band-pass the LFP at 0.5-100 Hz.
    spike_band_hz : Iterable[float] | str
        The pass band, in Hz.
    resample_hz : float
        The rate to come near to, in Hz. A bin is a whole number of samples: 24414.06 Hz gives 498.246
        Hz.

    Returns
    -------
    xarray.Dataset
        A table over `period`, with `channel`, `start_s`, `end_s`, `duration_ms` and `stage`; statistics for
        each `electrode`, such as `n_periods` and `off_fraction`; and what `off_mixtures` gives.

    Examples
    --------
    In NREM, the units fall silent for 200 ms in every second.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import off_periods
    >>> time = np.arange(30_000) / 500
    >>> size = np.where((time >= 20) & (abs(time % 1 - 0.5) < 0.1), 15, 50)
    >>> samples = size * np.random.default_rng(0).normal(1, 0.1, (1, time.size))
    >>> mua = xr.DataArray(samples, {"channel": ["Ch1"], "time": time}, attrs={"units": "uV"})
    >>> stages = pd.DataFrame({"onset": range(0, 60, 4), "duration": 4, "stage": ["W"] * 5 + ["NREM"] * 10})
    >>> off_periods(mua, stages, components=2, percent=20, min_duration_ms=50).sizes["period"]
    40
    """

def predict(
    data: xr.DataArray | xr.Dataset,
    *,
    variable: str | None = None,
    transform: Literal["db", "log10", "log"] | None = None,
    select: Mapping[str, str] | str = {},
    target: str,
    levels: Iterable[str] | str = (),
    folds: int = 5,
    repeats: int = 10,
    permutations: int = 99,
    seed: int = 0,
) -> xr.Dataset:
    r"""Predict a class or a number from values, cross-validated in folds that never split a person.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Values over `recording` (or `subject`) and any other dimensions, as `Lake.results` gives them. The
        coordinates along the recordings are their metadata, and `subject` says whose they are.
    variable : str or None
        The variable to predict from, if `data` is a Dataset. Its `bad` and `brain` then choose the channels.
    transform : Literal['db', 'log10', 'log'] | None
        Take this of each recording's values first. `db` is 10 log10, and suits power.
    select : Mapping[str, str] | str
        Use only a part of the variable, as in band=alpha,channel=Cz+Pz,time=0.3-0.5.
    target : str
        The metadata column to predict. Text, or only two different values, makes classes.
    levels : Iterable[str] | str
        Predict only these classes. This also makes classes of numbers.
    folds : int
        Into how many parts the people are split. Each part is predicted from the others.
    repeats : int
        Over how many different splits the score is averaged, so that it does not hang on one.
    permutations : int
        How often the first split is run with shuffled labels, for `chance` and `p`.
    seed : int
        Seeds the folds and the shuffles.

    Returns
    -------
    xarray.Dataset
        `score` (the AUC or R²), `chance` and `p`; `observed` and `prediction` (recording); `fold` (repeat,
        recording); and for classes, `probability` (recording, level).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import predict
    >>> age = np.arange(20.0, 80, 2)
    >>> alpha_hz = xr.DataArray(11 - age / 40 + np.sin(age) / 10, {"age": ("subject", age)}, "subject")
    >>> result = predict(alpha_hz, target="age")
    >>> round(result["score"].item(), 1), round(result["p"].item(), 3)
    (1.0, 0.01)
    """

def preprocess(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    ica: xr.Dataset | None = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    channels: Iterable[str] | str | None = None,
    ocular: Iterable[str] | str | None = None,
    align: bool | Literal["auto"] = "auto",
    blinks: bool | Literal["auto"] = "auto",
    highpass: float | None = 0.1,
    lowpass: float | None = 30.0,
    reference: Iterable[str] | str | None = ("average",),
    resample_hz: float | None = None,
    crop: bool | Literal["auto"] = "auto",
    crop_gap_s: float = 100.0,
    crop_pad_s: float = 15.0,
    crop_pooled: bool = False,
    compat: bool = False,
) -> xr.DataArray:
    r"""Remove blinks from EEG, then filter, re-reference and crop it.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        `onset` in seconds and `label`, for `crop=True`.
    ica : xarray.Dataset or None
        `unmixing` and `mixing`, for the removal of blinks.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    channels : Iterable[str] | str | None
        The channels to keep. By default, all EEG and ocular ones that are not marked bad.
    ocular : Iterable[str] | str | None
        The ocular channels. By default, those of type eog, which in CODELAB's files are E63 and E64.
    align : bool | Literal['auto']
        Take taps and presses from `align-clocks`. auto: where there are sensor data and taps are
        analysed.
    blinks : bool | Literal['auto']
        Remove blink components. auto: in tap studies, and where ocular channels come with a stored ICA.
    highpass : float | None
        The filter's lower pass-band edge in Hz; none or 0 for no high-pass.
    lowpass : float | None
        The filter's upper pass-band edge in Hz; none or 0 for no low-pass.
    reference : Iterable[str] | str | None
        average (of the scalp channels), none, or the channels whose mean is subtracted.
    resample_hz : float | None
        Lower the rate to this after filtering. It must divide the recording's rate.
    crop : bool | Literal['auto']
        Drop idle time between events. auto: where taps were aligned.
    crop_gap_s : float
        Events further apart than this have idle time between them.
    crop_pad_s : float
        The time kept before and after each group of events.
    crop_pooled : bool
        Group taps and presses together, and not each kind alone.
    compat : bool
        The original MATLAB arithmetic.

    Returns
    -------
    xarray.DataArray
        A lazy array (channel, time). Times stay true, with a gap wherever time was cropped. The attribute
        `processing` says what was done.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import preprocess
    >>> noise = np.random.default_rng(0).normal(0, 10, (3, 2000))
    >>> signal = xr.DataArray(noise, dims=("channel", "time"), attrs={"sfreq": 200, "units": "uV"})
    >>> preprocess(signal, highpass=1, lowpass=30, resample_hz=100).shape
    (3, 1000)
    """

def quality(signal: AnySignal, *, stages: pd.DataFrame | None = None) -> xr.Dataset:
    r"""Find bad channels, bad spans and the mains frequency, after PREP (Bigdely-Shamlo et al. 2015).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame or None
        A hypnogram (`onset`, `duration`, `stage`), so that each second is judged within its sleep stage.

    Returns
    -------
    xarray.Dataset
        `bad`, `reason` and the scores (channel); `line_hz`; `usable_share`; and a table of the spans that
        were found: `span_onset`, `span_duration`, `span_label` and `span_channel`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import quality
    >>> noise = np.random.default_rng(0).normal(0, 10, (4, 2000)) * [[1], [1], [0], [1]]
    >>> signal = xr.DataArray(noise, dims=("channel", "time"), attrs={"sfreq": 200, "units": "uV"})
    >>> quality(signal)["reason"].values.tolist()
    ['', '', 'flat', '']
    """

def resting_spectrum(
    signal: AnySignal,
    *,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    window_s: float = 1.0,
    channels: Iterable[str] | str | None = None,
) -> xr.Dataset:
    r"""Estimate the mean spectrum that `compare_spectra` compares.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    window_s : float
        The length of Welch's windows in seconds; the frequency step is its inverse.
    channels : Iterable[str] | str | None
        The channels to use. By default, the brain channels.

    Returns
    -------
    xarray.Dataset
        `power_db` (channel, frequency), in dB re 1 µV²/Hz. The signal's scalar coordinates, such as
        `subject`, are kept.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import resting_spectrum
    >>> sine = 20 * np.sin(2 * np.pi * 10 * np.arange(2000) / 200)
    >>> signal = xr.DataArray([sine], dims=("channel", "time"), attrs={"sfreq": 200, "units": "uV"})
    >>> resting_spectrum(signal)["power_db"].idxmax("frequency").item()
    10.0
    """

def sleep_architecture(
    stages: pd.DataFrame | Recording, *, lights_off_s: float | None = None, lights_on_s: float | None = None
) -> xr.Dataset:
    r"""Compute the usual statistics of a night from its hypnogram.

    Parameters
    ----------
    stages : pandas.DataFrame or Recording
        The hypnogram (`onset` and `duration` in seconds, and `stage`), or a recording that has one.
    lights_off_s : float | None
        When the time in bed begins, in seconds of the recording; by default, where the hypnogram does.
    lights_on_s : float | None
        When it ends; by default, where the hypnogram does.

    Returns
    -------
    xarray.Dataset
        `tib_min`, `spt_min`, `tst_min`, `waso_min`, `sleep_latency_min`, `rem_latency_min`, `efficiency` in
        percent, `n_awakenings` and `n_cycles`; `stage_min` and `stage_share` (stage); `transitions` (stage,
        next_stage); and tables of the bouts and the cycles.

    Examples
    --------
    >>> import pandas as pd
    >>> from ephyslake.analyses import sleep_architecture
    >>> stages = {"onset": [0, 600, 1200, 1800], "duration": 600, "stage": ["W", "N2", "N3", "REM"]}
    >>> result = sleep_architecture(pd.DataFrame(stages))
    >>> result["tst_min"].item(), result["efficiency"].item(), result["rem_latency_min"].item()
    (30.0, 75.0, 20.0)
    """

def sleep_spectra(
    signal: AnySignal,
    *,
    stages: pd.DataFrame | None = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    channels: Iterable[str] | str | None = None,
    window_s: int = 4,
    block_s: int = 30,
    taper: Literal["boxcar", "hann"] = "boxcar",
    reject: bool = True,
    amplitude_sd: float = 4.5,
    high_frequency_sd: float = 3.0,
    reject_delta: bool = False,
    delta_sd: float = 4.5,
    robust: bool = False,
    rails_uv: Iterable[float] | str | None = None,
    epoch_s: float = 30.0,
    partial_stages: bool = False,
    compat: bool = False,
) -> xr.Dataset:
    r"""Estimate the spectra of sliding blocks of a night, without the windows that hold artifacts.

    The method is that of Abeysuriya and Robinson (2016).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame or None
        The hypnogram: `onset` and `duration` in seconds, and `stage`.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    channels : Iterable[str] | str | None
        Channel names, or `vertex` for the one nearest to Cz. By default, all good brain channels.
    window_s : int
        Length of a window; one starts every second.
    block_s : int
        Length of a block, whose clean windows are averaged; one starts every second.
    taper : Literal['boxcar', 'hann']
        The taper of a window. Published fits use none (boxcar); hann leaks less slow power upward.
    reject : bool
        Leave out windows with artifacts. Those with missing or marked samples are always left out.
    amplitude_sd : float
        Reject a window whose SD lies this many SDs above that of the channel's mean window.
    high_frequency_sd : float
        Reject a window whose 30-45 Hz power lies this many SDs above the channel's mean.
    reject_delta : bool
        Also reject windows with unusual 1-4 Hz power. This can remove true slow waves.
    delta_sd : float
        The delta rule's limit, in SDs to either side of the channel's mean.
    robust : bool
        Set the limits from the median and 1.4826 MAD, which large artifacts do not inflate.
    rails_uv : Iterable[float] | str | None
        The amplifier's lower and upper limit. By default, clipping is judged from the largest sample.
    epoch_s : float
        Length of a scoring epoch.
    partial_stages : bool
        Accept a hypnogram that ends more than one epoch before or after the recording.
    compat : bool
        Drop the last windows and blocks as BrainTrak does.

    Returns
    -------
    xarray.Dataset
        The spectra `s` over time, frequency and channel; `nspec`, the number of windows in each; each
        block's `stage`; and `rejected`, which says which rule refused which window.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import sleep_spectra
    >>> rng = np.random.default_rng(0)
    >>> eeg = rng.normal(0, 10, 12000) + 20 * np.sin(2 * np.pi * 13 * np.arange(12000) / 200)
    >>> signal = xr.DataArray([eeg], dims=("channel", "time"), attrs={"sfreq": 200, "units": "uV"})
    >>> sleep_spectra(signal)["s"].mean("time").idxmax("frequency").item()
    13.0
    """

def slow_waves(
    signal: AnySignal,
    *,
    stages: pd.DataFrame | None = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    channels: Iterable[str] | str | None = None,
    in_stages: Iterable[str] | str | None = ("N2", "N3"),
    slow_hz: Iterable[float] | str = (0.3, 1.5),
    trough_uv: Iterable[float] | str = (40.0, 200.0),
    peak_uv: Iterable[float] | str = (10.0, 150.0),
    amplitude_uv: Iterable[float] | str = (75.0, 350.0),
    negative_s: Iterable[float] | str = (0.3, 1.5),
    positive_s: Iterable[float] | str = (0.1, 1.0),
    invert: bool = False,
    coupling: bool = True,
    sigma_hz: Iterable[float] | str = (11.0, 16.0),
    spindle_s: Iterable[float] | str = (0.3, 2.5),
    absolute_power: float = 1.25,
    relative_power: float = 1.6,
    covariance: float = 1.3,
    correlation: float = 0.69,
) -> xr.Dataset:
    r"""Detect slow waves as YASA does (Vallat and Walker 2021), and measure how spindles couple to them.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame or None
        The hypnogram (`onset`, `duration`, `stage`); by default, the recording's own.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    channels : Iterable[str] | str | None
        Channels of one rate; by default, the good brain channels.
    in_stages : Iterable[str] | str | None
        The sleep stages to search. `none` searches all the time, and needs no hypnogram.
    slow_hz : Iterable[float] | str
        The band of the slow waves, in Hz.
    trough_uv : Iterable[float] | str
        The least and the greatest depth of the trough, in µV, as positive numbers.
    peak_uv : Iterable[float] | str
        The least and the greatest height of the peak that follows.
    amplitude_uv : Iterable[float] | str
        The limits from trough to peak.
    negative_s : Iterable[float] | str
        The shortest and the longest negative half-wave, in seconds.
    positive_s : Iterable[float] | str
        The same for the positive half-wave.
    invert : bool
        Turn the signal over, if its down-states are positive. On the scalp, against an ear, they are
        not.
    coupling : bool
        Detect spindles too, and give the slow wave's phase at their peaks.
    sigma_hz : Iterable[float] | str
        The band of the spindles, in Hz.
    spindle_s : Iterable[float] | str
        The shortest and the longest spindle, in seconds.
    absolute_power : float
        The threshold on log10 of sigma power in µV².
    relative_power : float
        The threshold on sigma's share of the power, as a z against the 30 s around it.
    covariance : float
        The threshold on the covariance of sigma with the broad signal, as such a z.
    correlation : float
        The threshold on their correlation.

    Returns
    -------
    xarray.Dataset
        A table (wave) with `channel`, `stage`, `start_s`, `end_s`, `amplitude_uv`, `spindle_phase_deg` and
        more. Densities, means and `waveform` as from `spindles`; and `coupling_phase_deg`,
        `coupling_strength` and `coupling_p` (per_channel).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import slow_waves
    >>> eeg = np.random.default_rng(0).normal(0, 5, 6000)
    >>> eeg[3000:3120] -= 80 * np.sin(2 * np.pi * np.arange(120) / 120)
    >>> signal = xr.DataArray(eeg, dims="time", attrs={"sfreq": 100, "units": "uV"})
    >>> round(slow_waves(signal, in_stages=None)["trough_s"].item(), 1)
    30.3
    """

def spectral_peaks(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    stages: pd.DataFrame | None = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    fmin: float = 2.0,
    fmax: float = 40.0,
    knee: bool = False,
    max_peaks: int = 6,
    min_peak_height: float = 0.1,
    peak_threshold: float = 2.0,
    peak_width_hz: Iterable[float] | str = (1.0, 8.0),
    alpha_hz: Iterable[float] | str = (7.0, 14.0),
    channels: Iterable[str] | str | None = None,
    window_s: float = 2.0,
    overlap: float = 0.5,
    window: str = "hann",
    bands: Mapping[str, Iterable[float] | str] | str = {
        "delta": (1, 4),
        "theta": (4, 8),
        "alpha": (8, 13),
        "beta": (13, 30),
        "gamma": (30, 45),
    },
    epoch_s: float | None = None,
    by: Iterable[str] | str | None = None,
) -> xr.Dataset:
    r"""Split each spectrum into an aperiodic background and peaks (Donoghue et al. 2020).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), as for `band_power`. Or spectra that are ready: densities, not in dB, with
        the coordinate `frequency` in Hz.
    events, stages : pandas.DataFrame or None
        The events or the hypnogram that `by` refers to, as for `band_power`.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    fmin : float
        The lowest frequency of the fit, in Hz. The exponent depends on the range, so report it.
    fmax : float
        The highest frequency of the fit, in Hz.
    knee : bool
        Let the background bend, as it does over wide ranges and in intracranial recordings.
    max_peaks : int
        The most peaks in one spectrum.
    min_peak_height : float
        How far a peak must rise above the background, in log10 of power.
    peak_threshold : float
        The same, in standard deviations of what is not yet fitted.
    peak_width_hz : Iterable[float] | str
        The least and the greatest width of a peak. A width is two standard deviations.
    alpha_hz : Iterable[float] | str
        The highest peak in this range is the alpha peak.
    channels : Iterable[str] | str | None
        Channels of one rate; by default, the good brain channels.
    window_s : float
        Length of a window in seconds; the frequency step is its inverse.
    overlap : float
        Share of a window that the next one repeats.
    window : str
        The taper, by SciPy's name.
    bands : Mapping[str, Iterable[float] | str] | str
        Names and edges in Hz, as in alpha=8-13,beta=13-30.
    epoch_s : float | None
        Also give band power over time, in epochs of this many seconds.
    by : Iterable[str] | str | None
        Give a spectrum for each condition: `stage` for the sleep stages, or the labels of events, as in
        rest,task. An event without a duration lasts until the next one.

    Returns
    -------
    xarray.Dataset
        `exponent`, `offset`, `r_squared` and `alpha_peak_hz` (channel); `log_power`, `aperiodic_fit` and
        `full_fit` (channel, frequency); and a table of the peaks: `peak_channel`, `peak_hz`, `peak_height`
        and `peak_width_hz`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import spectral_peaks
    >>> hz = np.arange(1, 50, 0.5)
    >>> psd = xr.DataArray(hz**-1.5 * 10 ** np.exp(-((hz - 10) ** 2) / 2), {"frequency": hz})
    >>> result = spectral_peaks(psd)
    >>> round(result["exponent"].item(), 1), round(result["alpha_peak_hz"].item(), 1)
    (1.5, 10.0)
    """

def spindles(
    signal: AnySignal,
    *,
    stages: pd.DataFrame | None = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    channels: Iterable[str] | str | None = None,
    in_stages: Iterable[str] | str | None = ("N2", "N3"),
    sigma_hz: Iterable[float] | str = (11.0, 16.0),
    spindle_s: Iterable[float] | str = (0.3, 2.5),
    absolute_power: float = 1.25,
    relative_power: float = 1.6,
    covariance: float = 1.3,
    correlation: float = 0.69,
) -> xr.Dataset:
    r"""Detect sleep spindles with A7 (Lacourse et al. 2019).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    stages : pandas.DataFrame or None
        The hypnogram (`onset`, `duration`, `stage`); by default, the recording's own.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    channels : Iterable[str] | str | None
        Channels of one rate; by default, the good brain channels.
    in_stages : Iterable[str] | str | None
        The sleep stages to search. `none` searches all the time, and needs no hypnogram.
    sigma_hz : Iterable[float] | str
        The band of the spindles, in Hz.
    spindle_s : Iterable[float] | str
        The shortest and the longest spindle, in seconds.
    absolute_power : float
        The threshold on log10 of sigma power in µV².
    relative_power : float
        The threshold on sigma's share of the power, as a z against the 30 s around it.
    covariance : float
        The threshold on the covariance of sigma with the broad signal, as such a z.
    correlation : float
        The threshold on their correlation.

    Returns
    -------
    xarray.Dataset
        A table (spindle): `channel`, `stage`, `start_s`, `end_s`, `peak_s`, `duration_s`, `amplitude_uv` and
        `frequency_hz`. `density` (per_channel) and `stage_density` (per_channel, per_stage), a minute, with
        the counts and minutes behind them; the features' means; and `waveform` (per_channel, lag).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import spindles
    >>> eeg = np.random.default_rng(0).normal(0, 5, 6000)
    >>> eeg[3000:3100] += 30 * np.hanning(100) * np.sin(2 * np.pi * 13 * np.arange(100) / 100)
    >>> signal = xr.DataArray(eeg, dims="time", attrs={"sfreq": 100, "units": "uV"})
    >>> result = spindles(signal, in_stages=None)
    >>> round(result["start_s"].item()), round(result["frequency_hz"].item())
    (30, 13)
    """

def stimulation_artifact(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    labels: Labels = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    files: Iterable[str] | str = (),
    time_of_day: str | None = None,
    time_zone: str | None = None,
    mains_hz: float | Literal["auto"] | None = 60.0,
    compat: bool = False,
    channels: Iterable[str] | str = (),
    ekg: Iterable[str] | str = (),
    onsets_s: Iterable[float] | str = (),
    pulse_hz: float = 25.0,
    plateau_s: float = 30.0,
    ramp_s: float = 2.0,
    min_match: float = 0.7,
) -> xr.Dataset:
    r"""Measure how closely the pulse artefact on each electrode follows that on the EKG lead.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        The cycles, as `onset` and `duration` in seconds and `label`. Without them, give `ekg` or `onsets_s`.
    labels : str, sequence of str or None
        The events to use. By default, all.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    files : Iterable[str] | str
        Of a recording joined from files, use only these positions, such as 1-25,30.
    time_of_day : str | None
        Use only the files that start in this range, such as 22:00-06:00, both ends included.
    time_zone : str | None
        Its zone, such as Europe/Paris or UTC-7. By default the files' own; with compat, UTC-7.
    mains_hz : float | Literal['auto'] | None
        The mains frequency, whose harmonics are removed. auto looks for 50 or 60 Hz; none leaves them
        in.
    compat : bool
        The original's arithmetic, file by file.
    channels : Iterable[str] | str
        Names, or positions from 1 such as 1-136. By default all but the EKG and other leads off the
        brain.
    ekg : Iterable[str] | str
        The channel whose artefact shows the cycles, or two to subtract: names, or positions from 1.
    onsets_s : Iterable[float] | str
        Take these onsets, in place of the EKG.
    pulse_hz : float
        The stimulator's pulse rate.
    plateau_s : float
        How long a cycle stays at full strength.
    ramp_s : float
        How long it takes to rise, and to fall.
    min_match : float
        The least correlation of a cycle's artefact with the ideal cycle.

    Returns
    -------
    xarray.Dataset
        The correlations `artifact_magnitude_r` and `artifact_waveform_r` (channel).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import stimulation_artifact
    >>> rng, time = np.random.default_rng(0), np.arange(56_000) / 400
    >>> on = (time % 40 >= 20) & (time % 40 < 30)
    >>> ekg = rng.normal(size=time.size) + 100 * on * (np.arange(time.size) % 16 == 0)  # 25 pulses a second
    >>> leads = {"channel": ["near", "far", "EKG"], "time": time}
    >>> samples = rng.normal(size=(3, time.size)) + np.outer([0.5, 0, 1], ekg * on)
    >>> signal = xr.DataArray(samples, leads, attrs={"units": "uV"})
    >>> result = stimulation_artifact(signal, ekg="EKG", plateau_s=10, ramp_s=0)
    >>> (result["artifact_waveform_r"] > 0.5).values.tolist()
    [True, False]
    """

def stimulation_cycles(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    labels: Labels = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    files: Iterable[str] | str = (),
    time_of_day: str | None = None,
    time_zone: str | None = None,
    mains_hz: float | Literal["auto"] | None = 60.0,
    compat: bool = False,
    ekg: Iterable[str] | str = (),
    onsets_s: Iterable[float] | str = (),
    pulse_hz: float = 25.0,
    plateau_s: float = 30.0,
    ramp_s: float = 2.0,
    min_match: float = 0.7,
) -> xr.Dataset:
    r"""Find when a stimulator was on, from its artefact on an EKG lead or from events.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        The cycles, as `onset` and `duration` in seconds and `label`. Without them, give `ekg` or `onsets_s`.
    labels : str, sequence of str or None
        The events to use. By default, all.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    files : Iterable[str] | str
        Of a recording joined from files, use only these positions, such as 1-25,30.
    time_of_day : str | None
        Use only the files that start in this range, such as 22:00-06:00, both ends included.
    time_zone : str | None
        Its zone, such as Europe/Paris or UTC-7. By default the files' own; with compat, UTC-7.
    mains_hz : float | Literal['auto'] | None
        The mains frequency, whose harmonics are removed. auto looks for 50 or 60 Hz; none leaves them
        in.
    compat : bool
        The original's arithmetic, file by file.
    ekg : Iterable[str] | str
        The channel whose artefact shows the cycles, or two to subtract: names, or positions from 1.
    onsets_s : Iterable[float] | str
        Take these onsets, in place of the EKG.
    pulse_hz : float
        The stimulator's pulse rate.
    plateau_s : float
        How long a cycle stays at full strength.
    ramp_s : float
        How long it takes to rise, and to fall.
    min_match : float
        The least correlation of a cycle's artefact with the ideal cycle.

    Returns
    -------
    xarray.Dataset
        `onset_s` and `offset_s` (cycle).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import stimulation_cycles
    >>> rng, time = np.random.default_rng(0), np.arange(56_000) / 400
    >>> on = (time % 40 >= 20) & (time % 40 < 30)
    >>> ekg = rng.normal(size=time.size) + 100 * on * (np.arange(time.size) % 16 == 0)  # 25 pulses a second
    >>> signal = xr.DataArray([ekg], {"channel": ["EKG"], "time": time}, attrs={"units": "uV"})
    >>> stimulation_cycles(signal, ekg="EKG", plateau_s=10, ramp_s=0)["onset_s"].values.round().tolist()
    [20.0, 60.0, 100.0]
    """

def stimulation_effects(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    labels: Labels = None,
    electrodes: pd.DataFrame | None = None,
    mesh: xr.Dataset | None = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    files: Iterable[str] | str = (),
    time_of_day: str | None = None,
    time_zone: str | None = None,
    mains_hz: float | Literal["auto"] | None = 60.0,
    compat: bool = False,
    channels: Iterable[str] | str = (),
    bands: Mapping[str, Iterable[float] | str] | str = {
        "theta": (4, 7),
        "alpha": (8, 15),
        "beta": (18, 30),
        "low_gamma": (33, 55),
        "high_gamma": (70, 150),
    },
    ekg: Iterable[str] | str = (),
    onsets_s: Iterable[float] | str = (),
    pulse_hz: float = 25.0,
    plateau_s: float = 30.0,
    ramp_s: float = 2.0,
    min_match: float = 0.7,
    window_s: float | None = None,
    pulse_notch: bool | None = None,
    keep_raw: bool = False,
    alpha: float = 0.05,
    spectral_rule: bool | None = None,
    min_spectral_r: float = 0.6,
    bad_regions: Iterable[str] | str = ("Left-Cerebral-White-Matter", "Right-Cerebral-White-Matter"),
    bad_channels: Iterable[str] | str = (),
    good_channels: Iterable[str] | str = (),
    bad_z: float = 8.0,
    bad_count: int = 1,
    bad_span: int = 20,
    kl_window_s: float | None = None,
    kl_span_s: Iterable[float] | str | None = None,
    heart: bool = False,
    permutations: int = 4999,
    seed: int = 0,
    phase: bool = False,
    flat_is_missing: bool = False,
    conditions: Iterable[str] | str = (),
    start_s: float | None = None,
    stop_s: float | None = None,
    max_rr_s: float = 3.0,
) -> xr.Dataset:
    r"""Test what stimulation, or any block design, does to each channel's band amplitude, phase and coupling.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        The cycles, as `onset` and `duration` in seconds and `label`. Without them, give `ekg` or `onsets_s`.
    labels : str, sequence of str or None
        The events to use. By default, all.
    electrodes : pandas.DataFrame or None
        `x`, `y` and `z` in metres and `region`, by channel name.
    mesh : xarray.Dataset or None
        A cortical surface, which is copied into the result for its figures.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    files : Iterable[str] | str
        Of a recording joined from files, use only these positions, such as 1-25,30.
    time_of_day : str | None
        Use only the files that start in this range, such as 22:00-06:00, both ends included.
    time_zone : str | None
        Its zone, such as Europe/Paris or UTC-7. By default the files' own; with compat, UTC-7.
    mains_hz : float | Literal['auto'] | None
        The mains frequency, whose harmonics are removed. auto looks for 50 or 60 Hz; none leaves them
        in.
    compat : bool
        The original's arithmetic, file by file.
    channels : Iterable[str] | str
        Names, or positions from 1 such as 1-136. By default all but the EKG and other leads off the
        brain.
    bands : Mapping[str, Iterable[float] | str] | str
        Each band's edges in Hz. One that reaches above Nyquist is left out.
    ekg : Iterable[str] | str
        The channel whose artefact shows the cycles, or two to subtract: names, or positions from 1.
    onsets_s : Iterable[float] | str
        Take these onsets, in place of the EKG.
    pulse_hz : float
        The stimulator's pulse rate.
    plateau_s : float
        How long a cycle stays at full strength.
    ramp_s : float
        How long it takes to rise, and to fall.
    min_match : float
        The least correlation of a cycle's artefact with the ideal cycle.
    window_s : float | None
        How much before and after each onset is compared. By default the plateau's length.
    pulse_notch : bool | None
        Remove the pulse train's harmonics. By default on where --ekg or --pulse-hz is given.
    keep_raw : bool
        Keep the standardised full-rate epochs, which export as raw_erps.
    alpha : float
        The level of the tests.
    spectral_rule : bool | None
        A channel is bad if its power does not fall with frequency as ECoG's does. By default on with
        --ekg.
    min_spectral_r : float
        The least correlation of 1/power with frequency for that rule.
    bad_regions : Iterable[str] | str
        Channels in these regions are bad.
    bad_channels : Iterable[str] | str
        More bad channels, beside those marked in the lake.
    good_channels : Iterable[str] | str
        Exactly these channels are good, whatever the rules say.
    bad_z : float
        A time is bad where envelopes pass this z-score.
    bad_count : int
        On how many good channels at once.
    bad_span : int
        The span in samples by which bad times are widened; 20 gives 9 on either side.
    kl_window_s : float | None
        The window of the KL time course. By default 10 s; without --ekg, a third of window_s.
    kl_span_s : Iterable[float] | str | None
        Its first and last time. By default (-1, 2) times the plateau; without --ekg, times window_s.
    heart : bool
        Also compare the heart rate.
    permutations : int
        The most swaps in the tests of phase.
    seed : int
        For those swaps.
    phase : bool
        Also keep each band's phase.
    flat_is_missing : bool
        Take samples that stay constant for 1 s or more as a dropout, like NaN.
    conditions : Iterable[str] | str
        Event labels that start with bad, but name a condition and are no marks.
    start_s : float | None
        Keep only the beats from this time.
    stop_s : float | None
        Keep only the beats before this time.
    max_rr_s : float
        A longer interval between beats is taken as lost signal, and is left out.

    Returns
    -------
    xarray.Dataset
        `effect`, `p` and `p_adjusted` (channel, band, measure), and the other variables of the
        `stimulation` analysis.

    Examples
    --------
    The amplitude doubles for 5 s in every 20 s.

    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import stimulation_effects
    >>> time = np.arange(72_000) / 400
    >>> noise = np.random.default_rng(0).normal(0, 10, (1, time.size)) * np.where(time % 20 >= 15, 2, 1)
    >>> signal = xr.DataArray(noise, {"channel": ["G1"], "time": time}, attrs={"units": "uV"})
    >>> onsets = range(15, 160, 20)
    >>> result = stimulation_effects(signal, onsets_s=onsets, plateau_s=5, ramp_s=0, bands="beta=18-30")
    >>> result["significant"].sel(measure="mean").item()
    True
    """

def stimulation_spectra(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    labels: Labels = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    files: Iterable[str] | str = (),
    time_of_day: str | None = None,
    time_zone: str | None = None,
    mains_hz: float | Literal["auto"] | None = 60.0,
    compat: bool = False,
    channels: Iterable[str] | str = (),
    bands: Mapping[str, Iterable[float] | str] | str = {
        "theta": (4, 7),
        "alpha": (8, 15),
        "beta": (18, 30),
        "low_gamma": (33, 55),
        "high_gamma": (70, 150),
    },
    ekg: Iterable[str] | str = (),
    onsets_s: Iterable[float] | str = (),
    pulse_hz: float = 25.0,
    plateau_s: float = 30.0,
    ramp_s: float = 2.0,
    min_match: float = 0.7,
    window_s: float | None = None,
    pulse_notch: bool | None = None,
    keep_raw: bool = False,
) -> xr.Dataset:
    r"""Estimate each channel's spectrum before and after the onsets of stimulation.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        The cycles, as `onset` and `duration` in seconds and `label`. Without them, give `ekg` or `onsets_s`.
    labels : str, sequence of str or None
        The events to use. By default, all.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    files : Iterable[str] | str
        Of a recording joined from files, use only these positions, such as 1-25,30.
    time_of_day : str | None
        Use only the files that start in this range, such as 22:00-06:00, both ends included.
    time_zone : str | None
        Its zone, such as Europe/Paris or UTC-7. By default the files' own; with compat, UTC-7.
    mains_hz : float | Literal['auto'] | None
        The mains frequency, whose harmonics are removed. auto looks for 50 or 60 Hz; none leaves them
        in.
    compat : bool
        The original's arithmetic, file by file.
    channels : Iterable[str] | str
        Names, or positions from 1 such as 1-136. By default all but the EKG and other leads off the
        brain.
    bands : Mapping[str, Iterable[float] | str] | str
        Each band's edges in Hz. One that reaches above Nyquist is left out.
    ekg : Iterable[str] | str
        The channel whose artefact shows the cycles, or two to subtract: names, or positions from 1.
    onsets_s : Iterable[float] | str
        Take these onsets, in place of the EKG.
    pulse_hz : float
        The stimulator's pulse rate.
    plateau_s : float
        How long a cycle stays at full strength.
    ramp_s : float
        How long it takes to rise, and to fall.
    min_match : float
        The least correlation of a cycle's artefact with the ideal cycle.
    window_s : float | None
        How much before and after each onset is compared. By default the plateau's length.
    pulse_notch : bool | None
        Remove the pulse train's harmonics. By default on where --ekg or --pulse-hz is given.
    keep_raw : bool
        Keep the standardised full-rate epochs, which export as raw_erps.

    Returns
    -------
    xarray.Dataset
        Each channel's `psd` on either `side` of the onsets; `spectral_r`, the correlation of 1/power with
        frequency; and each band's `peak_frequency` in each cycle.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import stimulation_spectra
    >>> sine = 20 * np.sin(2 * np.pi * 10 * np.arange(24_000) / 400)
    >>> signal = xr.DataArray([sine], dims=("channel", "time"), attrs={"sfreq": 400, "units": "uV"})
    >>> result = stimulation_spectra(signal, onsets_s=[15, 40], plateau_s=5, bands="alpha=8-15")
    >>> round(result["peak_frequency"].median().item())
    10
    """

def sync_sensors(
    sensors: xr.DataArray, times: ArrayLike, *, sensor_pulses_s: ArrayLike, eeg_pulses_s: ArrayLike
) -> xr.DataArray:
    r"""Put sensor traces on the EEG's clock, by pulses that both devices recorded.

    EEG time = offset + rate × sensor time is fitted to the pulses by least squares.

    Parameters
    ----------
    sensors : xarray.DataArray
        Traces (..., time), with `time` in seconds on the sensors' clock.
    times : array_like
        The EEG's sample times, in seconds.
    sensor_pulses_s, eeg_pulses_s : array_like
        The times of the same two or more pulses, on each clock.

    Returns
    -------
    xarray.DataArray
        The traces at `times`, and NaN where the sensors were not running. The attributes are `offset_s`,
        `drift_ppm` and the largest residual, `residual_s`.

    Examples
    --------
    >>> import xarray as xr
    >>> from ephyslake.analyses import sync_sensors
    >>> force = xr.DataArray([0.0, 10.0, 20.0], {"time": [0, 1, 2]})
    >>> synced = sync_sensors(force, [5.5, 6.5], sensor_pulses_s=[0, 2], eeg_pulses_s=[5, 7])
    >>> synced.values.round(6).tolist()
    [5.0, 15.0]
    """

def time_frequency(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    clean: Cleaning | Mapping[str, Any] | str | None = None,
    conditions: Iterable[str] | str | None = None,
    tmin: float = -0.5,
    tmax: float = 1.5,
    baseline: Iterable[float | None] | str | None = (None, 0.0),
    reject_uv: float | None = None,
    channels: Iterable[str] | str | None = None,
    windows: Mapping[str, Iterable[float] | str] | str | None = None,
    frequencies: Iterable[float] | str | None = None,
    cycles: Iterable[float] | str | None = None,
    decimate: int | None = None,
    bands: Mapping[str, Iterable[float] | str] | str = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)},
) -> xr.Dataset:
    r"""Compute Morlet power and inter-trial coherence around events (Tallon-Baudry et al. 1997).

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        `onset` in seconds and `label`. By default, the recording's own.
    clean : Cleaning | Mapping[str, Any] | str | None
        How to clean the samples: a preset (rest, erp, sleep, ieeg) and/or fields, as in
        highpass=1,lowpass=40,notch=auto,reference=average. By default, as recorded, less the bad marks.
    conditions : Iterable[str] | str | None
        Each is an event label, a glob, or name=label+label. By default, every label is a condition.
    tmin : float
        The epoch's start, in seconds from the event.
    tmax : float
        The epoch's end, in seconds from the event.
    baseline : Iterable[float | None] | str | None
        The baseline's start and end in seconds, or none. By default, from the epoch's start to 0.
    reject_uv : float | None
        Drop a trial in which a good channel spans more than this many µV, peak to peak.
    channels : Iterable[str] | str | None
        Channels of one rate; by default, the good brain channels.
    windows : Mapping[str, Iterable[float] | str] | str | None
        The windows of the table of means, in seconds, as in move=0.5-3.5. By default, all after the
        event.
    frequencies : Iterable[float] | str | None
        In Hz: a list, or a series such as 4-40 or 4-40:2. By default 4-40, as far as the rate allows.
    cycles : Iterable[float] | str | None
        The wavelets' cycles: one number, or one for each frequency. By default, half the frequency.
    decimate : int | None
        Keep every so many samples of the result. By default, as few as leave 250 a second or more.
    bands : Mapping[str, Iterable[float] | str] | str
        The bands of the table of means, with their edges in Hz, as in alpha=8-13,beta=13-30.

    Returns
    -------
    xarray.Dataset
        `power` in V²/Hz, `change_db` and `itc` (condition, channel, frequency, time); `mean_power`,
        `mean_change_db` and `mean_itc` (condition, channel, band, window); `n_trials` and `n_dropped`.

    Examples
    --------
    A rhythm that halves its amplitude after each cue loses 6 dB.

    >>> import numpy as np, pandas as pd, xarray as xr
    >>> from ephyslake.analyses import time_frequency
    >>> values = np.tile(np.repeat([20, 10], 200), 10) * np.sin(2 * np.pi * 10 * np.arange(4000) / 100)
    >>> signal = xr.DataArray(values, dims="time", attrs={"sfreq": 100, "units": "uV"})
    >>> events = pd.DataFrame({"onset": np.arange(2, 40, 4), "label": "cue"})
    >>> result = time_frequency(signal, events=events, tmin=-1, baseline=(-1, -0.5))
    >>> round(result["change_db"].sel(frequency=10, time=1).item())
    -6
    """

def track_corticothalamic(
    spectra: xr.Dataset | xr.DataArray,
    *,
    n_samples: int = 20000,
    n_chains: int = 1,
    polish: bool = True,
    fmax: float = 45.0,
    hold: Mapping[str, float] | str = {},
    seed: int = 0,
    compat: bool = False,
    channels: Iterable[str] | str | None = None,
    stride_s: int = 30,
    min_nspec: int = 20,
    carry_prior: bool = True,
    from_sleep_onset: bool = False,
) -> xr.Dataset:
    r"""Fit the corticothalamic model to spectra in a row, each fit starting from the one before.

    Parameters
    ----------
    spectra : xarray.Dataset or xarray.DataArray
        The result of `sleep_spectra`, or an array (time, frequency) with or without `channel`. `time` is
        in seconds. Without that coordinate, every spectrum is fitted, whatever the stride.
    n_samples : int
        Samples kept for each fit, over all its chains.
    n_chains : int
        Chains for each fit. Each has the full burn-in, and keeps its share of the samples.
    polish : bool
        Improve the best sample by least squares.
    fmax : float
        The highest frequency that is fitted, in Hz. Lower it for data that were low-pass filtered.
    hold : Mapping[str, float] | str
        Parameters to hold at a value, such as `t0=0.085`.
    seed : int
        Seed of the random numbers.
    compat : bool
        Adapt steps, flag t0, and carry priors and unfitted times as BrainTrak does.
    channels : Iterable[str] | str | None
        Channel names, or `vertex` for the one nearest to Cz. By default, all that have spectra.
    stride_s : int
        Seconds from one fit to the next.
    min_nspec : int
        The fewest clean windows that a block needs to be fitted.
    carry_prior : bool
        Take each fit's start and prior from the fit before. Without this, all fits are independent.
    from_sleep_onset : bool
        Begin five minutes before sleep onset.

    Returns
    -------
    xarray.Dataset
        What `fit_corticothalamic` gives, for each time and channel.

    Examples
    --------
    >>> import numpy as np
    >>> from ephyslake.analyses import corticothalamic_spectrum, track_corticothalamic
    >>> awake = [5.4, -7, 5.6, -2.8, -0.6, 75, 500, 0.085, 0.1]
    >>> spectra = corticothalamic_spectrum(awake, np.arange(1, 45, 0.25)).expand_dims(time=[0, 30])
    >>> track_corticothalamic(spectra, n_samples=2000)["t0"].values.round(3).tolist()
    [0.085, 0.085]
    """
