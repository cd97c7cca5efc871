"""Real Chromium on figures and on a served lake. Console errors fail a page.

So does a request to anything but a server that `server` started, and it is aborted.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlencode, urlsplit

from playwright.sync_api import Error, expect, sync_playwright

PATIENCE_MS = int(os.environ.get("BROWSER_PATIENCE_MS", 120_000))
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # for what no route sees, such as websockets
]
# Bokeh's views, in the page or in Panel's shadow trees, have all been painted.
DRAWN = """() => window.Bokeh?.documents.length > 0 && Bokeh.documents.every(d => d.is_idle)
    && [...Bokeh.index].every(view => view.has_finished())"""


_running = set()  # host:port of each live server


def _is_foreign(url):
    parts = urlsplit(url)
    return parts.scheme not in ("file", "data", "blob", "about") and parts.netloc not in _running


def _launch(playwright):
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    try:
        return playwright.chromium.launch(executable_path=path, args=QUIET)
    except Error as error:
        if path or os.environ.get("CI"):
            raise
        import pytest

        pytest.skip(f"needs Chromium; `make test` installs it ({error.message.splitlines()[0]})")


@contextmanager
def browser_page():
    """A Playwright page of 1366 × 768. `page.problems` lists what will fail it at the end."""
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright, _launch(playwright) as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(PATIENCE_MS)
        page.problems = problems = []

        def refuse(route):
            problems.append(f"request to {route.request.url}")
            route.abort()

        page.context.route(_is_foreign, refuse)
        page.on(
            "console",
            lambda message: (
                message.type == "error" and problems.append(f"{message.text} {message.location['url']}")
            ),
        )
        page.on("pageerror", lambda error: problems.append(f"{error} {str(error.stack)[:300]}"))
        page.on("websocket", lambda socket: _is_foreign(socket.url) and problems.append(socket.url))
        try:
            yield page
        except Exception as error:
            error.add_note(f"the browser's problems: {sorted(set(problems))[:5]}")
            raise
        assert not problems, sorted(set(problems))[:5]


def wait_until_drawn(page):
    page.wait_for_function(DRAWN)
    expect(page.locator(".busy")).to_have_count(0)  # figures that are still to come
    page.wait_for_function(DRAWN)


@contextmanager
def server(lake_path, *flags, env=None, log_may_fail=False):
    """`ephyslake serve` as a real process on a free port; gives its address. A traceback in its log fails."""
    command = [sys.executable, "-m", "ephyslake", "serve", str(lake_path), "--port", "0", *map(str, flags)]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "server.log"
        with log.open("w") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output, env=os.environ | (env or {}))
        try:
            deadline = time.monotonic() + PATIENCE_MS / 1000
            while not (address := re.search(r"(http://\S+:\d+)/", log.read_text())):
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.05)
            _running.add(own := urlsplit(address[1]).netloc)
            try:
                yield address[1]
            finally:
                _running.discard(own)
        except Exception as error:
            error.add_note(f"the server's log:\n{log.read_text()}")
            raise
        finally:
            process.terminate()
            try:
                process.wait(timeout=30)
            finally:
                process.kill()
        assert log_may_fail or "Traceback" not in log.read_text(), log.read_text()


@contextmanager
def static_server(folder):
    """Serves a folder's files on a free port; gives its address."""
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        _running.add(own := f"127.0.0.1:{running.server_port}")
        try:
            yield f"http://{own}"
        finally:
            _running.discard(own)
            running.shutdown()


@contextmanager
def served(lake_path, *flags, **view):
    """A page on the app, opened at a view such as `page="results", analysis="band-power", recording="a"`."""
    with server(lake_path, *flags) as address, browser_page() as page:
        page.address = address
        visit(page, **view)
        yield page


def visit(tab, /, **view):
    tab.goto(f"{tab.address}/?{urlencode(view)}")
    wait_until_drawn(tab)
