"""`ephyslake ingest`."""

import argparse
from pathlib import Path

from ephyslake.commands import _flags
from ephyslake.store.errors import counted

HELP = "Convert files or folders into a lake, which is created if needed."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from ephyslake.store.readers import ReadOptions
    from ephyslake.store.sidefiles import SideFiles

    _flags.add_lake(parser)
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="files or folders, also on S3, in any known format",
    )
    parser.add_argument("--pattern", help="metadata from names, as in 'S{subject}R{run}.edf'")
    _flags.add_metadata(parser)
    parser.add_argument("--id", help="the id of a single recording (default: the file's stem)")
    parser.add_argument("--dry-run", action="store_true", help="show what each file would become")
    _flags.add_cluster(parser)
    _flags.add_fields(parser, "for files that do not say, or are wrong", ReadOptions)
    _flags.add_fields(parser, "side files", SideFiles)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import conclude, progress_display
    from ephyslake.flows.execution.runs import Run
    from ephyslake.flows.ingest.batch import IngestRequest, keyword_names, run_ingest
    from ephyslake.store.catalog.lake import LakeStore
    from ephyslake.store.storage.remote import url_of

    keywords = {name: getattr(arguments, name) for name in keyword_names()} | {
        "set": _flags.pairs(arguments.set)
    }
    request, cluster = IngestRequest.from_keywords(arguments.paths, keywords), _flags.cluster_of(arguments)
    # A mistyped path, or the lake in the wrong place, must not leave an empty lake behind.
    nothing_there = not any(url_of(path) or path.expanduser().exists() for path in arguments.paths)
    store = LakeStore.open(arguments.lake, create=True, read_only=arguments.dry_run or nothing_there)
    with (
        progress_display() as progress,
        Run.start(store, "ingest", cluster, progress, arguments.dry_run) as work,
    ):
        ids = set(run_ingest(work, request))
    lines = [] if work.dry else [_totals(len(ids), len(store.entries()), arguments.lake)]
    return conclude(work, lines, arguments.debug) or int(not ids)


def _totals(from_files: int, in_lake: int, lake: str) -> str:
    total = f"{counted(in_lake, 'recording')} in {lake}"
    if from_files == in_lake:
        return f"{total}."
    return f"{total}, {from_files} of them from these files."
