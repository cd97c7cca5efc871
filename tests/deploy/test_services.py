"""The Compose file's services, as plain processes on loopback. No container is built or run."""

import os
import re
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest
import yaml
from support.lab import ROOT, free_port, listens, running, wait_for, write_edf

import ephyslake
from ephyslake.cli import build_parser
from ephyslake.flows.study import load_study

SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
STUDY = (
    'lake = "lake"\n[[ingest]]\npath = "raw"\n[[analysis]]\nname = "band-power"\n[schedule]\ninterval_s '
    "= 20\nsettle_s = 0\n"
)


def test_services_are_not_root_and_publish_only_on_loopback():
    for service in SERVICES.values():
        assert service["user"] in ("postgres", "${LAB_UID:-1000}:${LAB_GID:-1000}")
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert SERVICES["dashboard"]["environment"]["EPHYSLAKE_PASSWORD"].startswith("${EPHYSLAKE_PASSWORD:?")


def test_the_commands_and_the_slurm_example_are_valid():
    commands = [
        service["command"] for service in SERVICES.values() if service.get("command", [""])[0] == "ephyslake"
    ]
    commands += [
        re.search("ExecStart=(.*)", unit.read_text())[1].split() for unit in ROOT.glob("deploy/*.service")
    ]
    assert [build_parser(words[1]).parse_args(words[1:]).command for words in commands].count("serve") == 2
    assert load_study(ROOT / "deploy/slurm-study.toml").cluster.slurm["jobs"] == 2


@contextmanager
def postgres(port):
    initdb = shutil.which("initdb") or next(iter(Path("/usr/lib/postgresql").glob("*/bin/initdb")), None)
    if not initdb:
        pytest.skip("needs PostgreSQL's server programs")
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        shutil.chown(folder, user or os.geteuid())

        def run(program, *words):
            subprocess.run(
                [Path(initdb).resolve().with_name(program), *words],
                user=user,
                cwd=folder,
                check=True,
                stdout=subprocess.DEVNULL,
            )

        run("initdb", "-D", "data", "-U", "prefect", "-A", "trust")
        run("pg_ctl", "-D", "data", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "-l", "log", "-w", "start")
        try:
            run("createdb", "-h", "127.0.0.1", "-p", str(port), "-U", "prefect", "prefect")
            yield
        finally:
            run("pg_ctl", "-D", "data", "-m", "immediate", "stop")


@pytest.mark.validate
def test_the_services_keep_a_study_up_to_date(tmp_path):
    ports = {usual: free_port() for usual in ("5432", "4200", "8786", "8787", "5006")}

    def here(text):
        text = re.sub(r"\$\{\w+[^}]*\}", "secret", text).replace("0.0.0.0", "127.0.0.1")
        text = re.sub(r"(?<=[/@])(postgres|prefect|scheduler)(?=:\d)", "127.0.0.1", text)
        text = re.sub("|".join(ports), lambda usual: str(ports[usual[0]]), text)
        return re.sub("^/study", str(tmp_path), text)

    (tmp_path / "study.toml").write_text(STUDY)
    write_edf(tmp_path / "raw/a.edf")
    lake = ephyslake.open_lake(tmp_path / "lake", create=True)
    with postgres(ports["5432"]), ExitStack() as stack:
        for name, port in {
            "prefect": "4200",
            "scheduler": "8786",
            "worker": "",
            "schedule": "",
            "dashboard": "5006",
        }.items():
            env = {key: here(value) for key, value in SERVICES[name].get("environment", {}).items()}
            env |= {
                "PREFECT_HOME": str(tmp_path / name),
                "DO_NOT_TRACK": "1",
                "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            }
            env["PREFECT_UI_STATIC_DIRECTORY"] = str(tmp_path / "ui")
            stack.enter_context(
                running(*map(here, SERVICES[name]["command"]), log=tmp_path / f"{name}.log", env=env)
            )
            wait_for(lambda port=port: not port or listens(ports[port]), name)
        wait_for(lambda: len(lake.runs()), "a run")
        assert list(lake.results("band-power").recording) == ["a"]
        assert (
            not list(tmp_path.rglob("prefect.db"))
            and "Receive client connection" in (tmp_path / "scheduler.log").read_text()
        )
        page = httpx.get(
            f"http://127.0.0.1:{ports['5006']}/", trust_env=False, follow_redirects=True, timeout=120
        )
        assert "login" in str(page.url)
