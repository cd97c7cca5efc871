"""Scorings in XML, as the National Sleep Research Resource (NSRR) and Compumedics' Profusion write them."""

import math
from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd

from ephyslake.store.errors import InputError
from ephyslake.store.files.xmlfile import read_xml
from ephyslake.store.model.stages import standard_stage
from ephyslake.store.sidefiles.codes import EDF_CODES, code_key, parse_codes

_MOST_OTHER_COLUMNS = 16
# Older NSRR files name their stages in the terms of two ontologies.
_CONCEPTS = {
    "SDO:WakeState": "W",
    "SDO:RapidEyeMovementSleep": "REM",
    "SRO:Wake": "W",
    "SRO:RapidEyeMovement": "REM",
    "SRO:Stage34Sleep": "N3",
    **{f"SDO:NonRapidEyeMovementSleep-N{number}": f"N{number}" for number in range(1, 5)},
    **{f"SRO:Stage{number}Sleep": f"N{number}" for number in range(1, 5)},
}
_COLUMNS = {"EventType": "type", "SignalLocation": "signal", "Input": "signal"}
_FIXED = ("onset", "duration", "label", "stage")


def xml_rows(path: Path, codes: dict[str, str], epoch_s: float | None) -> pd.DataFrame:
    """The rows of `read_scoring`. `codes` add to the formats' own, which are those of EDF+."""
    root = read_xml(path)
    if root.find("ScoredEvents") is None and root.find("SleepStages") is None:
        raise InputError(
            f"{path}: is XML ({root.tag[:40]}), but no scoring of the NSRR or Compumedics; save it as CSV"
        )
    codes = parse_codes(EDF_CODES) | codes
    rows = []
    for number, element in enumerate(root.iterfind("ScoredEvents/ScoredEvent"), 1):
        row = _event(element, f"{path}, event {number}", codes)
        if row["label"] != "Recording Start Time":  # no event, but the recording itself
            rows.append(row)
    if not any(row["stage"] for row in rows):
        rows += _epochs(root, path, codes, epoch_s)
    counts = Counter(name for row in rows for name in row if name not in _FIXED)
    table = pd.DataFrame(
        rows, columns=[*_FIXED, *(name for name, _ in counts.most_common(_MOST_OTHER_COLUMNS))]
    )
    for name in table.columns[len(_FIXED) :]:
        values = pd.to_numeric(table[name], errors="coerce")
        table[name] = values if values.count() == table[name].count() else table[name].fillna("")
    return table.astype({"onset": float, "duration": float, "label": str, "stage": str})


def _event(element: Element, where: str, codes: dict[str, str]) -> dict[str, Any]:
    fields = {child.tag: text for child in element if (text := (child.text or "").strip())}
    concept = fields.pop("EventConcept", None) or fields.pop("Name", "event")
    # `Stage 2 sleep|2`: the NSRR's word, then the scoring program's.
    label, _, own_word = concept.partition("|")
    onset = _seconds(fields.pop("Start", ""), f"{where}: its Start")
    duration = _seconds(fields.pop("Duration", "0"), f"{where}: its Duration")
    if duration < 0:
        raise InputError(f"{where}: ends before it starts; correct it")
    if "EventType" in fields:
        fields["EventType"] = fields["EventType"].partition("|")[0]
    is_stage = "stag" in fields.get("EventType", "").lower()
    stage = _CONCEPTS.get(label) or codes.get(code_key(label))
    if not stage and (is_stage or (own_word.isdigit() and "EventType" not in fields)):
        stage = standard_stage(label.lower().removesuffix(" sleep")) or codes.get(code_key(own_word))
    if is_stage and not stage:
        raise InputError(
            f"{where}: the stage {concept[:40]!r} is unknown; say what it means with --stage-codes"
        )
    others = {_COLUMNS.get(tag, tag): text for tag, text in fields.items()}
    return others | {"onset": onset, "duration": duration, "label": label, "stage": stage or ""}


def _epochs(root: Element, path: Path, codes: dict[str, str], epoch_s: float | None) -> list[dict[str, Any]]:
    """Compumedics' stages: a code an epoch."""
    labels = [(element.text or "").strip() or "9" for element in root.iterfind("SleepStages/SleepStage")]
    if not labels:
        return []
    if epoch_s is None:
        epoch_s = _seconds(root.findtext("EpochLength", "30"), f"{path}: its EpochLength")
        if epoch_s <= 0:
            raise InputError(f"{path}: its epochs last {epoch_s:g} s; give their length with --epoch-s")
    rows = []
    for number, label in enumerate(labels):
        if (stage := codes.get(code_key(label))) is None:
            raise InputError(
                f"{path}, epoch {number + 1}: the stage {label[:40]!r} is unknown; "
                "say what it means with --stage-codes"
            )
        rows.append({"onset": number * epoch_s, "duration": epoch_s, "label": label, "stage": stage})
    return rows


def _seconds(text: str, what: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what}, {text[:40]!r}, is no number of seconds; correct it")
    return value
