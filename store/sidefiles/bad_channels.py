"""The attachments `bad_channels` and `good_channels`: lists of names, in the recording's order."""

from pathlib import Path

from ephyslake.store.errors import InputError, listing, unknown_name
from ephyslake.store.files.tables import find_column, fold, read_table, read_text
from ephyslake.store.model.recording import Recording
from ephyslake.store.sidefiles.options import SideFiles

_NAMES = ("name", "channel", "channels", "label", "bad_channels", "bads", "electrode")
_BAD, _GOOD = {"bad", "true", "yes", "y", "1", "x"}, {"good", "ok", "false", "no", "n", "0", "na", ""}


def read_bad_channels(side: SideFiles, recording: Recording, *, keep: bool) -> list[str]:
    """The channels that `--bad` marks.

    `keep` adds to the channels that are marked already; otherwise they are replaced.
    """
    path, names = side.bad_file(), recording.source.names()
    written = _listed(path) if path else list(side.bad)
    if [name.casefold() for name in written] == ["none"]:
        return []
    for separator in (",", ";", None):
        found = recording.channel_names.closest(written)
        parts = ([name] if fits else name.split(separator) for name, fits in zip(written, found, strict=True))
        written = [name.strip() for part in parts for name in part if name.strip()]
    bad = set(recording.bad_channels if keep else ())
    for name, fits in zip(written, recording.channel_names.closest(written), strict=True):
        if not fits and not path and (several := recording.channel_names.matches(name)):
            bad.update(several)
            continue
        if len(fits) != 1:
            cause = (
                f"{name!r} may be {listing(fits)}; write it in full"
                if fits
                else unknown_name("channel", name, names)
            )
            raise InputError(f"{path or '--bad'}: {cause}")
        bad.add(fits[0])
    return [name for name in names if name in bad]


def read_good_channels(side: SideFiles, recording: Recording, bad: list[str] | None) -> dict[str, list[str]]:
    """`good_channels`, and `bad_channels` without them. `bad` are those marked in the same request."""
    written = [name.strip() for item in side.good for name in item.split(",") if name.strip()]
    if [name.casefold() for name in written] == ["none"]:
        return {"good_channels": []}
    good = recording.channel_names.find(written, "--good")
    if both := [name for name in good if name in (bad or ())]:
        raise InputError(f"{listing(both)} is given as both --good and --bad; choose one")
    attachments = {"good_channels": [name for name in recording.source.names() if name in good]}
    if bad is None and set(good) & set(recording.bad_channels):
        attachments["bad_channels"] = [name for name in recording.bad_channels if name not in good]
    return attachments


def _listed(path: Path) -> list[str]:
    """The bad channels in a file: a list of names, or a table of channels with their `status`."""
    lines = [] if path.suffix.lower() == ".xlsx" else read_text(path).splitlines()
    lines = [line for line in map(str.strip, lines) if line and not line.startswith("#")]
    if path.suffix.lower() != ".xlsx" and not lines:
        return []
    table = read_table(path, header=None, expect=_NAMES)
    if column := find_column(table, *_NAMES):
        if status := find_column(table, "status", "bad"):
            words = table[status].str.removesuffix(".0").map(fold)
            if unknown := sorted(set(table[status][~words.isin(_BAD | _GOOD)])):
                raise InputError(
                    f"{path}: its {status} {listing(map(repr, unknown))} is unknown; write good or bad"
                )
            table = table[words.isin(_BAD)]
        return list(table[column])
    if lines:
        return [cell.strip('" ') for line in lines for cell in line.split("\t")]
    return [cell for cell in read_table(path, header=False).to_numpy().ravel() if cell]
