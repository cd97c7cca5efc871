"""Workers and schedulers that die, join late or run out of time. All are real processes."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psutil
import pytest
from support.lab import free_port, listens, noise, running, wait_for

import ephyslake
from ephyslake.flows.analysis import lookup
from ephyslake.flows.execution import executors

LOCAL = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
# A job leaves its process id in `ID.started`, and ends once the file `go` is there.
PLUGIN = """
import os, pathlib, time
import xarray as xr
import ephyslake

HERE = {folder!r}

def await_file(name):
    while not pathlib.Path(HERE, name).exists():
        time.sleep(0.05)

def block(number):
    time.sleep(0.02)
    return os.getpid()

@ephyslake.analysis("held")
def held(recording, parameters: ephyslake.Parameters, context):
    pathlib.Path(HERE, recording.id + ".started").write_text(str(os.getpid()))
    await_file("go")
    return xr.Dataset(dict(pid=("block", [os.getpid(), *context.map(block, range(4))])))

def fatal_block(id):
    if id == "0":
        await_file("1.started")
        os._exit(9)
    while not pathlib.Path(HERE, "died").exists():
        time.sleep(0.05)
    return 1

@ephyslake.analysis("fatal")
def fatal(recording, parameters: ephyslake.Parameters, context):
    pathlib.Path(HERE, recording.id + ".started").touch()
    return xr.Dataset(dict(blocks=sum(context.map(fatal_block, [recording.id] * 2))))
"""


class Lab:
    """A lake, a study of one analysis on it, and the processes of a cluster."""

    def __init__(self, folder, stack, cli):
        self.folder, self.stack, self.cli, self.port = folder, stack, cli, free_port()
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.lake = ephyslake.open_lake(folder / "lake", create=True)
        (folder / "plugin.py").write_text(PLUGIN.format(folder=str(folder)))

    def start(self, name, *words, env=None):
        process = running("dask", *words, *LOCAL, log=self.folder / f"{name}.log", env=env, cwd=self.folder)
        return self.stack.enter_context(process)

    def scheduler(self, env=None):
        process = self.start("scheduler", "scheduler", "--port", self.port, env=env)
        wait_for(lambda: listens(self.port), "the scheduler")
        return process

    def worker(self, name, threads=1, env=None):
        process = self.start(name, "worker", self.address, "--nthreads", threads, "--no-nanny", env=env)
        wait_for(lambda: "Registered to" in (self.folder / f"{name}.log").read_text(), "a worker")
        return process

    def study(self, recordings, cluster, analysis="held"):
        for n in range(recordings):
            self.lake.ingest(noise(n, length=10), id=str(n))
        study = f'lake = "lake"\nplugins = ["plugin.py"]\n[[analysis]]\nname = "{analysis}"\n[cluster]\n'
        (self.folder / "study.toml").write_text(study + cluster)
        return self.folder / "study.toml"

    def run(self, recordings, cluster, *flags, analysis="held"):
        """Starts the study, and gives a future of the command's status, output and errors."""
        pool = ThreadPoolExecutor(1)
        self.stack.callback(pool.shutdown, wait=False)
        future = pool.submit(self.cli, "run", self.study(recordings, cluster, analysis), *flags)
        wait_for(lambda: future.done() or list(self.folder.glob("*.started")), "a job")
        return future

    def failures(self):
        failed = self.lake.runs().query("status == 'failed'")
        return dict(zip(failed.recording, failed.message, strict=True))


