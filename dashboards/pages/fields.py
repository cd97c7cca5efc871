"""What a form offers to put in an analysis's parameters."""

import re
from collections.abc import Sequence

from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import EphyslakeError

_OFFERS = {
    "channel": re.compile(r"(?!min_|max_|n_)(\w+_)?channels?|ekg|ocular|reference"),
    "label": re.compile(r"(\w+_)?events|conditions|by"),
    "column": re.compile(r"factor|strata|predictor|covariates|target"),
    "variable": re.compile(r"of"),
}
_USUAL_VARIABLES = (  # any other can be typed
    "band-power.band_power",
    "band-power.psd",
    "spectral-peaks.exponent",
    "spectral-peaks.alpha_peak_hz",
    "erp.erp",
    "erp.mean_amplitude",
    "time-frequency.change_db",
    "connectivity.wpli2_debiased",
    "sleep-architecture.efficiency",
    "spindles.density",
    "slow-waves.density",
)
_LOOKED_AT = 6  # recordings, spread over the selection, since each must be opened
_MOST_LABELS = 200


def offered_kind(field: str) -> str | None:
    """`channel`, `label`, `column` or `variable`, if the field's name says that it takes those."""
    return next((kind for kind, names in _OFFERS.items() if names.fullmatch(field)), None)


def offers(store: LakeStore, entries: Sequence[Entry]) -> dict[str, list[str]]:
    """The channels, event labels (commonest first) and metadata columns of these recordings."""
    channels: list[str] = []
    labels: list[str] = []
    for entry in entries[:: 1 + len(entries) // (_LOOKED_AT + 1)]:
        try:
            recording = store.open_entry(entry)
            channels += recording.source.names()
            labels += list(recording.events["label"].value_counts().index[:_MOST_LABELS])
        except EphyslakeError:  # a run will report it
            continue
    columns = [column for entry in entries for column in entry.metadata]
    found = {"channel": channels, "label": labels, "column": columns, "variable": list(_USUAL_VARIABLES)}
    return {kind: list(dict.fromkeys(values)) for kind, values in found.items()}
