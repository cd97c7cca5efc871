"""The command line: finds the command, and turns errors into one line and an exit status."""

import argparse
import gc
import importlib
import io
import os
import pkgutil
import re
import signal
import stat
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from ephyslake import commands
from ephyslake.flows.execution import threads
from ephyslake.store.errors import EphyslakeWarning, UsageError, unknown_name

_ORDER = ("demo", "ingest", "annotate", "ls", "analyze", "run", "schedule", "serve", "report", "export")
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that `-0.2,0` is a value, not a flag

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see `{self.prog} --help`")


def command_names() -> list[str]:
    found = [
        module.name for module in pkgutil.iter_modules(commands.__path__) if not module.name.startswith("_")
    ]
    return [name for name in dict.fromkeys([*_ORDER, *found]) if name in found]


def build_parser(only: str | None = None, words: Sequence[str] = ()) -> argparse.ArgumentParser:
    """The parser of the command line.

    With `only`, it has just that command, with its flags. `words` tell `analyze` whose parameters to offer.
    """
    parser = _Parser(prog="ephyslake", description="A lake for electrophysiology.", allow_abbrev=False)
    parser.add_argument("--version", action="store_true", help="print the version")
    parser.add_argument("--debug", action="store_true", help="show tracebacks")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name in [only] if only else command_names():
        module = importlib.import_module(f"ephyslake.commands.{name}")
        own = subparsers.add_parser(name, help=module.HELP, description=module.HELP, allow_abbrev=False)
        own.add_argument("--debug", action="store_true", default=argparse.SUPPRESS, help="show tracebacks")
        own.set_defaults(run=module.run)
        if only:
            module.add_arguments(own)
            if hasattr(module, "add_late_arguments"):
                module.add_late_arguments(own, words)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", EphyslakeWarning)
            warnings.showwarning = _show_warning
            return _dispatch(words)
    except SystemExit as ending:  # --help
        return ending.code if isinstance(ending.code, int) else 0
    except KeyboardInterrupt:
        print("Interrupted. The lake is valid, and the same command finishes the job.", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # as in `ephyslake ls | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        from ephyslake.flows.execution.jobs import describe

        if "--debug" in words:
            traceback.print_exc()
        print(f"error: {describe(error)}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1


def _dispatch(words: list[str]) -> int:
    name = next((word for word in words if not word.startswith("-")), None)
    if name and name not in command_names():
        raise UsageError(unknown_name("command", name, command_names()))
    parser = build_parser(name, words[words.index(name) + 1 :] if name else ())
    arguments, extra = parser.parse_known_args(words)
    if extra:
        from ephyslake.commands._flags import unknown_flag

        raise UsageError(unknown_flag(extra[0], parser, name))
    if arguments.version:
        from importlib.metadata import version

        print(f"ephyslake {version('ephyslake')}")
        return 0
    if not arguments.command:
        parser.print_help()
        return 2
    return int(arguments.run(arguments))


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    kind = "" if issubclass(category, EphyslakeWarning) else f"{category.__name__}: "
    print(f"warning: {kind}{message}", file=sys.stderr)


def _on_hangup(*_: object) -> None:
    """The terminal has closed, as at the end of an SSH session: stop in good order, as on SIGTERM."""
    for stream in (1, 2):
        if stat.S_ISCHR(os.fstat(stream).st_mode):  # writing to it would now fail
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the shell sends a second one
    signal.raise_signal(signal.SIGTERM)


def entry() -> NoReturn:
    """The `ephyslake` program: set up the process's threads and signals, run `main`, and exit."""
    threads.limit_process()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # `nohup` ignores it
        signal.signal(signal.SIGHUP, _on_hangup)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack µ
    status = main()
    if status == _INTERRUPTED:  # tasks need not be waited for: a result counts only once it is published
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()  # a last collection over the libraries' objects takes a third of a second, and frees nothing
    sys.exit(status)
