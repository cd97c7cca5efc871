"""`ephyslake export`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ephyslake.commands import _flags, _parameters
from ephyslake.store.errors import UsageError, unknown_name

HELP = "Write a recording or a result as a file for other programs, or as figures."

_FIGURE_FLAGS = {
    "title": (str, "TEXT", "printed above each figure"),
    "width_mm": (float, "MM", "the figures' width (default: 89 or 183, a journal's one or two columns)"),
    "group_by": (
        str,
        "COLUMN",
        "the metadata that groups recordings (default: one with few values); in a table of erp, "
        "`subject` pools each person's runs",
    ),
    "show_channel": (str, "NAME", "the channel to draw for erp, time-frequency or spectral-peaks"),
    "start_s": (float, "S", "where a recording's page of traces starts (default: 0)"),
    "span_s": (float, "S", "how long that page is (default: 10)"),
    "values": (Path, "FILE", "a table of channels and values, to draw on a recording's electrodes"),
    "opacity": (float, "0-1", "of the cortex under those electrodes (default: 0.5)"),
    "hemisphere": (str, "lh|rh|both", "the side to show (default: that of most electrodes)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    parser.add_argument("item", nargs="?", metavar="ID_OR_NAME", help="short for --recording or --result")
    parser.add_argument(
        "out",
        type=Path,
        metavar="OUT",
        help=".edf .bdf .fif .set .mat .zarr; a result: .csv .xlsx .nc .mat .zarr; figures: .svg .pdf .png",
    )
    parser.add_argument("--recording", metavar="ID", help="the recording to write, or whose result to write")
    parser.add_argument("--result", metavar="NAME", help="the analysis; its own flags pick a parameter set")
    _flags.add_where(parser)
    parser.add_argument("--variables", nargs="+", metavar="NAME", help="only these variables of the result")
    _flags.add_plugin(parser)


def add_late_arguments(parser: argparse.ArgumentParser, words: Sequence[str]) -> None:
    """The analysis that the words name brings its own flags."""
    from ephyslake.flows.analysis.lookup import is_available

    known, bare = _parameters.look_ahead(words, "--result", "--recording", "--where")
    name = known.result or next(iter(bare[1:2]), None)
    fields = _parameters.fields_of(name, words) if name and is_available(name) else {}
    fields.pop("variables", None)
    parser.set_defaults(fields=fields)
    _parameters.add_parameters(parser, f"parameters of {name}", fields)
    figures = parser.add_argument_group("figures")
    for name, (kind, metavar, text) in _FIGURE_FLAGS.items():
        if name not in fields:
            figures.add_argument(_flags.flag(name), type=kind, metavar=metavar, help=text)
    if "channels" not in fields:
        parser.add_argument(
            "--channels", nargs="+", metavar="NAME", help="only these channels of the recording"
        )
    if "units" not in fields:
        parser.add_argument("--units", metavar="uV", help="add a result's voltages and powers in µV and µV²")
    if "clean" not in fields:
        parser.add_argument("--clean", metavar="RECIPE", help="clean the recording, as in `analyze`")


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import say
    from ephyslake.flows.analysis.lookup import available
    from ephyslake.flows.execution.runs import BatchError
    from ephyslake.flows.results.export import FIGURE_FORMATS, export
    from ephyslake.flows.results.flags import ChoiceError
    from ephyslake.store.catalog.lake import LakeStore

    store, recording, result = LakeStore.open(arguments.lake), arguments.recording, arguments.result
    if item := arguments.item:
        ids, names = store.current(), [*store.analyses(), *available()]
        if item in ids and not recording:
            recording = item
        elif item in names and not result:
            result = item
        else:
            raise UsageError(unknown_name("recording or analysis", item, [*ids, *names]))
    parameters: dict[str, Any] = _parameters.parameters_of(arguments, arguments.fields)
    parameters |= {
        n: ",".join(words) for n in ("variables", "channels") if (words := getattr(arguments, n, None))
    }
    parameters |= {name: text for name in ("clean", "units") if (text := getattr(arguments, name, None))}
    for_figures = {n: value for n in _FIGURE_FLAGS if (value := getattr(arguments, n, None)) is not None}
    write = export
    if arguments.out.suffix.lower() in FIGURE_FORMATS:
        from ephyslake.dashboards.figure_files import export_figures as write
    elif for_figures and (result, list(for_figures)) != ("erp", ["group_by"]):  # that one pools a table
        raise UsageError(
            f"{_flags.flag(next(iter(for_figures)))} is only for figures; "
            "leave it out, or write a .svg, .pdf or .png file"
        )
    try:
        paths = write(
            store,
            arguments.out,
            recording=recording,
            result=result,
            where=arguments.where,
            parameters=parameters | for_figures,
        )
    except ChoiceError as error:
        raise error.with_flags() from None
    except BatchError as error:
        for id, cause in error.failures.items():
            say(f"error: {id}: {cause}", error=True)
        say(f"{len(error.failures)} failed, and the rest were written beside {arguments.out}.")
        return 1
    for path in paths:
        size = sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())
        say(f"Wrote {path} ({f'{size / 1e6:.1f} MB' if size >= 1e6 else f'{size / 1e3:.1f} kB'}).")
    return 0
