"""`ephyslake rm`."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ephyslake.commands import _flags, _parameters
from ephyslake.store.errors import UsageError

if TYPE_CHECKING:
    from ephyslake.store.catalog.lake import LakeStore

HELP = "Remove recordings with their results, or one set of results. Source files are never touched."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    parser.add_argument("ids", nargs="*", metavar="ID", help="the recordings")
    parser.add_argument("--recording", action="append", default=[], help=argparse.SUPPRESS)  # as in `export`
    _flags.add_where(parser)
    parser.add_argument(
        "--result",
        metavar="NAME",
        help="remove a set of this analysis's results, and no recording; its own flags pick the set",
    )
    _flags.add_plugin(parser)


def add_late_arguments(parser: argparse.ArgumentParser, words: Sequence[str]) -> None:
    """The analysis that `--result` names brings its own flags."""
    name, fields = _parameters.look_ahead(words, "--result")[0].result, {}
    if name:
        from ephyslake.flows.analysis.lookup import is_available

        fields = _parameters.fields_of(name, words) if is_available(name) else {}
        _parameters.add_parameters(parser, f"parameters of {name}", fields)
    parser.set_defaults(fields=fields)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import say
    from ephyslake.store.catalog.lake import LakeStore, select_some
    from ephyslake.store.errors import listing

    store = LakeStore.open(arguments.lake)
    arguments.ids = [*arguments.ids, *arguments.recording]
    if arguments.result is not None:
        return _remove_results(store, arguments)
    if not (arguments.ids or (arguments.where or "").strip()):
        raise UsageError("name the recordings to remove, or select them with --where")
    ids = [entry.id for entry in select_some(store.current(), arguments.where, arguments.ids or None)]
    for id in ids:
        store.remove(id)
    say(f"Removed {listing(ids)}. `ephyslake gc {arguments.lake}` frees their space.")
    return 0


def _remove_results(store: LakeStore, arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import say
    from ephyslake.flows.results.flags import ChoiceError
    from ephyslake.flows.results.stored import find_set, remove_set
    from ephyslake.store.errors import collect_warnings, counted

    if len(arguments.ids) > 1:
        raise UsageError("with --result, name one recording, or select several with --where")
    parameters = _parameters.parameters_of(arguments, arguments.fields)
    recording = next(iter(arguments.ids), None)
    try:
        with collect_warnings():  # what the set lacks no longer matters
            found = find_set(store, arguments.result, arguments.where, recording, parameters)
    except ChoiceError as error:
        raise error.with_flags() from None
    remove_set(found)
    say(
        f"Removed the {found.name} results of {counted(len(found.recordings), 'recording')} ({found.label}). "
        f"`ephyslake gc {arguments.lake}` frees their space."
    )
    return 0
