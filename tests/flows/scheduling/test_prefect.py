"""A real Prefect server on loopback: the one that `ephyslake schedule` starts."""

import itertools
import os
import signal
import subprocess
import sys

import httpx
import pytest
from support.inboxes import Mail, Webhook, inbox
from support.lab import command, free_port, listens, running, wait_for, write_edf

import ephyslake
from ephyslake.flows.scheduling.addresses import with_secrets

STUDY = """
lake = "lake"
plugins = ["plugin.py"]
[[ingest]]
path = "raw"
[[analysis]]
name = "{name}"
[schedule]
interval_s = 15
timezone = "Asia/Tokyo"
settle_s = 1
retry_delay_s = 0
"""
PLUGIN = """
import pathlib
import xarray as xr
import ephyslake

@ephyslake.analysis("flaky")
def flaky(recording):
    tries = pathlib.Path(__file__).with_name(recording.id + ".tries")
    with tries.open("a") as file:
        file.write("x")
    if recording.id == "bad":
        raise ephyslake.InputError("this one is no good")
    if tries.read_text() == "x":
        raise OSError(5, "Input/output error")
    return xr.Dataset({"answer": 42})
"""


def write_study(folder, name):
    (folder / "raw").mkdir(exist_ok=True)
    (folder / "plugin.py").write_text(PLUGIN)
    (folder / "study.toml").write_text(STUDY.format(name=name))
    return folder / "study.toml"


