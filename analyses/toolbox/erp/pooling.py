"""The measures of `erp` with each person's recordings pooled, for the finding and for exported tables."""

import numpy as np
import xarray as xr

from ephyslake.analyses.signal.summaries import channels_that_count, person_of_each


def by_subject(result: xr.Dataset) -> xr.Dataset:
    """`pooled_measures` without each recording's bad channels, and with the metadata of each person."""
    measures = result[["mean_amplitude", "sme", "n_trials", "difference"]].compute()
    usable = channels_that_count(result) | (result["bad"] == 0).compute()
    pooled = pooled_measures(measures.assign(mean_amplitude=measures["mean_amplitude"].where(usable)))
    if "recording" in measures.dims:
        people = person_of_each(measures["recording"])
        for name, column in measures.coords.items():
            if column.dims == ("recording",) and name not in ("recording", "subject"):
                values = column.to_series().groupby(people)
                if (values.nunique(dropna=False) == 1).all():
                    pooled.coords[name] = "subject", values.first()[pooled["subject"].values].to_numpy()
    return pooled.assign_attrs(result.attrs)


def pooled_measures(measures: xr.Dataset) -> xr.Dataset:
    """Each `subject`'s mean amplitude and its `sme`, as if all their trials were of one recording."""
    if "recording" not in measures.dims:
        measures = measures.expand_dims(recording=[measures.attrs.get("recording", "")])
    subject = xr.DataArray(
        person_of_each(measures["recording"]).astype(str), dims="recording", name="subject"
    )
    measures = measures.drop_vars([name for name, at in measures.coords.items() if "recording" in at.dims])
    known = measures["mean_amplitude"].notnull()
    counts = measures["n_trials"].where(known, 0).transpose(*known.dims)
    means, errors = measures["mean_amplitude"].fillna(0), measures["sme"].where(known, 0)

    def summed(values: xr.DataArray) -> xr.DataArray:
        return values.groupby(subject).sum(skipna=False)

    n_trials = summed(counts)
    total = n_trials.where(n_trials > 0)
    mean = summed(counts * means) / total
    # The trials' sum of squares, within recordings and between them. A lone trial has no spread of its own.
    within = summed(counts * (counts - 1) * errors.where(counts > 1, 0) ** 2)
    between = summed(counts * (means - mean.sel(subject=subject).drop_vars("subject")) ** 2)
    of_trials = ((within + between) / (total * (total - 1)).where(total > 1)) ** 0.5
    # A difference wave has no trials of its own, so its error is that of a weighted mean.
    of_differences = summed((counts * errors) ** 2) ** 0.5 / total
    sme = of_trials.where((measures["difference"] != 1).all("recording"), of_differences)
    variables = {
        "mean_amplitude": mean.assign_attrs(units="V"),
        "sme": sme.assign_attrs(units="V"),
        "n_trials": n_trials.astype(np.int64).assign_attrs(units="1"),
        "n_recordings": summed(known.astype(np.int64)).assign_attrs(units="1"),
    }
    return xr.Dataset(variables).transpose("subject", ...)
