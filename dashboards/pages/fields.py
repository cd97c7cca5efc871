"""Which of an analysis's parameters a form shows first, and what it offers to put in them."""

import re
from collections.abc import Collection, Mapping, Sequence

from ephyslake.flows.analysis.lookup import chain
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import EphyslakeError

# Any other analysis leads with its own first few parameters.
MAIN_FIELDS = {
    "band-envelopes": "channels bands",
    "band-power": "bands channels by window_s",
    "compare-spectra": "design factor baseline bands",
    "corticothalamic-fit": "channels fmax",
    "erp": "conditions tmin tmax baseline windows",
    "event-regression": "events predictors tmin tmax baseline",
    "group-clusters": "events predictors tmin tmax alpha",
    "group-test": "of transform factor levels predictor covariates",
    "heart-rate": "ekg start_s stop_s",
    "off-detect": "channels preset",
    "off-mixtures": "channels components",
    "off-periods": "channels min_duration_ms max_interruption_ms lfp",
    "predict": "of transform target levels",
    "preprocess": "channels highpass lowpass reference resample_hz",
    "stimulation": "channels bands ekg events pulse_hz",
    "stimulation-artifact": "channels ekg events pulse_hz",
    "stimulation-cycles": "ekg events pulse_hz",
    "stimulation-spectra": "channels bands ekg events pulse_hz",
}
_FIRST_FEW = 5
_OFFERS = {
    "channel": re.compile(r"(?!min_|max_|n_)(\w+_)?channels?|ekg|ocular|reference"),
    "label": re.compile(r"(\w+_)?events|conditions|by"),
    "column": re.compile(r"factor|strata|predictor|covariates|target"),
}
_LOOKED_AT = 6  # recordings, spread over the selection, since each must be opened
_MOST_LABELS = 200


def field_groups(name: str, request: Mapping[str, str], fields: Collection[str]) -> dict[str, list[str]]:
    """The main fields under "", and the others under the first step that has them."""
    steps = chain(name, request)
    own = steps[0].parameters.model_fields
    main = MAIN_FIELDS.get(name, "").split() or [field for field in own if field != "clean"][:_FIRST_FEW]
    required = [
        field for step in steps for field, info in step.parameters.model_fields.items() if info.is_required()
    ]
    groups = {"": [field for field in dict.fromkeys([*main, *required, "clean"]) if field in fields]}
    for step in steps:
        placed = {field for group in groups.values() for field in group}
        if rest := [field for field in step.parameters.model_fields if field not in placed]:
            groups[step.name] = rest
    return groups


def offered_kind(field: str) -> str | None:
    """`channel`, `label` or `column`, if the field's name says that it takes those."""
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
    found = {"channel": channels, "label": labels, "column": columns}
    return {kind: list(dict.fromkeys(values)) for kind, values in found.items()}
