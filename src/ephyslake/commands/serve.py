"""`ephyslake serve`."""

import argparse
import os
from pathlib import Path

from ephyslake.commands import _flags

HELP = "Open the dashboard: browse the cohort, scroll through recordings, read results and run analyses."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_lake(parser)
    add = parser.add_argument
    add("--port", type=int, default=5006, metavar="N", help="default: %(default)s; 0 takes any free one")
    add(
        "--address",
        default="127.0.0.1",
        help="default: %(default)s; one that others can reach needs a password",
    )
    add(
        "--allow-origin",
        action="append",
        default=[],
        metavar="HOST:PORT",
        help="another name that browsers use for it",
    )
    add("--password", help="asked of every visitor; EPHYSLAKE_PASSWORD keeps it out of the process list")
    add("--password-file", type=Path, metavar="FILE", help="a JSON file with each person's name and password")
    add(
        "--oauth-provider",
        metavar="NAME",
        help="sign in through Panel's OAuth, set up by PANEL_OAUTH_* variables",
    )
    add("--read-only", action="store_true", help="refuse every change to the lake")
    _flags.add_plugin(parser)
    _flags.add_cluster(parser)


def run(arguments: argparse.Namespace) -> int:
    from ephyslake.dashboards.server import serve
    from ephyslake.flows.execution.executors import Cluster
    from ephyslake.store.catalog.lake import LakeStore

    store = LakeStore.open(arguments.lake, read_only=arguments.read_only)
    _flags.load_plugins(arguments.plugin)
    serve(
        store,
        address=arguments.address,
        port=arguments.port,
        origins=arguments.allow_origin,
        password=arguments.password or os.environ.get("EPHYSLAKE_PASSWORD"),
        password_file=arguments.password_file,
        oauth_provider=arguments.oauth_provider,
        cluster=Cluster(workers=arguments.workers, scheduler=arguments.scheduler),
        announce=lambda url: print(f"The dashboard is at {url} (Ctrl-C stops it)", flush=True),
    )
    return 0
