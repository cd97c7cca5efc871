"""`ephyslake annotate`."""

import argparse
from pathlib import Path

from ephyslake.commands import _flags

HELP = "Add side files, metadata, bad channels or other choices to recordings in a lake."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from ephyslake.store.plugins import choice_modules
    from ephyslake.store.sidefiles import SideFiles

    _flags.add_lake(parser)
    parser.add_argument(
        "id", nargs="?", metavar="ID", help="the recording; a table that names its own needs none"
    )
    parser.add_argument("--recording", metavar="ID", help=argparse.SUPPRESS)
    _flags.add_where(parser)
    _flags.add_metadata(parser)
    _flags.add_fields(parser, "side files", SideFiles)
    for name, module in choice_modules().items():
        help = module.HELP.replace("%", "%%")
        parser.add_argument(_flags.flag(name), dest=f"choice.{name}", type=Path, metavar="FILE", help=help)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import say
    from ephyslake.flows.ingest.annotate import try_annotate
    from ephyslake.store.catalog.lake import LakeStore
    from ephyslake.store.sidefiles import SideFiles

    values = vars(arguments)
    outcome = try_annotate(
        LakeStore.open(arguments.lake),
        arguments.id or arguments.recording,
        where=arguments.where,
        side=SideFiles(**{name: values[name] for name in vars(SideFiles())}),
        metadata=arguments.metadata,
        set=_flags.pairs(arguments.set),
        choices={k.removeprefix("choice."): v for k, v in values.items() if k.startswith("choice.") and v},
    )
    for id, cause in outcome.failures.items():
        say(f"error: {id}: {cause}", error=True)
    for line in outcome.changes or ["Nothing changed."]:
        say(line)
    return 1 if outcome.failures else 0
