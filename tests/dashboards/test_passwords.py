"""Sign-in fails closed."""

import json

import httpx
import pytest
from support.browser import server

from ephyslake.dashboards.passwords import accepted_passwords

NO_PORT = 70000  # a server that wrongly accepts its password then fails, where it would run for ever


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.delenv("EPHYSLAKE_PASSWORD", raising=False)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Secrets").mkdir()


@pytest.mark.parametrize(
    "path",
    [
        "users.json",
        "users.jsno",
        "./users",
        "Secrets/Users",
        "secrts/users",
        "Secrts/Users.json",
        "Secrets/",
        "C:\\users",
    ],
)
def test_a_mistyped_path_is_refused_and_is_no_password(cli, lake, path):
    status, _, errors = cli("serve", lake.location, "--port", NO_PORT, "--password", path)
    assert status == 2 and "password file" in errors and "cannot be read" in errors


@pytest.mark.parametrize(
    "content",
    ["", "sesame", '"sesame"', "{}", '["ann"]', '{"ann": ""}', '{"ann": null}', '{"ann": "sesame",}'],
)
@pytest.mark.parametrize("flag", ["--password", "--password-file"])
def test_a_malformed_file_is_refused(cli, lake, tmp_path, flag, content):
    (tmp_path / "users").write_text(content)
    status, _, errors = cli("serve", lake.location, "--port", NO_PORT, flag, "users")
    assert status == 2 and "the password file users" in errors and "sesame" not in errors


@pytest.mark.parametrize("password", ["a long phrase.", "q3/Zk+8Lw0aB/x==", "v1.2", "x" * 5000])
def test_passwords_stay_passwords(password):
    assert accepted_passwords(password, None) == password


def test_the_file_is_read_at_the_start(lake, tmp_path):
    (file := tmp_path / "users.json").write_text(json.dumps({"ann": "sesame"}), "utf-8-sig")
    with server(lake.location, env={"EPHYSLAKE_PASSWORD": str(file)}) as address:

        def gets_in(name, password):
            form = {"username": name, "password": password}
            return "user" in httpx.post(f"{address}/login", data=form, trust_env=False, timeout=120).cookies

        file.unlink()
        assert gets_in("ann", "sesame")
        assert not (gets_in("ann", str(file)) or gets_in("bob", str(file)) or gets_in("bob", "sesame"))
