import asyncio
import http.client
import socket

import pytest
from support.browser import server
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from ephyslake.dashboards.pages.cohort import cohort_page
from ephyslake.dashboards.pages.link import Link
from ephyslake.dashboards.runner import Runner
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import UsageError


@pytest.mark.parametrize(
    ("flags", "way_out"),
    [
        (["--address", "0.0.0.0"], "EPHYSLAKE_PASSWORD"),
        (["--address", ""], "EPHYSLAKE_PASSWORD"),
        (["--address", "0.0.0.0", "--password", ""], "EPHYSLAKE_PASSWORD"),
        (["--allow-origin", "*"], "EPHYSLAKE_PASSWORD"),
        (["--oauth-provider", "github"], "PANEL_OAUTH_KEY"),
        (["--oauth-provider", "githup"], "did you mean 'github'"),
        (["--port", "70000"], "--port"),
    ],
)
def test_it_refuses_to_start_unprotected(cli, lake, monkeypatch, flags, way_out):
    for name in ("EPHYSLAKE_PASSWORD", "PANEL_OAUTH_KEY"):
        monkeypatch.delenv(name, raising=False)
    status, _, errors = cli("serve", lake.location, *flags)
    assert status == 2 and way_out in errors and errors.count("\n") == 1


def test_a_taken_port_is_one_line(cli, lake):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, errors = cli("serve", lake.location, "--port", taken.getsockname()[1])
    assert status == 2 and "choose another --port" in errors


def test_the_websocket_takes_only_its_own_and_named_origins(lake):
    async def status(address, origin):
        request = HTTPRequest(f"{address.replace('http', 'ws')}/ws", headers={"Origin": origin})
        try:
            (await websocket_connect(request)).close()
        except HTTPClientError as error:
            return error.code
        return 101

    # A connection without a session's token is closed after the handshake, which the server logs.
    with server(lake.location, "--allow-origin", "http://lab.test:8080/", log_may_fail=True) as address:
        origins = (address, "http://lab.test:8080", "http://elsewhere.test")
        assert [asyncio.run(status(address, origin)) for origin in origins] == [101, 101, 403]


def test_with_oauth_a_visitor_is_sent_to_sign_in(lake):
    credentials = {"PANEL_OAUTH_KEY": "test", "PANEL_OAUTH_SECRET": "test"}
    with server(lake.location, "--oauth-provider", "github", env=credentials) as address:
        connection = http.client.HTTPConnection(address.removeprefix("http://"))
        connection.request("GET", "/")
        answer = connection.getresponse()
        assert answer.status == 302 and "login" in answer.getheader("Location")
        connection.close()


def test_a_read_only_server_starts_no_run_whatever_the_page_sends(lake):
    with pytest.raises(UsageError, match="read-only"):
        Runner(LakeStore.open(lake.location, read_only=True)).start("band-power", {}, "")


def test_an_empty_lake_says_how_to_fill_it(lake):
    assert "ephyslake ingest" in cohort_page(lake._store, Link({})).object
    assert "ephyslake ingest" in lake._repr_html_()