@pytest.fixture
def lab(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(lookup, "_own", {})
    with ExitStack() as stack:
        yield Lab(tmp_path, stack, cli)


def test_a_run_fails_when_its_last_worker_stays_away(lab):
    lab.scheduler()
    worker = lab.worker("only")
    run = lab.run(3, "wait_s = 2\n", "--scheduler", lab.address)
    worker.kill()
    status, _, errors = run.result(120)
    assert status == 1 and "the last worker was lost, and none joined in 2 s" in errors
    assert lab.failures().keys() == {"0", "1", "2"}


def test_a_lost_scheduler_is_named_and_the_run_is_recorded(lab, monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_S", 3)
    scheduler = lab.scheduler()
    lab.worker("only")
    run = lab.run(8, f'scheduler = "{lab.address}"\n')
    scheduler.kill()
    status, _, errors = run.result(120)
    assert status == 1 and "scheduler no longer answers" in errors and "ClosedClientError" not in errors
    assert len(lab.failures()) == 8 and len(set(lab.failures().values())) == 1


def test_an_unfit_worker_that_joins_late_is_named_and_gets_no_work(lab):
    (info := lab.folder / "old/ephyslake-0.0.1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: ephyslake\nVersion: 0.0.1\n")
    lab.scheduler()
    fit = lab.worker("fit")
    run = lab.run(12, f'scheduler = "{lab.address}"\n')
    lab.worker("late", env={"PYTHONPATH": str(info.parent)})
    (lab.folder / "go").touch()
    status, output, errors = run.result(120)
    assert status == 0 and "12 computed" in output, errors
    address = (lab.folder / "late.log").read_text().partition("Start worker at:")[2].split()[0]
    assert f"workers {address} have ephyslake 0.0.1" in errors
    assert (lab.lake.results("held").pid == fit.pid).all()


def test_a_block_that_kills_its_worker_fails_only_its_own_recording(lab):
    lab.scheduler(env={"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"})
    worker = lab.worker("first", threads=4)
    run = lab.run(2, f'scheduler = "{lab.address}"\n', analysis="fatal")
    worker.wait(120)  # it held both jobs
    (lab.folder / "died").touch()
    lab.worker("second", threads=4).wait(120)  # the culprit, run alone
    lab.worker("third", threads=4)
    status, output, _ = run.result(120)
    assert status == 1 and "1 computed" in output
    assert list(lab.failures()) == ["0"] and "more memory" in lab.failures()["0"]


# Stand-ins for SLURM's two commands. The job script is dask-jobqueue's own.
SBATCH = """#!{python}
import subprocess, sys
quiet = dict(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
job = subprocess.Popen(["bash"], stdin=subprocess.PIPE, **quiet)
job.stdin.write(open(sys.argv[-1], "rb").read())
job.stdin.close()
print(job.pid, file=open({jobs!r}, "a"))
print("Submitted batch job", job.pid)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
@pytest.mark.parametrize("processes", [1, pytest.param(2, marks=pytest.mark.validate)])
def test_a_slurm_job_that_reaches_its_time_limit_is_replaced(lab, monkeypatch, processes):
    jobs = lab.folder / "jobs"
    for name, text in {
        "sbatch": SBATCH.format(python=sys.executable, jobs=str(jobs)),
        "scancel": "#!/bin/sh\n",
    }.items():
        (lab.folder / name).write_text(text)
        (lab.folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{lab.folder}{os.pathsep}{os.environ['PATH']}")

    def end(job):
        with suppress(psutil.NoSuchProcess):
            for process in [shell := psutil.Process(int(job)), *shell.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()

    settings = f"""[cluster.slurm]
        cores = {processes}
        processes = {processes}
        memory = "4GB"
        worker_extra_args = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        scheduler_options = {{ host = "127.0.0.1", dashboard_address = "127.0.0.1:0" }}
    """
    study = lab.study(2, settings)
    env = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s"}
    with running("ephyslake", "run", study, log=lab.folder / "log", env=env) as process:
        try:
            wait_for(lambda: process.poll() is not None or list(lab.folder.glob("*.started")), "a job")
            end(jobs.read_text())
            (lab.folder / "go").touch()
            status = process.wait(240)
        finally:
            for job in jobs.read_text().split()[1:]:
                end(job)
    log = (lab.folder / "log").read_text()
    assert status == 0 and "2 computed" in log, log
    assert len(jobs.read_text().split()) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_a_job_that_slurm_refuses_fails_the_run_at_once(lab, monkeypatch):
    (lab.folder / "sbatch").write_text("#!/bin/sh\necho invalid partition >&2\nexit 1\n")
    (lab.folder / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{lab.folder}{os.pathsep}{os.environ['PATH']}")
    settings = """[cluster.slurm]
        cores = 1
        memory = "2GB"
        scheduler_options = { host = "127.0.0.1", dashboard_address = "127.0.0.1:0" }
    """
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    status, _, errors = lab.cli("run", lab.study(1, settings))
    assert status == 1 and "SLURM took no job (invalid partition)" in errors
    assert signal.getsignal(signal.SIGINT) is on_ctrl_c
