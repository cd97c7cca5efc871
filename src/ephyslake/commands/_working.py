"""Carrying out a command's work: under Prefect where a server is configured, else straight on Dask."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ephyslake.commands._console import conclude, progress_display
from ephyslake.flows.analysis.analyze import Analyzed
from ephyslake.flows.execution.executors import Cluster
from ephyslake.flows.execution.runs import Run
from ephyslake.flows.results.findings import finding
from ephyslake.flows.scheduling import prefect_server
from ephyslake.store.catalog.lake import LakeStore

if TYPE_CHECKING:
    from ephyslake.flows.study import Schedule


def carry_out(
    arguments: argparse.Namespace,
    store: LakeStore,
    command: str,
    cluster: Cluster,
    work: Callable[[Run], Sequence[Analyzed]],
    policy: Schedule | None = None,
) -> int:
    """Print the findings and the counts, and give the exit status."""
    with progress_display() as progress:
        run = Run.start(store, command, cluster, progress, getattr(arguments, "dry_run", False))
        if not run.dry and (url := prefect_server.configured()):
            prefect_server.require(url)
            if not arguments.debug:  # the server keeps the logs; the console gets our own summary
                os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
            from ephyslake.flows.scheduling.orchestration import run_as_flow
            from ephyslake.flows.study import Schedule

            analyzed: Sequence[Analyzed] = run_as_flow(run, policy or Schedule(), work)
        else:
            with run:
                analyzed = work(run)
    return conclude(
        run, [] if run.dry else [f"{one.name}: {finding(one)}" for one in analyzed], arguments.debug
    )
