"""Finding a Prefect server, or keeping one on loopback. Prefect itself is not imported here."""

import importlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from ephyslake.store.errors import EphyslakeError, UsageError

_USUAL_PORT = 4200
_START_S = 300


def configured() -> str | None:
    return os.environ.get("PREFECT_API_URL") or None


def shown(url: str) -> str:
    """A URL without its password and query, for a message."""
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2], query="").geturl()


def _answers(url: str) -> bool:
    import httpx

    # Whether to trust a certificate is for Prefect's client to say, which has the settings for that.
    try:
        answer = httpx.get(
            f"{url.rstrip('/')}/health", timeout=10, trust_env=not url.startswith("http://127.")
        )
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return "CERTIFICATE_VERIFY_FAILED" in str(error)
    return answer.status_code < 500


def require(url: str) -> None:
    if not _answers(url):
        raise UsageError(f"no Prefect server answers at {shown(url)}; start it, or unset PREFECT_API_URL")


def _free_port(wanted: int | None) -> int:
    """The `wanted` port if it is free. By default, Prefect's usual one, or else any."""
    ports = [_USUAL_PORT, 0] if wanted is None else [wanted]
    for port in ports:
        # This binds as a server does, so the closing connections of an earlier server do not block it.
        with suppress(OSError, OverflowError), socket.create_server(("127.0.0.1", port)) as probe:
            return int(probe.getsockname()[1])
    raise UsageError(f"port {wanted} is taken; choose another with --port")


@contextmanager
def local_server(port: int | None = None) -> Iterator[str]:
    """Run a Prefect server for the length of a `with`, and yield the address of its API.

    Its history is kept in Prefect's usual home.
    """
    importlib.import_module("ephyslake.flows.scheduling.telemetry")
    port = _free_port(port)
    url = f"http://127.0.0.1:{port}/api"
    command = [
        sys.executable,
        "-m",
        f"{__package__}.server_process",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
    ]
    with tempfile.TemporaryFile("w+", errors="replace") as log, tempfile.TemporaryDirectory() as pages:
        # Prefect copies its UI into its own package unless told otherwise, and an install may be read-only.
        settings = {"PREFECT_API_URL": url, "PREFECT_UI_STATIC_DIRECTORY": pages}
        # It gets a session of its own, so that Ctrl-C does not stop it before the runner has signed off.
        server = subprocess.Popen(
            command,
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            deadline = time.monotonic() + _START_S
            while not _answers(url):
                if server.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    cause = " ".join(log.read().split())[-300:]
                    raise EphyslakeError(
                        f"the Prefect server did not start ({cause}); try `prefect server start`"
                    )
                time.sleep(0.5)
            yield url
        finally:
            server.terminate()
            try:
                server.communicate(timeout=20)
            except subprocess.TimeoutExpired:
                server.kill()
                server.wait()
