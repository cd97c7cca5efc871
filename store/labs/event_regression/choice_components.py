"""The component workbook: a row a recording, with the numbers of the components to keep."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any

from ephyslake.store.catalog.entries import Entry, changed_dependencies
from ephyslake.store.errors import InputError, Skip, listing, warn
from ephyslake.store.labs.event_regression.model import (
    ATTACHMENT,
    STORED,
    Choice,
    check_numbers,
    parse_numbers,
)

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.store.catalog.lake import LakeStore

FLAG = "components"
HELP = (
    "a workbook or CSV of chosen ICA components, in CODELAB's layout or as `ephyslake components` writes it"
)

# The first name of each is written; the others are the lab's older layout.
_COLUMNS = {
    "number": ("FileNo",),
    "participant": ("Participant",),
    "file": ("Filename",),
    "brain": ("Brain Components", "Selected components"),
    "preparation": ("Preparation Oriented Components",),
    "usable": ("Has Good Components", "Has any good components"),
    "review": ("Needs Review",),
    "notes": ("Notes",),
    "recording": ("Recording",),
    "decomposition": ("Decomposition",),
}
_SCORES = (
    "variance_share",
    "deflection_p",
    "ocular_share",
    "ocular_correlation",
    "autocorrelation",
    "focality",
)
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_SAVED_ICA = "_ICA"


def decompositions(store: LakeStore) -> dict[str, list[xr.Dataset]]:
    """Each recording's current `ica` results, newest first."""
    from ephyslake.store.zarrio.dataset import open_dataset
    from ephyslake.store.zarrio.group import open_group

    entries = store.current()
    found: dict[str, list[xr.Dataset]] = {}
    for result in reversed(store.results("ica")):
        if result.store and not changed_dependencies(result.needs, entries):
            dataset = open_dataset(open_group(store.storage, result.store, result.owner))
            found.setdefault(result.recordings[0], []).append(dataset)
    return found


def apply(store: LakeStore, path: Path, ids: Sequence[str] | None) -> list[str | Skip]:
    """Store the choice of each good row, then raise for the bad ones."""
    from ephyslake.store.files.tables import find_column, read_table, require_column

    table = read_table(path, expect=[name for names in _COLUMNS.values() for name in names])
    require_column(table, *_COLUMNS["file"], *_COLUMNS["recording"])
    require_column(table, *_COLUMNS["brain"], *_COLUMNS["preparation"])
    columns = {key: find_column(table, *names) for key, names in _COLUMNS.items()}
    entries, fitted = store.entries(), decompositions(store)
    done: dict[str, str] = {}
    problems, unchecked, missing = [], [], []
    for line, (_, cells) in zip(table.attrs["lines"], table.iterrows(), strict=True):
        row = {key: "" if column is None else cells[column] for key, column in columns.items()}
        if not (name := row["recording"] or row["file"]):
            continue
        try:
            entry = _match(row, entries)
            if entry is None:
                missing.append(
                    Skip("file_missing", f"{path}, row {line}: {name} is not in the lake; ingest it first")
                )
            elif ids is None or entry.id in ids:
                if entry.id in done:
                    raise InputError(f"{entry.id} has an earlier row too; keep one")
                fingerprint, solver, count = _decomposition(store, entry, row, fitted.get(entry.id, []))
                choice = _choice(row, count)
                store.annotate(entry.id, attachments={ATTACHMENT: choice.saver(fingerprint, solver)})
                done[entry.id] = (
                    f"{entry.id}: components {listing(choice.both if choice.usable else ())} of {fingerprint}"
                )
                if not row["decomposition"] and not _path(entry).stem.endswith(_SAVED_ICA):
                    unchecked.append(entry.id)
        except InputError as error:
            problems.append(f"row {line} ({name}): {error}")
    if unchecked:
        warn(
            f"{path} names no decomposition for {listing(unchecked, 4)}, so its numbers were tied to the "
            "newest one; they are wrong if they were read from another ICA"
        )
    if problems:
        more = f"; and {len(problems) - 5} more rows" if len(problems) > 5 else ""
        raise InputError(f"{path}, {'; '.join(problems[:5])}{more} ({len(done)} other rows were stored)")
    if not done:
        raise InputError(
            f"{path}: no row names a selected recording; check its Filename column [file_missing]"
        )
    return [*done.values(), *missing]


def _path(entry: Entry) -> PureWindowsPath:
    """The path of a recording's file. It is a Windows path, because those split at both kinds of slash."""
    return PureWindowsPath(entry.origin.get("path") or entry.id)


