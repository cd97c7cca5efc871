"""`ephyslake analyze`."""

import argparse
from collections.abc import Sequence

from ephyslake.commands import _flags

HELP = "Run an analysis on the recordings of a lake, reusing what is stored."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from ephyslake.analyses import registry

    _flags.add_lake(parser)
    names = ", ".join(sorted(registry.table("STEPS")))
    parser.add_argument(
        "name", metavar="NAME", help=f"{names}, or your own; NAME --help lists its parameters"
    )
    _flags.add_where(parser)
    parser.add_argument(
        "--recording", action="append", metavar="ID", help="only this recording; may be repeated"
    )
    _flags.add_plugin(parser)
    _flags.add_cluster(parser)


def add_late_arguments(parser: argparse.ArgumentParser, words: Sequence[str]) -> None:
    """The analysis that the words name brings its own flags."""
    from ephyslake.flows.analyses import available, chain_parameters, find

    early = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    _flags.add_plugin(early)
    for valued in ("--where", "--recording", "--workers", "--scheduler"):
        early.add_argument(valued, nargs="?")
    known, rest = early.parse_known_args(words)
    _flags.load_plugins(known.plugin)
    bare = [word for word in rest if not word.startswith("-")]
    if name := next(
        (word for word in [*bare[1:], *bare[:1]] if word in available()), bare[1] if bare[1:] else None
    ):
        parser.description = find(name).description
        _flags.add_parameters(parser, f"parameters of {name}", chain_parameters(name))


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import conclude, progress_display
    from ephyslake.flows.analyses import chain_parameters
    from ephyslake.flows.analyze import analyze
    from ephyslake.flows.findings import finding
    from ephyslake.store.lake import LakeStore

    parameters = _flags.parameters_of(arguments, chain_parameters(arguments.name))
    with progress_display() as progress:
        analyzed = analyze(
            LakeStore.open(arguments.lake),
            arguments.name,
            parameters,
            where=arguments.where,
            recordings=arguments.recording,
            cluster=_flags.cluster_of(arguments),
            progress=progress,
        )
    return conclude(analyzed.run, [f"{arguments.name}: {finding(analyzed)}"], arguments.debug)
