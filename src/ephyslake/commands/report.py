"""`ephyslake report`."""

import argparse
from pathlib import Path

from ephyslake.commands import _flags

HELP = "Write the findings, figures, methods and catalog as one HTML file that works offline."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    parser.add_argument("out", type=Path, metavar="OUT.html", help="the file to write")
    _flags.add_where(parser)
    parser.add_argument(
        "--group-by",
        metavar="COLUMN",
        help="the metadata that groups the figures (default: one with few values)",
    )
    parser.add_argument(
        "--analysis",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME",
        help="only these analyses, each with all its sets of parameters",
    )
    _flags.add_plugin(parser)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.store.catalog.lake import LakeStore

    store = LakeStore.open(arguments.lake)
    _flags.load_plugins(arguments.plugin)

    from ephyslake.dashboards.report import write_report

    names = [name for words in arguments.analysis for name in words.split(",")]
    problems = write_report(store, arguments.out, arguments.where, arguments.group_by, names)
    print(f"Wrote {arguments.out} ({arguments.out.stat().st_size / 1e6:.1f} MB); open it in a browser.")
    return 1 if problems else 0
