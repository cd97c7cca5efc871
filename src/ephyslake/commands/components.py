"""`ephyslake components`."""

import argparse
from pathlib import Path

from ephyslake.commands import _flags
from ephyslake.store.errors import UsageError, counted

HELP = "Write the workbook in which people choose ICA components; `annotate --components` reads it back."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    parser.add_argument("out", type=Path, metavar="OUT.xlsx", help="a new file")
    _flags.add_where(parser)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.store.catalog.lake import LakeStore
    from ephyslake.store.labs.event_regression.choice_components import workbook

    out = arguments.out
    if out.suffix.lower() != ".xlsx":
        raise UsageError(f"{out}: the workbook's name must end in .xlsx")
    content, rows = workbook(LakeStore.open(arguments.lake, read_only=True), arguments.where)
    if not rows:
        raise UsageError("no selected recording has a current ICA; run `ephyslake analyze LAKE ica` first")
    try:
        with out.open("xb") as file:  # an existing workbook may hold hours of someone's choices
            file.write(content)
    except OSError as error:
        raise UsageError(
            f"cannot write {out}: {error.strerror}; name a new file in an existing folder"
        ) from None
    print(f"Wrote {counted(rows, 'recording')} to {out}.")
    print("Edit it, then use `ephyslake annotate LAKE --components FILE`.")
    return 0
