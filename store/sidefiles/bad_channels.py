"""The `bad_channels` attachment: a list of names, in the recording's order."""

from pathlib import Path

from ephyslake.store.errors import InputError, listing, unknown_name
from ephyslake.store.files.tables import find_column, fold, read_table, read_text
from ephyslake.store.model.recording import Recording
from ephyslake.store.sidefiles.options import SideFiles

_NAMES = ("name", "channel", "channels", "label", "bad_channels", "bads", "electrode")
_BAD, _GOOD = {"bad", "true", "yes", "y", "1", "x"}, {"good", "ok", "false", "no", "n", "0", "na", ""}


def read_bad_channels(side: SideFiles, recording: Recording, *, keep: bool) -> list[str]:
    """`keep` adds to the channels that are marked already; otherwise they are replaced."""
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
        if len(fits) != 1:
            cause = (
                f"{name!r} may be {listing(fits)}; write it in full"
                if fits
                else unknown_name("channel", name, names)
            )
            raise InputError(f"{path or '--bad'}: {cause}")
        bad.add(fits[0])
    return [name for name in names if name in bad]


def _listed(path: Path) -> list[str]:
    """A list of names, or a table of channels with their `status`."""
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
