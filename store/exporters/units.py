"""A result's voltages in the unit that papers use."""

import re

import xarray as xr

from ephyslake.store.errors import UsageError, warn

_VOLTAGE = re.compile(r"(?P<prefix>[uµm]?)(?P<base>V|unit)(?P<squared>²|\^2|\*\*2)?(?P<per>/.+)?")
_MICROVOLTS_IN = {"": 1e6, "m": 1e3, "u": 1.0, "µ": 1.0}


def with_units(result: xr.Dataset, units: str) -> xr.Dataset:
    """Add each voltage and power once more in µV, under a name that says so: `band_power_uV2`.

    The other variables stay as they are. Where channels differ in their unit, those not in volts are NaN.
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
        converted = values * _MICROVOLTS_IN[unit["prefix"]] ** (2 if squared else 1)
        ending = re.sub(r"\W+", "_", f"uV{squared}{per.replace('/', '_per_')}").rstrip("_")
        attrs = values.attrs | {"units": f"µV{'²' if squared else ''}{per}"}
        added[f"{name}_{ending}"] = converted.assign_attrs(attrs)
    if not added:
        warn("nothing in this result is known to be in volts, so --units changes nothing")
    return result.assign(added)
