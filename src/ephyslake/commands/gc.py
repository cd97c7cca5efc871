"""`ephyslake gc`."""

import argparse

from ephyslake.commands import _flags
from ephyslake.store.errors import UsageError, counted

HELP = "Free the space of removed recordings, replaced versions and interrupted work."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    parser.add_argument(
        "--grace-hours",
        type=float,
        default=24.0,
        metavar="H",
        help=(
            "spare what another process may have used this recently (default: 24; "
            "0 only when none is running)"
        ),
    )
    parser.add_argument("--dry-run", action="store_true", help="only say how much would be freed")


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.flows.execution.records import shrink_records
    from ephyslake.store.catalog.collect import collect
    from ephyslake.store.catalog.lake import LakeStore

    if not 0 <= arguments.grace_hours < 1e6:
        raise UsageError("--grace-hours must be a number of hours, 0 or more")
    store = LakeStore.open(arguments.lake)
    done = collect(store, arguments.grace_hours * 3600, dry=arguments.dry_run)
    if not arguments.dry_run:
        shrink_records(store.storage)
    verb = "Would free" if arguments.dry_run else "Freed"
    stores, results = counted(done.stores, "store"), counted(done.results, "result")
    print(f"{verb} {done.size / 1e6:.1f} MB in {stores}, {results} among them.")
    if done.waiting:
        print(
            f"Spared {done.waiting} that may be in use; if nothing else is running, "
            "--grace-hours 0 frees them."
        )
    return 0
