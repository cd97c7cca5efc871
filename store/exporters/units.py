"""A result's voltages in the unit that papers use."""

import math
import re

import xarray as xr

from ephyslake.store.errors import UsageError, warn

_VOLTAGE = re.compile(
    r"(?:(?P<scale>dB|log10|log) re 1 )?"
    r"(?P<prefix>[uµm]?)(?P<base>V|unit)(?P<squared>²|\^2|\*\*2)?(?P<per>/.+| per .+)?"
)
_PER_DECADE = {"dB": 10.0, "log10": 1.0, "log": math.log(10)}
_MICROVOLTS_IN = {"": 1e6, "m": 1e3, "u": 1.0, "µ": 1.0}


def with_units(result: xr.Dataset, units: str) -> xr.Dataset:
    """Add each voltage and power once more in µV, under a name that says so: `band_power_uV2`.

    A level, such as one in `dB re 1 V²`, gets the new reference. The other variables stay as they are, and so
    do differences in dB. Where channels differ in their unit, those not in volts are NaN.
    """
    if str(units).replace("µ", "u").replace("μ", "u").casefold() != "uv":
        raise UsageError(f"--units takes uV, not {units!r}; without it, values are in their stored units")
    added = {}
    for name, values in result.data_vars.items():
        unit = _VOLTAGE.fullmatch(str(values.attrs.get("units", "")))
        if unit is None or values.dtype.kind not in "fiuc":
            continue
        if unit["base"] == "unit":  # it stands for each channel's own
            if "unit" not in values.coords:
                continue
            values = values.where(values["unit"] == "V")
        squared, per = "2" if unit["squared"] else "", unit["per"] or ""
        factor = _MICROVOLTS_IN[unit["prefix"]] ** (2 if squared else 1)
        ending = re.sub(r"\W+", "_", f"uV{squared}{per.replace('/', '_per_')}").rstrip("_")
        micro = f"µV{'²' if squared else ''}{per}"
        if scale := unit["scale"]:
            converted = values + _PER_DECADE[scale] * math.log10(factor)
            ending, micro = f"{scale}_re_{ending}", f"{scale} re 1 {micro}"
        else:
            converted = values * factor
        added[f"{name}_{ending}"] = converted.assign_attrs(values.attrs | {"units": micro})
    if not added:
        warn("nothing in this result is known to be in volts, so --units changes nothing")
    return result.assign(added)
