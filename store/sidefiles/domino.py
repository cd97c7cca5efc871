"""The text exports of SOMNOmedics' DOMINO: some lines of settings, then a time of day and a label a line."""

import re
from pathlib import Path

import pandas as pd

from ephyslake.store.errors import InputError
from ephyslake.store.files.tables import read_table
from ephyslake.store.sidefiles.options import CLOCK

# `23:58:30,000; N2`, or `23:58:10,500-23:58:22,500; 12;Hypopnea`. A date in front adds nothing.
_TIME = r"(?:[\d./-]{8,10} )?(\d\d?:\d\d:\d\d(?:[,.]\d+)?)"
_ROW = re.compile(rf"{_TIME}(?:-{_TIME}; *[^;]*)?; *([^;]*).*")


def domino_table(path: Path) -> pd.DataFrame | None:
    """Read a text export of Somnomedics' Domino, or give None for any other file.

    The table has `onset`, `end` or `duration`, and `label`.
    """
    lines = read_table(path, header=False, split=False)
    if lines.shape[1] != 1 or lines.empty or not lines["1"].iloc[0].startswith("Signal ID:"):
        return None
    table = lines["1"].str.extract(_ROW).set_axis(["onset", "end", "label"], axis=1)
    table = table[table["onset"].notna().cummax()]
    odd = table["onset"].isna()
    if odd.any():
        line = lines.attrs["lines"][table.index[odd][0]]
        raise InputError(f"{path}, line {line}: is no time and label; correct it or remove the row")
    table = table.fillna("") if table["end"].notna().any() else table.drop(columns="end")
    if "end" not in table and (step := re.search(r"(?m)^Rate: *(\d+) s", "\n".join(lines["1"][:20]))):
        table["duration"] = step[1]
    table.attrs = lines.attrs | {"has_header": True, "times": CLOCK}
    return table