class Server:
    def __init__(self, folder, port, process):
        self.folder, self.port, self.process = folder, port, process
        self.env = {
            "PREFECT_HOME": str(folder / "prefect"),
            "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
        }

    def log(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return (self.folder / "log").read_text()

    def ask(self, path, method="POST", **body):
        url = f"{self.env['PREFECT_API_URL']}/{path}"
        answer = httpx.request(method, url, json=body, timeout=120, trust_env=False).raise_for_status()
        return answer.json() if answer.content else None

    def tasks(self):
        return {
            task["name"]: task
            for task in self.ask("task_runs/filter")
            if task["state_type"] in ("COMPLETED", "FAILED")
        }


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("schedule"), free_port()
    words = ["schedule", write_study(folder, "band-power"), "--port", port]
    with running(
        "ephyslake", *words, log=folder / "log", env={"PREFECT_HOME": str(folder / "prefect")}
    ) as process:
        server = Server(folder, port, process)
        wait_for(lambda: f"Prefect UI: http://127.0.0.1:{port}" in server.log(), "the server", 400)
        yield server


def test_a_file_that_is_dropped_in_is_analysed_on_schedule(server):
    def finished():
        server.log()
        return [
            run
            for run in server.ask("flow_runs/filter")
            if run["state_type"] in ("COMPLETED", "FAILED", "CRASHED")
        ]

    wait_for(finished, "the first run")
    write_edf(server.folder / "raw/new.edf")
    wait_for(lambda: "band-power new" in server.tasks(), "the result")
    assert list(ephyslake.open_lake(server.folder / "lake").results("band-power").recording) == ["new"]
    wait_for(
        lambda: any("is the strongest band" in a["data"] for a in server.ask("artifacts/filter")),
        "the summary",
    )
    (deployment,) = server.ask("deployments/filter")
    httpx.post(
        f"{server.env['PREFECT_API_URL']}/deployments/{deployment['id']}/pause_deployment",
        trust_env=False,
        timeout=120,
    )
    assert deployment["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"
    assert deployment["global_concurrency_limit"]["limit"] == 1
    runs = sorted(finished(), key=lambda run: run["start_time"])
    assert {run["state_type"] for run in runs} == {"COMPLETED"} and "ingest new" in server.tasks()
    assert all(first["end_time"] <= second["start_time"] for first, second in itertools.pairwise(runs))
    ui = httpx.get(f"http://127.0.0.1:{server.port}/ui-settings", trust_env=False, timeout=120).json()
    assert ui["api_url"] == server.env["PREFECT_API_URL"]
    assert server.ask("admin/settings", "GET")["server"]["analytics_enabled"] is False
    assert (
        "<html"
        in httpx.get(f"http://127.0.0.1:{server.port}/", trust_env=False, follow_redirects=True).text.lower()
    )


def test_a_run_that_died_with_its_server_gives_up_its_place(server):
    (deployment,) = server.ask("deployments/filter")
    path = f"deployments/{deployment['id']}"
    dead = server.ask(f"{path}/create_flow_run", state={"type": "RUNNING"})
    server.ask(
        f"v2/concurrency_limits/{deployment['global_concurrency_limit']['id']}", "PATCH", active_slots=1
    )
    script = f"import ephyslake.flows.scheduling.deployment as s; s._forget_dead_runs({deployment['id']!r})"
    subprocess.run([sys.executable, "-c", script], env=os.environ | server.env, check=True)
    assert server.ask(f"flow_runs/{dead['id']}", "GET")["state_type"] == "CRASHED"
    assert server.ask(path, "GET")["global_concurrency_limit"]["active_slots"] == 0


def test_passing_faults_are_retried_and_bad_input_is_not(server, tmp_path):
    study = write_study(tmp_path, "flaky")
    for seed, name in enumerate(("good", "bad")):
        write_edf(tmp_path / f"raw/{name}.edf", seed)
    done = command("run", study, env=server.env | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "INFO"})
    assert "Encountered exception" in done.stderr  # Prefect's log, as a schedule shows it
    assert done.returncode == 1 and "3 computed, 0 reused, 0 skipped, 1 failed" in done.stdout, done.stderr
    assert "error: flaky bad: this one is no good" in done.stderr and "Traceback" not in done.stderr
    assert [(tmp_path / f"{name}.tries").read_text() for name in ("good", "bad")] == ["xx", "x"]
    wait_for(lambda: {"flaky good", "flaky bad"} <= server.tasks().keys(), "the tasks")
    assert [server.tasks()[f"flaky {name}"]["state_type"] for name in ("good", "bad")] == [
        "COMPLETED",
        "FAILED",
    ]
    (run,) = (run for run in server.ask("flow_runs/filter") if run["name"] == "run study.toml")
    assert run["state_type"] == "FAILED"
    assert any("flaky of good: computed" in line["message"] for line in server.ask("logs/filter"))


def test_the_flows_serve_a_labs_own_prefect_code(server, tmp_path):
    write_study(tmp_path, "band-power")
    write_edf(tmp_path / "raw/own.edf")
    script = """
import doctest

from ephyslake.flows import analysis_flow, ingest_flow, study_flow
from prefect import flow

@flow
def nightly():
    assert study_flow("study.toml", settle_s=3600)["skipped"] == 2  # too fresh, so nothing to analyse
    assert ingest_flow("lake", ["raw"], {"set": {"site": "A"}})["computed"] == 1
    assert analysis_flow("lake", "band-power", where="site == A")["computed"] == 1
    assert study_flow("study.toml") == {"computed": 0, "reused": 2, "skipped": 0, "failed": 0}

nightly()
for each in (study_flow, ingest_flow, analysis_flow):
    example = doctest.DocTestParser().get_doctest(each.fn.__doc__, {}, each.name, None, 0)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 2)
"""
    (tmp_path / "own.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "own.py"], cwd=tmp_path, env=os.environ | server.env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_a_server_that_is_not_there(tmp_path, cli, monkeypatch, dead_port):
    monkeypatch.setenv("PREFECT_API_URL", f"http://lab:hunter2@127.0.0.1:{dead_port}/api")
    status, _, errors = cli("run", write_study(tmp_path, "band-power"))
    assert status == 2 and "no Prefect server answers" in errors and "hunter2" not in errors


NOTIFIED = """
import contextlib, pathlib
from ephyslake.flows import study_flow
from ephyslake.flows.scheduling import notifying
from prefect.blocks.notifications import CustomWebhookNotificationBlock

def run():
    with contextlib.suppress(Exception):
        study_flow("study.toml")

slack = notifying.block_for("https://hooks.slack.com/services/T0/B0/x")  # made, and never sent to
assert type(slack).__name__ == "SlackWebhook"
CustomWebhookNotificationBlock(name="n", url={saved!r}, json_data=dict(text="{{{{body}}}}")).save("lab")
bad = pathlib.Path("raw/<b>.edf")
bad.write_text("no EDF")
run()
run()
bad.unlink()
run()
run()
"""


def test_people_are_told_once_of_a_failure_and_once_of_its_end(server, tmp_path):
    (tmp_path / "raw").mkdir()
    with inbox(Webhook, refusals=1) as hook, inbox(Mail) as mail, inbox(Webhook) as saved:
        addresses = [
            "${LAB_HOOK}",
            f"mailto://127.0.0.1:{mail.port}?smtp=127.0.0.1&from=lake@lab.test&to=ann@lab.test",
            "custom-webhook/lab",
        ]
        (tmp_path / "study.toml").write_text(
            f'lake = "lake"\n[[ingest]]\npath = "raw"\n[schedule]\nnotify = {addresses}\n'
        )
        (tmp_path / "own.py").write_text(NOTIFIED.format(saved=f"http://127.0.0.1:{saved.port}/"))
        env = os.environ | server.env | {"LAB_HOOK": f"http://127.0.0.1:{hook.port}/hunter2"}
        done = subprocess.run(
            [sys.executable, "own.py"], cwd=tmp_path, env=env, capture_output=True, text=True
        )
    assert done.returncode == 0, done.stderr
    news = ["1 newly failed", "all recovered"]
    assert [message["Subject"].rpartition(": ")[2] for message in mail.received] == news, done.stderr
    assert mail.received[0].get_content_type() == "text/plain"
    assert "<b>.edf: is named like EDF" in mail.received[0].get_content()
    # The webhook was down at first, and heard after the second run.
    assert [message["subject"].rpartition(": ")[2] for message in hook.received] == news
    assert hook.received[0]["path"] == "/hunter2" and "Recovered: ingest" in hook.received[1]["text"]
    assert len(saved.received) == 2
    assert "${LAB_HOOK} could not be notified" in done.stderr and "hunter2" not in done.stderr


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("${NO_SUCH_HOOK}", "needs the environment variable NO_SUCH_HOOK"),
        ("mailtos://ann:hunter2@lab.test", "put it in the environment"),
        ("ann@lab.test", "notify takes URLs"),
    ],
)
def test_a_schedule_does_not_start_with_an_address_that_cannot_work(tmp_path, cli, address, message):
    study = write_study(tmp_path, "band-power")
    study.write_text(f'{study.read_text()}notify = "{address}"\n')
    status, _, errors = cli("schedule", study)
    assert status == 2 and message in errors and "hunter2" not in errors


