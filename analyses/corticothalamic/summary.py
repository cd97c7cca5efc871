"""The finding of `corticothalamic-fit`, in words."""

import xarray as xr

from ephyslake.analyses.corticothalamic import fields
from ephyslake.analyses.corticothalamic.model import LOOPS

STAGE_ORDER = ("W", "REM", "N1", "N2", "N3")


def summary(result: xr.Dataset) -> str:
    table = result[[*LOOPS, "chisq", "status", "stage"]].reset_coords(drop=True).to_dataframe()
    fits = table[table["status"] == fields.FITTED]
    lines = [f"{len(fits):,} of {table['status'].count():,} spectra fitted"]
    if len(fits):
        lines[0] += f", median χ² {fits['chisq'].median():.1f}; median X, Y, Z:"
    groups = dict(list(fits.groupby("stage")))
    for stage in sorted(groups, key=lambda name: (*STAGE_ORDER, name).index(name)):
        x, y, z = groups[stage][list(LOOPS)].median()
        label = "unscored" if stage == "?" else stage
        lines.append(f"  {label:<8} X {x:.2f}  Y {y:+.2f}  Z {z:.2f}  ({len(groups[stage]):,} fits)")
    return "\n".join(lines)
