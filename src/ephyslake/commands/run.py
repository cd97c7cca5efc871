"""`ephyslake run`."""

import argparse
from pathlib import Path

from ephyslake.commands import _flags

HELP = "Bring a study up to date: ingest what is new, and compute what is stale."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="a study file, in TOML")
    parser.add_argument("--dry-run", action="store_true", help="show what is new, and what is stale and why")
    _flags.add_cluster(parser)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._working import carry_out
    from ephyslake.flows.study import load_study, run_study
    from ephyslake.store.catalog.lake import LakeStore

    study = load_study(arguments.study)
    cluster = _flags.cluster_of(arguments, study.cluster)
    store = LakeStore.open(study.lake, create=True, read_only=arguments.dry_run)
    return carry_out(
        arguments, store, f"run {study.path.name}", cluster, lambda run: run_study(run, study), study.schedule
    )
