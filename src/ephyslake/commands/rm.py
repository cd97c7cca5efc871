"""`ephyslake rm`."""

import argparse

from ephyslake.commands import _flags
from ephyslake.store.errors import UsageError

HELP = "Remove recordings, and so their results, from a lake. Source files are never touched."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    parser.add_argument("ids", nargs="*", metavar="ID", help="the recordings")
    _flags.add_where(parser)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import say
    from ephyslake.store.catalog.lake import LakeStore, select_some
    from ephyslake.store.errors import listing

    store = LakeStore.open(arguments.lake)
    if not (arguments.ids or (arguments.where or "").strip()):
        raise UsageError("name the recordings to remove, or select them with --where")
    ids = [entry.id for entry in select_some(store.current(), arguments.where, arguments.ids or None)]
    for id in ids:
        store.remove(id)
    say(f"Removed {listing(ids)}. `ephyslake gc {arguments.lake}` frees their space.")
    return 0
