"""Which of an analysis's parameters come first, in its help and in the dashboard's form."""

from collections.abc import Collection, Mapping

from ephyslake.flows.analysis.lookup import chain

# Any other analysis leads with its own first few parameters.
MAIN_FIELDS = {
    "band-envelopes": "channels bands",
    "band-power": "bands channels by window_s",
    "compare-spectra": "design factor baseline bands",
    "corticothalamic-fit": "channels fmax",
    "erp": "conditions tmin tmax baseline windows differences",
    "event-regression": "events predictors tmin tmax baseline",
    "group-clusters": "events predictors tmin tmax alpha",
    "group-test": "of transform factor levels predictor covariates",
    "heart-rate": "ekg start_s stop_s",
    "off-detect": "channels preset",
    "off-mixtures": "channels components",
    "off-periods": "channels min_duration_ms max_interruption_ms lfp",
    "predict": "of transform target levels",
    "preprocess": "channels highpass lowpass reference resample_hz",
    "slow-waves": "channels in_stages invert coupling",
    "spindles": "channels in_stages sigma_hz",
    "stimulation": "channels bands ekg events pulse_hz",
    "stimulation-artifact": "channels ekg events pulse_hz",
    "stimulation-cycles": "ekg events pulse_hz",
    "stimulation-spectra": "channels bands ekg events pulse_hz",
    "time-frequency": "conditions tmin tmax baseline frequencies windows",
}
_FIRST_FEW = 5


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