def _match(row: Mapping[str, str], entries: list[Entry]) -> Entry | None:
    if named := [entry for entry in entries if entry.id == row["recording"]]:
        return named[0]
    stem = re.sub(r"\.set$", "", PureWindowsPath(row["file"]).name, flags=re.IGNORECASE)
    for wanted in (stem, stem.removesuffix(_SAVED_ICA)):
        found = [entry for entry in entries if wanted in (entry.id, _path(entry).stem, _path(entry).name)]
        if row["participant"]:
            person = row["participant"]
            found = [e for e in found if person in (_path(e).parent.name, e.text.get("subject", person))]
        if len(found) > 1:
            raise InputError(f"fits {listing(entry.id for entry in found)}; fill in Participant or Recording")
        if found:
            return found[0]
    return None


def _decomposition(
    store: LakeStore, entry: Entry, row: Mapping[str, str], fitted: list[xr.Dataset]
) -> tuple[str, str, int]:
    """The fingerprint, the solver and the number of components of the ICA that a row means."""
    known = [
        (str(ica["fingerprint"].values), str(ica["solver"].values), ica.sizes["component"]) for ica in fitted
    ]
    if row["decomposition"]:
        for candidate in known:
            if candidate[0] == row["decomposition"]:
                return candidate
        raise InputError(
            f"was made for another decomposition ({row['decomposition']}; the lake has "
            f"{listing(name for name, _, _ in known)}); write a new workbook with `ephyslake components`"
        )
    own = store.open_entry(entry).attachment("ica")
    if own is not None and (not known or _path(entry).stem.endswith(_SAVED_ICA)):
        return "the file's own ICA", STORED, own.sizes["component"]
    if not known:
        raise InputError("has no decomposition yet; run `ephyslake analyze LAKE ica` first")
    return known[0]


def _choice(row: Mapping[str, str], count: int) -> Choice:
    flag = row["usable"].casefold().removesuffix(".0")
    if flag and flag not in _FLAGS:
        raise InputError(f"Has Good Components is {row['usable']!r}; write 0 or 1")
    choice = Choice(
        parse_numbers(row["brain"]), parse_numbers(row["preparation"]), _FLAGS.get(flag, True), row["notes"]
    )
    check_numbers(choice.both, count)
    return choice


def workbook(store: LakeStore, where: str | None = None) -> tuple[bytes, int]:
    """An xlsx file of people's choices, else of the suggestions, with the scores; and its number of rows."""
    from openpyxl import Workbook

    book, fitted = Workbook(), decompositions(store)
    sheet, scores = book.worksheets[0], book.create_sheet("Scores")
    sheet.title = "Components"
    _append(sheet, [names[0] for names in _COLUMNS.values()])
    _append(scores, ["id", "component", "suggested", "objection", *_SCORES])
    entries = [entry for entry in store.entries(where) if entry.id in fitted]
    for number, entry in enumerate(entries, 1):
        ica = fitted[entry.id][0]
        fingerprint = str(ica["fingerprint"].values)
        saved = Choice.find(
            store.open_entry(entry).attachment(ATTACHMENT), fingerprint, str(ica["solver"].values)
        )
        suggested = tuple(ica["component"].values[ica["suggested"].values].tolist())
        choice = saved or Choice(preparation=suggested, usable=bool(suggested))
        lists = [", ".join(map(str, numbers)) for numbers in (choice.brain, choice.preparation)]
        place = [
            number,
            entry.text.get("subject", ""),
            f"{_path(entry).stem.removesuffix(_SAVED_ICA)}{_SAVED_ICA}.set",
        ]
        _append(
            sheet,
            [*place, *lists, int(choice.usable), int(saved is None), choice.notes, entry.id, fingerprint],
        )
        for values in zip(
            *(ica[name].values.tolist() for name in ("component", "suggested", "objection", *_SCORES)),
            strict=True,
        ):
            _append(scores, [entry.id, *values])
    for page in book.worksheets:
        page.freeze_panes = "A2"
        narrowest = 22 if page is sheet else 0
        for cell in page[1]:
            page.column_dimensions[cell.column_letter].width = max(len(cell.value) + 3, narrowest)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue(), len(entries)


def _append(sheet: Any, values: list[Any]) -> None:
    """Append a row to a sheet.

    Text stays text: `=1+1` is no formula, and `1,2` typed into a list is no decimal number.
    """
    cells: list[object] = []
    for value in values:
        if isinstance(value, str):
            cells.append(re.sub(r"[\x00-\x08\x0b-\x1f]", " ", value))
        else:
            cells.append(None if value != value else value)  # NaN becomes an empty cell
    sheet.append(cells)
    for cell, value in zip(sheet[sheet.max_row], values, strict=False):
        if isinstance(value, str):
            cell.data_type, cell.number_format = "s", "@"
