"""The finding of `predict`."""

import xarray as xr

from ephyslake.store.errors import counted, listing

_ALPHA = 0.05


def summary(result: xr.Dataset) -> str:
    result = result.compute()
    about, target = result.attrs, result.attrs["target"]
    score = (
        f"{about['measure']} {float(result['score']):.2f} "
        f"(95 % interval {float(result['ci_low']):.2f} to {float(result['ci_high']):.2f})"
    )
    if "level" in result.dims:
        counts = [f"{level}: {int((result['observed'] == level).sum())}" for level in result["level"].values]
        what, model = f"{target} ({listing(counts)} recordings)", "logistic"
        error = f"balanced accuracy {float(result['balanced_accuracy']):.0%}"
    else:
        what, model = f"{target} ({result.sizes['recording']} recordings)", "ridge"
        error = (
            f"{target} is off by {float(result['mean_absolute_error']):.3g} on average, and by "
            f"{float(result['error_of_mean']):.3g} if the mean is guessed"
        )
    lines = [
        f"Predicted {what} from {counted(int(result['n_features']), 'value')} of {about['variable']}, by "
        f"{model} regression in {int(result['fold'].max())} folds of {about['people']}, "
        f"over {counted(result.sizes['repeat'], 'split')}.",
        f"Held out: {score}; {error}.",
        _against_chance(result),
    ]
    if result["n_filled"] or result["n_features_dropped"]:
        lines.append(
            f"Missing values: {int(result['n_filled'])} filled with the training mean, and "
            f"{counted(int(result['n_features_dropped']), 'value')} left out that most recordings lack."
        )
    lines += [f"{note[0].upper()}{note[1:]}." for note in about["notes"].splitlines()]
    return "\n".join(lines)


def _against_chance(result: xr.Dataset) -> str:
    count = result.sizes["shuffle"]
    if (count + 1) * _ALPHA < 1:
        return f"{counted(count, 'shuffle')} cannot tell that from chance; raise --permutations."
    return (
        f"{'Better' if result['p'] <= _ALPHA else 'Not shown to be better'} than chance, which is "
        f"{float(result['chance']):.2f}: p = {float(result['p']):.2g}, from {count} shuffles of the labels "
        f"{result.attrs['shuffled']} people."
    )
