"""Serves the app: on loopback, or elsewhere behind Panel's authentication."""

import ipaddress
import os
import secrets
import signal
import socket
from collections.abc import Callable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from ephyslake.dashboards.passwords import accepted_passwords
from ephyslake.flows.execution.executors import Cluster
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import UsageError, unknown_name


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"


def serve(
    store: LakeStore,
    *,
    address: str,
    port: int,
    origins: Sequence[str] = (),
    password: str | None = None,
    password_file: Path | None = None,
    oauth_provider: str | None = None,
    cluster: Cluster | None = None,
    announce: Callable[[str], object] = print,
) -> None:
    """Serve until Ctrl-C, after giving the URL to `announce`. Port 0 takes any free one."""
    passwords = accepted_passwords(password, password_file)
    if not (passwords or oauth_provider):
        way_out = "set EPHYSLAKE_PASSWORD or give --oauth-provider"
        if not is_loopback(address):
            raise UsageError(f"others could reach the lake at {address or 'every address'}; {way_out}")
        if any("*" in origin for origin in origins):
            raise UsageError(f"with a * in --allow-origin, other sites could read the lake; {way_out}")
    sign_in = _authentication(passwords, oauth_provider)
    port = _free_port(address, port)
    everywhere = address in ("", "0.0.0.0", "::")
    host = "localhost" if everywhere or ":" in address else address
    hosts = {"localhost", "127.0.0.1", host, *([socket.gethostname().lower()] if everywhere else [])}
    allowed = [f"{name}:{port}" for name in hosts] + [_host_of(origin) for origin in origins]

    from panel.io.server import get_server

    from ephyslake.dashboards.app import App

    app = App(store, cluster)
    try:
        server = get_server(
            {"/": lambda: app.session()},  # Panel calls a function, but would display a method
            address=address,
            port=port,
            websocket_origin=allowed,
            title="ephyslake",
            location=False,
            **sign_in,
        )
    except ValueError as error:
        raise UsageError(f"the server cannot start: {error}; check --allow-origin") from None
    # Whichever callback is running could swallow a signal's exception, so stop the loop instead.
    loop: Any = server.io_loop
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, lambda *_: loop.asyncio_loop.call_soon_threadsafe(loop.stop))
    server.start()
    announce(f"http://{host}:{port}/")
    loop.start()
    if app.runner.busy:  # the command line reports the unfinished run
        raise KeyboardInterrupt


def _authentication(password: str | dict[str, str] | None, oauth_provider: str | None) -> dict[str, Any]:
    if not (password or oauth_provider):
        return {}
    # Panel's own pages fetch fonts and pictures from other hosts.
    page = str(files("ephyslake.dashboards") / "assets" / "sign_in.html")
    common = {
        "cookie_secret": os.environ.get("PANEL_COOKIE_SECRET") or secrets.token_urlsafe(32),
        "login_template": page,
        "logout_template": page,
        "oauth_error_template": page,
    }
    if not oauth_provider:
        return common | {"basic_auth": password}
    if password:
        raise UsageError("both a password and --oauth-provider are given; keep one")
    from panel.auth import AUTH_PROVIDERS

    if oauth_provider not in AUTH_PROVIDERS:
        raise UsageError(unknown_name("OAuth provider", oauth_provider, AUTH_PROVIDERS))
    if not (os.environ.get("PANEL_OAUTH_KEY") and os.environ.get("PANEL_OAUTH_SECRET")):
        raise UsageError(
            "--oauth-provider needs the app's credentials; set PANEL_OAUTH_KEY and PANEL_OAUTH_SECRET"
        )
    return common | {"oauth_provider": oauth_provider}


def _free_port(address: str, port: int) -> int:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        with socket.create_server((address, port), family=family) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise UsageError(
            f"cannot listen on {address}:{port} ({cause}); choose another --port or --address"
        ) from None


def _host_of(origin: str) -> str:
    return origin.rpartition("://")[2].rstrip("/").lower()
