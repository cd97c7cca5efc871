"""`ephyslake analyze`."""

import argparse
import textwrap
from collections.abc import Sequence

from ephyslake.commands import _flags, _parameters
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
    """The analysis that the words name brings its own flags."""
    from ephyslake.flows.analysis.lookup import available, find, is_built_in

    _, bare = _parameters.look_ahead(words, "--where", "--recording", "--workers", "--scheduler")
    # Lazily, since looking for a lab's own analyses reads every installed package's metadata.
    known = (word for word in [*bare[1:], *bare[:1]] if is_built_in(word) or word in available())
    if name := next(known, None) or next(iter(bare[1:]), None):
        parser.description = find(name).description
        fields = _parameters.fields_of(name, words)
        parser.set_defaults(fields=fields)
        _parameters.add_parameters(parser, f"parameters of {name}", fields)
    elif {"-h", "--help"} & set(words):
        parser.formatter_class, parser.epilog = argparse.RawDescriptionHelpFormatter, _overview()


def _overview() -> str:
    from ephyslake.flows.analysis.lookup import available, find

    steps = [find(name) for name in available()]
    inner = {needed.step for step in steps for needed in step.inputs}
    lines = []
    for title, is_inner in (("analyses", False), ("analyses that are also earlier steps of others", True)):
        lines.append(f"\n{title}:")
        for step in (step for step in steps if (step.name in inner) == is_inner):
            what = step.description.partition("\n")[0].replace("%", "%%")
            lines.append(textwrap.fill(f"  {step.name:22}{what}", 100, subsequent_indent=" " * 24))
    return "\n".join(lines).strip()


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._working import carry_out
    from ephyslake.flows.analysis.analyze import run_analysis
    from ephyslake.flows.analysis.lookup import available, find
    from ephyslake.store.catalog.lake import LakeStore

    if arguments.name not in available() and arguments.lake in available():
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
