"""`ephyslake demo`."""

import argparse
import shutil
import sys
from pathlib import Path

from ephyslake.commands import _flags

HELP = "Simulate a small lab, ingest and analyse it, and write a report."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("ephyslake-demo"),
        metavar="DIR",
        help="default: ephyslake-demo",
    )
    _flags.add_cluster(parser)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake import demo
    from ephyslake.commands._console import say
    from ephyslake.commands._working import carry_out
    from ephyslake.flows.study import load_study, run_study
    from ephyslake.lake import open_lake

    folder = arguments.folder
    say(f"Simulating a lab in {folder} ...", error=True)
    study = load_study(demo.simulate_lab(folder))
    lake = open_lake(study.lake, create=True)
    status = carry_out(
        arguments, lake._store, "demo", _flags.cluster_of(arguments), lambda run: run_study(run, study)
    )
    if status:
        return status
    say("")
    found = [(workflow.PLANTED, workflow.found(lake)) for workflow in demo.workflows()]
    for planted, was_found in found:
        say(f"{'Found' if was_found else 'NOT FOUND'}: {planted}")
    say("Writing the report ...", error=True)
    lake.report(folder / "report.html")
    program = "ephyslake" if shutil.which("ephyslake") else f"{sys.executable} -m ephyslake"
    say(f"\nReport:    {(folder / 'report.html').resolve()}\nDashboard: {program} serve {folder / 'lake'}")
    return 0 if all(was_found for _, was_found in found) else 1
