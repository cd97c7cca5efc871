"""The parameters of every search for sleep events. Planning imports this, so it loads no array library."""

from pydantic import field_validator

from ephyslake.analyses.core.cleaning import SignalParameters
from ephyslake.store.model.stages import STAGES, UNSCORED, standard_stage


class SearchParameters(SignalParameters):
    channels: tuple[str, ...] | None = None
    """Channels of one rate; by default, the good brain channels."""
    in_stages: tuple[str, ...] | None = ("N2", "N3")
    """The sleep stages to search. `none` searches all the time, and needs no hypnogram."""

    @field_validator("in_stages")
    @classmethod
    def _standard_names(cls, labels: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if not labels or [label.casefold() for label in labels] == ["none"]:
            return None
        stages = {label: standard_stage(label) for label in labels}
        for label, stage in stages.items():
            if stage in (None, UNSCORED):
                raise ValueError(f"{label!r} is no sleep stage; use W, N1, N2, N3, NREM or REM, or none")
        wanted = {"N3" if stage == "N4" else stage for stage in stages.values()}
        return tuple(stage for stage in STAGES if stage in wanted)
