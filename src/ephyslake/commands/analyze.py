"""`ephyslake analyze`."""

import argparse
from collections.abc import Sequence

from ephyslake.commands import _analysis_help, _flags, _parameters
from ephyslake.store.errors import UsageError

HELP = "Run an analysis on the recordings of a lake, reusing what is stored."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    parser.add_argument("name", metavar="NAME", help="the analysis; NAME --help lists its parameters")
    _flags.add_where(parser)
    parser.add_argument(
        "--recording", action="append", metavar="ID", help="only this recording; may be repeated"
    )
    _flags.add_plugin(parser)
    _flags.add_cluster(parser)


def add_late_arguments(parser: argparse.ArgumentParser, words: Sequence[str]) -> None:
    """Add the flags of the analysis that the words name. Without one, the help lists all analyses."""
    from ephyslake.flows.analysis.lookup import is_available

    _, bare = _parameters.look_ahead(words, "--where", "--recording", "--workers", "--scheduler")
    known = (word for word in [*bare[1:], *bare[:1]] if is_available(word))
    name = next(known, bare[1] if len(bare) > 1 else None)
    if name:
        parser.set_defaults(fields=_parameters.fields_of(name, words))
        _analysis_help.add_flags(parser, name, words)
    elif {"-h", "--help"} & set(words):
        _analysis_help.list_analyses(parser)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._working import carry_out
    from ephyslake.flows.analysis.analyze import run_analysis
    from ephyslake.flows.analysis.lookup import find, is_available
    from ephyslake.store.catalog.lake import LakeStore

    if not is_available(arguments.name) and is_available(arguments.lake):
        raise UsageError(f"the lake comes first: ephyslake analyze {arguments.name} {arguments.lake}")
    name, where, ids = find(arguments.name).name, arguments.where, arguments.recording
    parameters = _parameters.parameters_of(arguments, arguments.fields)
    return carry_out(
        arguments,
        LakeStore.open(arguments.lake),
        f"analyze {name}",
        _flags.cluster_of(arguments),
        lambda run: [run_analysis(run, name, parameters, where=where, recordings=ids)],
    )
