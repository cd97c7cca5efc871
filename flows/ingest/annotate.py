"""Add side files, metadata and people's choices to recordings that are in the lake."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ephyslake.flows.execution.runs import BatchError, Outcome, Run
from ephyslake.flows.ingest.rereading import without_added_events
from ephyslake.store.catalog.columns import as_text
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import LakeStore, select_some
from ephyslake.store.errors import (
    EphyslakeError,
    InputError,
    Skip,
    UsageError,
    counted,
    listing,
    unknown_name,
    warn,
)
from ephyslake.store.plugins import choice_modules
from ephyslake.store.sidefiles import SideFiles, load_side_files
from ephyslake.store.sidefiles.metadata import MetadataTable
from ephyslake.store.sidefiles.options import pairs_of
from ephyslake.store.storage.remote import url_of


@dataclass
class Annotated:
    """What `try_annotate` did: a line for each change, and the cause of each failure."""

    changes: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)


def annotate(store: LakeStore, recording: str | None = None, **request: Any) -> list[str]:
    """Like `try_annotate`, but returns the lines that say what changed, and raises if anything failed."""
    annotated = try_annotate(store, recording, **request)
    if len(annotated.failures) == 1 and not annotated.changes:
        item, cause = annotated.failures.popitem()
        raise InputError(f"{item}: {cause}")
    if annotated.failures:
        raise BatchError(annotated.failures)
    return annotated.changes


def try_annotate(
    store: LakeStore,
    recording: str | None = None,
    *,
    where: str | None = None,
    side: SideFiles | None = None,
    metadata: Path | str | None = None,
    set: Mapping[str, Any] | None = None,
    choices: Mapping[str, Path] | None = None,
) -> Annotated:
    """Annotate one recording, or those of `where`. Tables that name their recordings need neither."""
    store.require_writable()
    side, values = side or SideFiles(), as_text(set or {})
    choices = {flag.replace("_", "-"): path for flag, path in (choices or {}).items()}
    if any(map(url_of, [*side.paths(), *choices.values(), *filter(None, [metadata])])):
        raise UsageError(
            "annotate reads local files only; download the file, or give its address to `ingest`"
        )
    modules = choice_modules() if choices else {}
    for flag in choices:
        if flag not in modules:
            raise UsageError(unknown_name("option", flag, [*vars(side), "metadata", "set", *modules]))
    entries = _select(store, recording, where, side, values, bool(metadata or choices))
    table = MetadataTable.read(metadata, side.encoding) if metadata else None
    annotated, without_row = Annotated(), []
    sides = _with_own_edits(store, entries, side)
    for entry in entries:
        try:
            row = None
            if table:
                source = entry.origin.get("path") or ""
                row = table.match(id=entry.id, file_name=source, metadata={**entry.text, **values})
                if row is None:
                    without_row.append(entry.id)
            annotated.changes += _annotate_one(
                store, entry, sides.get(entry.id, side), as_text(row or {}) | values
            )
        except UsageError:
            raise
        except EphyslakeError as error:
            annotated.failures[entry.id] = str(error)
    if without_row:
        warn(f"{metadata}: has no row for {listing(without_row)}")
    if table and not (recording or where) and (unused := table.unused()):
        warn(f"{metadata}: no recording fits the rows for {listing(unused)}")
    for flag, path in choices.items():
        try:
            rows = modules[flag].apply(store, Path(path), [entry.id for entry in entries])
        except InputError as error:
            annotated.failures[f"--{flag}"] = str(error)
            continue
        annotated.changes += [row for row in rows if isinstance(row, str)]
        _record_skips(store, flag, [row for row in rows if isinstance(row, Skip)])
    return annotated


def _record_skips(store: LakeStore, flag: str, skips: Sequence[Skip]) -> None:
    with Run.start(store, f"annotate --{flag}") as run:
        run.outcomes += [
            Outcome(step=flag, recording="", status="skipped", code=skip.code, message=skip.message)
            for skip in skips
        ]
    for skip in skips:
        warn(str(skip))


def _select(
    store: LakeStore,
    recording: str | None,
    where: str | None,
    side: SideFiles,
    values: Mapping[str, str],
    has_tables: bool,
) -> list[Entry]:
    """Check that the options go together, and return the recordings to annotate."""
    has_side = side.says_anything()
    for option, needed in (
        ("epoch_s", "stages"),
        ("stage_codes", "stages"),
        ("electrode_unit", "electrodes"),
    ):
        if getattr(side, option) and not getattr(side, needed):
            raise UsageError(f"--{option.replace('_', '-')} says how to read a file; give it with --{needed}")
    if (side.times or side.shift_s) and not (side.stages or side.events):
        raise UsageError("--times and --shift-s say how to read a file; give them with --stages or --events")
    if not (has_side or values or has_tables):
        raise UsageError("nothing to annotate with; give a side file, --bad, --metadata or --set")
    entries = select_some(store.current(), where, None if recording is None else [recording])
    if len(entries) > 1 and not where and (has_side or values):
        raise UsageError(
            f"say which of the {len(entries)} recordings to annotate: give its id "
            f"({listing((entry.id for entry in entries), 4)}), or --where"
        )
    return entries


def _with_own_edits(store: LakeStore, entries: Sequence[Entry], side: SideFiles) -> dict[str, SideFiles]:
    """The options for each recording, less the new names and types of channels that only the others have.

    A channel that none of them has stays in, and so is an error.
    """
    if len(entries) < 2 or not (side.rename_channels or side.channel_types):
        return {}
    from ephyslake.store.sidefiles.channel_edits import has_channel

    names = pairs_of(side.rename_channels, "--rename-channels")
    types = pairs_of(side.channel_types, "--channel-types")
    present = {}
    for entry in entries:
        with suppress(EphyslakeError):  # it is reported when the recording is annotated
            recording = store.open_entry(entry)
            own = {name for name, _ in [*names, *types] if has_channel(recording, name)}
            present[entry.id] = own | {new for old, new in names if old in own}
    anywhere = {name for own in present.values() for name in own}

    def kept(pairs: list[tuple[str, str]], own: set[str]) -> str | None:
        return ",".join(f"{name}={to}" for name, to in pairs if name in own or name not in anywhere) or None

    return {
        id: replace(side, rename_channels=kept(names, own), channel_types=kept(types, own))
        for id, own in present.items()
    }


def _annotate_one(store: LakeStore, before: Entry, side: SideFiles, values: Mapping[str, str]) -> list[str]:
    attachments = {}
    if side.says_anything():
        attachments = load_side_files(side, store.open_entry(without_added_events(before)), keep_bad=False)
    if not attachments and all(before.text.get(name, "") == text for name, text in values.items()):
        return []
    after = store.annotate(before.id, metadata=values, attachments=attachments)
    changes = [
        f"{name} = {text}" if text else f"{name} cleared"
        for name, text in values.items()
        if before.text.get(name, "") != text
    ]
    for name, value in attachments.items():
        if name in _DESCRIBE and before.fingerprint(f"attachment:{name}") != after.fingerprint(
            f"attachment:{name}"
        ):
            replaced = name in before.added or (name != "events" and name in before.from_file)
            changes.append(_DESCRIBE[name](value) + (", in place of the earlier" if replaced else ""))
    return [f"{before.id}: {'; '.join(changes)}"] if changes else []


def _totals(amounts: Mapping[str, float], unit: str = "") -> str:
    return listing((f"{name} {amount:g}{unit}" for name, amount in amounts.items()), 8)


def _bad_channels(names: Sequence[str]) -> str:
    return f"bad channels ({listing(names)})"


def _channel_edits(edits: Mapping[str, Mapping[str, str]]) -> str:
    renamed = [f"{old} is called {new}" for old, new in edits["names"].items()]
    typed = [f"{edits['names'].get(name, name)} is {kind}" for name, kind in edits["types"].items()]
    return f"channel edits ({listing([*renamed, *typed])})"


_DESCRIBE: dict[str, Callable[[Any], str]] = {
    "stages": lambda t: f"stages ({_totals((t.groupby('stage')['duration'].sum() / 60).round(1), ' min')})",
    "events": lambda t: f"{counted(len(t), 'event')} ({_totals(t['label'].value_counts())})",
    "electrodes": lambda t: f"{len(t)} electrodes, {t['x'].notna().sum()} with a position",
    "mesh": lambda mesh: f"a mesh of {mesh.sizes['vertex']} vertices",
    "bad_channels": _bad_channels,
    "good_channels": lambda names: f"good channels ({listing(names)})",
    "channel_edits": _channel_edits,
}
