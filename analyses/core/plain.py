"""What the plain functions share: an array as a recording, and a declared step run on it in memory."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core import registry
from ephyslake.analyses.core.chains import active_inputs, as_cleaned, own_values, steps_of
from ephyslake.analyses.core.cleaning import EYE_COMPONENTS, QUALITY, read_cleaning
from ephyslake.analyses.core.context import Context
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.recording import Recording
from ephyslake.store.errors import InputError, UsageError, listing, unknown_name, warn
from ephyslake.store.model import recording as model
from ephyslake.store.model.arrays import as_recording
from ephyslake.store.model.source import Source
from ephyslake.store.model.stages import UNSCORED, standard_stage

AnySignal = xr.DataArray | model.Recording
Labels = str | Sequence[str] | None

_COLUMNS = {
    "events": ["onset", "label"],
    "stages": ["onset", "duration", "stage"],
    "electrodes": [],
}


def recording_of(signal: AnySignal, **attachments: Any) -> Recording:
    """The signal as a recording, with those `attachments` that are not None. Each table is checked."""
    if not isinstance(signal, AnySignal):
        raise UsageError(
            f"the signal is a {type(signal).__name__}; give an xarray.DataArray (channel, time) with "
            'attrs={"sfreq": ..., "units": "V"}, or ingest it and give lake.recording(id)'
        )
    tables = {name: checked_table(name, value) for name, value in attachments.items() if value is not None}
    if "electrodes" in tables:
        tables["electrodes"] = _spelt_as(tables["electrodes"], as_recording(signal).source.names())
    return Recording.of(as_recording(signal, **tables))


def _spelt_as(electrodes: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The table with the channels' own letter case."""
    listed = set(electrodes["name"])
    unlisted = {name.casefold(): name for name in names if name not in listed}
    spelt = [name if name in names else unlisted.get(name.casefold(), name) for name in electrodes["name"]]
    if set(spelt).isdisjoint(names):
        raise InputError(
            f"`electrodes` names none of the channels ({listing(spelt)}); index it by their names"
        )
    return electrodes.assign(name=spelt)


def checked_table(name: str, table: Any) -> Any:
    """Check a table that a caller made, and bring it into the form that a recording holds."""
    if name not in _COLUMNS:
        return table
    if not isinstance(table, pd.DataFrame):
        hint = "; choose among its rows with `labels`" if name == "events" else ""
        raise UsageError(f"`{name}` must be a DataFrame, like a recording's own{hint}")
    if lacking := [column for column in _COLUMNS[name] if column not in table]:
        raise InputError(f"`{name}` needs the columns {listing(lacking)}, and has {listing(table.columns)}")
    if name == "electrodes":
        return (table if "name" in table else table.rename_axis("name").reset_index()).astype({"name": str})
    if name == "stages":
        return table.assign(stage=_standard_stages(table["stage"]))
    return table if "duration" in table else table.assign(duration=0.0)


def _standard_stages(labels: pd.Series) -> list[str]:
    texts = [UNSCORED if pd.isna(label) else str(label) for label in labels]
    found = {text: standard_stage(text) for text in texts}
    if unknown := [text for text, stage in found.items() if stage is None]:
        if any(text.replace(".", "").isdecimal() for text in unknown):  # then a 4 may well mean REM
            raise InputError(
                f"`stages` holds the codes {listing(sorted(found))}, whose meaning differs between labs; "
                "give names such as W, N1, N2, N3 and REM"
            )
        warn(f"{listing(unknown)} in `stages` is no known stage, such as W, N1, N2, N3, NREM or REM")
    return [found[text] or text for text in texts]


def chosen_labels(recording: Recording, labels: Labels) -> str | Sequence[str]:
    """A step's `events` parameter from a function's `labels`: by default, all that there are."""
    if labels is None and recording.events.empty:
        raise InputError("the table of events is empty")
    return sorted(set(recording.events["label"])) if labels is None else labels


def share_out(options: Mapping[str, Any], *kinds: type[Parameters]) -> list[dict[str, Any]]:
    """Split the options among parameter classes, by name. One that no class has is an error."""
    known = [name for kind in kinds for name in kind.model_fields]
    for name in options:
        if name not in known:
            raise UsageError(unknown_name("parameter", name, known))
    return [{name: value for name, value in options.items() if name in kind.model_fields} for kind in kinds]


def cleaned(recording: Recording, clean: object, ready: Mapping[str, Any] | None = None) -> Recording:
    """The recording with a cleaning applied.

    The results of `quality` and `eye-components` that it needs are computed here, unless `ready` has them.
    """
    cleaning = read_cleaning(clean)
    if cleaning is None:
        return recording
    registry.load("signal.cleaning.recipe:check")(recording, cleaning)
    done = dict(ready or {})
    if cleaning.uses_quality and QUALITY not in done:
        done[QUALITY] = _run(QUALITY, recording, {}, {}, done)
    if cleaning.ica and EYE_COMPONENTS not in done:
        done[EYE_COMPONENTS] = _run(EYE_COMPONENTS, recording, {"clean": cleaning}, {}, done)
    result: Recording = registry.load("signal.cleaning.recipe:cleaned")(recording, cleaning, done)
    return result


def for_parameters(recording: Recording, parameters: Parameters) -> Recording:
    """The recording as a built-in step would get it: cleaned, or under `compat` without its bad spans."""
    clean = getattr(parameters, "clean", None)
    if clean is None and getattr(parameters, "compat", False):
        clean = "bad_spans=ignore"
    return cleaned(recording, clean)


def run_step(
    name: str, recording: Recording, options: Mapping[str, Any], ready: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Run a built-in step in memory, after the steps that it reads. Each takes the options that it names.

    `ready` holds, by step, earlier results that need not be computed.
    """
    share_out(options, *(step.parameters for step in steps_of(name, registry.step)))
    result: xr.Dataset = _run(name, recording, options, {}, dict(ready or {}))
    return result


def _run(
    name: str,
    recording: Recording,
    request: Mapping[str, Any],
    fixed: Mapping[str, Any],
    done: dict[str, Any],
) -> Any:
    """Run a step after its inputs. `done` collects the results of earlier steps, so that each runs once."""
    step, inputs = registry.step(name), {}
    parameters = step.parameters.read(own_values(step, request, fixed))
    for needed, also_fixed in active_inputs(step, parameters, set(recording.source.attachments)):
        assert needed.step and not needed.recording, "only a lake has other recordings"
        if needed.step not in done:
            done[needed.step] = _run(needed.step, recording, request, {**fixed, **also_fixed}, done)
        inputs[needed.key] = done[needed.step]
    result = step(as_cleaned(step, parameters, recording, inputs), parameters, Context(inputs))
    return Recording(recording.id, result) if isinstance(result, Source) else result
