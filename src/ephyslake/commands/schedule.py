"""`ephyslake schedule`."""

import argparse
import os
from contextlib import ExitStack, suppress
from pathlib import Path

from ephyslake.commands import _flags
from ephyslake.store.errors import UsageError

HELP = "Keep a study up to date on its schedule, through Prefect."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="a study file with a [schedule]")
    parser.add_argument(
        "--port", type=int, metavar="N", help="of the local server (default: 4200, or a free one)"
    )
    _flags.add_cluster(parser)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.commands._console import say
    from ephyslake.flows.scheduling import prefect_server
    from ephyslake.flows.scheduling.addresses import with_secrets
    from ephyslake.flows.study import load_study

    study = load_study(arguments.study)
    settings = study.schedule
    if not (settings.cron or settings.interval_s):
        raise UsageError(
            f'{arguments.study} has no schedule; add [schedule] with cron = "0 2 * * *" or interval_s = 600'
        )
    for address in settings.notify:
        with_secrets(address)  # a missing variable is found before the server is started
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if url := prefect_server.configured():
            prefect_server.require(url)
        else:
            say("Starting a Prefect server on loopback ...", error=True)
            url = os.environ["PREFECT_API_URL"] = stack.enter_context(
                prefect_server.local_server(arguments.port)
            )
        from ephyslake.flows.scheduling import notifying
        from ephyslake.flows.scheduling.deployment import deployment_of, serve_deployment

        notifying.prepare(settings.notify)
        deployment = deployment_of(study, arguments.workers, arguments.scheduler)
        when = (
            f"at {settings.cron} ({settings.timezone})"
            if settings.cron
            else f"every {settings.interval_s:g} s"
        )
        say(f"Prefect UI: {prefect_server.shown(url).rstrip('/').removesuffix('/api')}")
        say(f"Running {arguments.study} {when}. Ctrl-C stops it.")
        serve_deployment(deployment, study)
    return 0
