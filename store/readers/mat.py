"""MAT files: which of the layouts that labs use a file has."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ephyslake.store.errors import InputError, Skip, listing, warn
from ephyslake.store.files import matfile
from ephyslake.store.files.ondisk import is_array, whole
from ephyslake.store.files.tables import fold
from ephyslake.store.model.source import Source
from ephyslake.store.model.stages import UNSCORED, standard_stage
from ephyslake.store.plugins import lab_modules
from ephyslake.store.readers import eeglab, exported, fieldtrip, labchart, wfdb
from ephyslake.store.readers.matrices import matrix_source, no_signal
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.variables import RATES, Variables, long_axes

_BRAINTRAK = {"t", "data", "colheaders"}
_BRAINTRAK_EPOCH_S = 30.0
_OFFAD_CHANNEL = re.compile(r"[a-z_]*ch[a-z_]*\d+", re.IGNORECASE)
_SIDE_FILES = (
    ({"nr", "w"}, "lists of scored epochs; attach them with --stages and --epoch-s"),
    ({"nr", "r"}, "lists of scored epochs; attach them with --stages and --epoch-s"),
    ({"elecmatrix"}, "electrode positions; attach them with --electrodes"),
    ({"cortex"}, "a cortical mesh; attach it with --mesh"),
    ({"eeg_name"}, "a list of recordings, which is read with the .set files beside it"),
    ({"expected_chanlocs"}, "a cap's layout, which is read with the .set files near it"),
    ({"experiment_ids"}, "a list of labels; give conditions with --metadata"),
)
# Histories and derived copies, which can take far longer to parse than the rest.
_UNREAD_FIELDS = {
    "cfg",
    "orig",
    "urevent",
    "urchanlocs",
    "epoch",
    "icaact",
    "reject",
    "stats",
    "dipfit",
    "etc",
}


def sources(path: Path, options: ReadOptions) -> list[Source]:
    names = set(matfile.variable_names(path))
    if not options.variable:
        lab = next((lab for lab in lab_modules("saved") if lab.claims(names)), None)
        if lab and (saved := list(lab.sources(path))):
            return saved
    values = matfile.load_lazily(path, without_fields=_UNREAD_FIELDS, follow_links=options.follow_links)
    layouts = [(eeglab.FIELDS, eeglab.struct_source), (fieldtrip.FIELDS, fieldtrip.struct_source)]
    if not names & set(options.variable) & {"var", "dof"}:  # the other arrays of an average
        layouts.append((fieldtrip.AVERAGE_FIELDS, fieldtrip.average_source))
    for fields, struct_source in layouts:
        if structs := _structs(values, fields, options):
            found = [struct_source(path, struct, options) for struct in structs.values()]
            return [
                replace(s, part=name if len(found) > 1 else "")
                for s, name in zip(found, structs, strict=True)
            ]
    if "val" in names and (header := wfdb.header_of(path)):
        return [wfdb.export_source(path, values["val"], header, options)]
    if not options.variable and _is_in_neuralynx_records(values):
        raise InputError(
            "holds Neuralynx records of 512 samples, as Nlx2MatCSC gives them; ingest the .ncs file itself"
        )
    if names >= labchart.NAMES:
        return labchart.block_sources(values, options)
    if any(isinstance(value, dict) for value in values.values()):  # in another struct, any field may matter
        values = matfile.load_lazily(path, follow_links=options.follow_links)
    variables = Variables(dict(_flatten(values)), separator=".")
    format = f"mat-v{matfile.version(path)}"
    if names >= exported.NAMES and not options.variable:
        return [exported.exported_source(format, values)]
    if names >= _BRAINTRAK and options.variable in ((), ("data",)):
        source = matrix_source("braintrak", variables, variables.chosen(["data"]), options, unit="uV")
        return [
            replace(source, attachments={**source.attachments, **_scored_epochs(values.get("epoch_score"))})
        ]
    paths = variables.chosen(options.variable) if options.variable else _signal_paths(variables, names)
    return [matrix_source(format, variables, paths, options)]


def _is_in_neuralynx_records(values: Mapping[str, Any]) -> bool:
    """Whether the samples are stored as Neuralynx records of 512.

    Their timestamps are one a record, so that they would pass for a slow rate of 512 channels.
    """
    shapes = {fold(name): value.shape for name, value in values.items() if is_array(value)}
    samples = shapes.get("samples", ())
    return len(samples) == 2 and samples[0] == 512 and shapes.get("timestamps") == (1, samples[1])


def _signal_paths(variables: Variables, names: set[str]) -> list[str]:
    numbered = [
        path
        for path in variables.arrays
        if _OFFAD_CHANNEL.fullmatch(path)
        and "epoch" not in path.lower()
        and len(long_axes(variables.values[path])) == 1
    ]
    if numbered and len(set(map(_number_in, numbered))) == len(numbered):
        variables.warn_of_others(numbered)
        return sorted(numbered, key=_number_in)
    for needed, what in _SIDE_FILES:
        if names >= needed and not RATES & set(map(fold, names)):
            raise Skip("side_file", f"is no recording but {what}")
    paths = variables.candidates()
    if len(paths) != 1:
        raise no_signal(variables, paths)
    variables.warn_of_others(paths)
    return paths


def _number_in(name: str) -> int:
    return int(re.split(r"\D", name)[-1])


def _structs(
    values: dict[str, Any], fields: frozenset[str], options: ReadOptions
) -> dict[str, Mapping[str, Any]]:
    """The structs with these fields, or the file itself if it was saved as a struct's fields."""
    if values.keys() >= fields:
        return {"": values}
    arrays = {
        name: elements
        for name, value in values.items()
        if (elements := matfile.records(value)) and all(element.keys() >= fields for element in elements)
    }
    if options.variable:
        arrays = {name: elements for name, elements in arrays.items() if name in options.variable}
    elif "EEG" in arrays:  # a saved workspace also has ALLEEG
        arrays = {"EEG": arrays["EEG"]}
    elif len(arrays) > 1:
        raise no_signal(Variables(values), list(arrays))
    return {
        name if len(elements) == 1 else f"{name}-{number}": element
        for name, elements in arrays.items()
        for number, element in enumerate(elements, 1)
    }


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}/")
        else:
            yield prefix + name, value


def _scored_epochs(scores: Any) -> dict[str, Any]:
    if is_array(scores):
        scores = whole(scores).ravel().tolist()
    elif scores is not None and not isinstance(scores, list):
        scores = list(scores) if isinstance(scores, str) else [scores]
    if not scores:
        return {}
    import pandas as pd

    labels = [label.strip() for label in matfile.as_texts(scores)]
    stages = {label: standard_stage(label) for label in labels}
    if unknown := [label for label, stage in stages.items() if stage is None and label]:
        warn(f"took the epoch_score values {listing(map(repr, unknown))} as unscored; use W, R or 1 to 4")
    table = pd.DataFrame(
        {"onset": np.arange(len(labels)) * _BRAINTRAK_EPOCH_S, "duration": _BRAINTRAK_EPOCH_S}
    )
    return {"stages": table.assign(stage=[stages[label] or UNSCORED for label in labels])}
