"""`ephyslake verify`."""

import argparse

from ephyslake.commands import _flags
from ephyslake.store.errors import counted

HELP = "Check every stored file against its checksum."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    parser.add_argument("ids", nargs="*", metavar="ID", help="only these recordings and their results")
    _flags.add_where(parser)
    parser.add_argument(
        "--source", action="store_true", help="also compare every sample with the original file"
    )
    parser.add_argument(
        "--repair", action="store_true", help="convert damaged recordings again, and drop damaged results"
    )
    _flags.add_cluster(parser)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import progress_display, say
    from ephyslake.flows.execution.runs import Run
    from ephyslake.flows.ingest.verify import verify
    from ephyslake.store.catalog.lake import LakeStore, select_some

    store, ids = LakeStore.open(arguments.lake), None
    if arguments.ids or arguments.where:
        ids = [entry.id for entry in select_some(store.current(), arguments.where, arguments.ids or None)]
    with (
        progress_display() as progress,
        Run.start(store, "verify", _flags.cluster_of(arguments), progress) as work,
    ):
        verdict = verify(work, ids, source=arguments.source, repair=arguments.repair)
    for kind, lines in (("warning", verdict.remarks), ("error", verdict.problems)):
        for line in lines:
            say(f"{kind}: {line.replace('verify LAKE', f'verify {arguments.lake}')}", error=True)
    for line in verdict.repairs:
        say(f"repaired: {line}")
    outcome = counted(len(verdict.problems), "problem") if verdict.problems else "all is whole"
    against = " and their source files" if arguments.source else ""
    say(
        f"Checked {counted(verdict.recordings, 'recording')}{against}, {counted(verdict.results, 'result')}, "
        f"{verdict.size / 1e6:.1f} MB: {outcome}."
    )
    return 1 if verdict.problems else 0