def test_a_secret_may_hold_any_sign(monkeypatch):
    monkeypatch.setenv("MAIL", "p@ss/w:rd")
    assert with_secrets("mailtos://ann:${MAIL}@lab.test") == "mailtos://ann:p%40ss%2Fw%3Ard@lab.test"


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_the_server_stops_when_the_terminal_hangs_up(server):
    nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN  # the command has then inherited that
    server.process.send_signal(signal.SIGTERM if nohup else signal.SIGHUP)
    assert server.process.wait(180) == 0 and not listens(server.port)


DIES = """
import os, pathlib, signal
import ephyslake

@ephyslake.analysis("dies")
def dies(recording):
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.validate
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_schedule_tells_of_a_crash_and_of_a_broken_study_file_and_takes_its_server_along(tmp_path):
    study, port = write_study(tmp_path, "dies"), free_port()
    (tmp_path / "plugin.py").write_text(DIES)
    write_edf(tmp_path / "raw/a.edf")
    text = study.read_text().replace("settle_s = 1", "settle_s = 0") + 'notify = "${LAB_HOOK}"\n'
    study.write_text(text)
    with inbox(Webhook) as hook:
        env = {"PREFECT_HOME": str(tmp_path / "prefect"), "LAB_HOOK": f"http://127.0.0.1:{hook.port}/"}
        with running(
            "ephyslake", "schedule", study, "--port", port, log=tmp_path / "log", env=env
        ) as process:
            wait_for(lambda: len(hook.received) == 1, "news of the crash", 400)
            study.write_text(text.replace('"dies"', '"band-power"'))
            wait_for(lambda: len(hook.received) == 2, "news of the recovery")
            study.write_text("lake = ")
            wait_for(lambda: len(hook.received) == 3, "news of the study file")
            process.kill()
            wait_for(lambda: not listens(port), "the server's end", 120)
    crash, recovery, broken = (message["text"] for message in hook.received)
    assert "it crashed" in crash and "Recovered: the run" in recovery and "not valid TOML" in broken
