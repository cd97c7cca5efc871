"""The catalog as a table."""

import pandas as pd

from ephyslake.store.catalog.columns import BUILT_IN
from ephyslake.store.catalog.lake import LakeStore, catalog_row, select


def catalog_frame(store: LakeStore, where: str | None = None) -> pd.DataFrame:
    """The catalog, indexed by recording id: the metadata, and then the built-in columns."""
    current = store.current()
    rows = [catalog_row(entry) for entry in select(current, where)]
    # An empty selection keeps the lake's columns.
    named = [column for entry in select(current) for column in entry.metadata]
    columns = dict.fromkeys([*named, *BUILT_IN, *(column for row in rows for column in row)])
    return pd.DataFrame(rows, columns=list(columns)).set_index("id")
