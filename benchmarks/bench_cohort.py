"""How the cost grows with a cohort, in CPU seconds, and what a distant S3 server adds, in wall seconds."""

import gc
import multiprocessing
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import harness
import numpy as np

import ephyslake
from ephyslake.dashboards.pages.link import Link
from ephyslake.dashboards.pages.results import results_page
from ephyslake.dashboards.parts.panes import PAINTER
from ephyslake.flows.execution.executors import Cluster
from ephyslake.flows.execution.runs import Run
from ephyslake.flows.ingest.batch import IngestRequest, run_ingest
from ephyslake.store.catalog.collect import collect
from ephyslake.store.storage import open_storage

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import s3
from support.cohort import resting
from support.many import clone

DELAY_S = 0.03


def cohort(folder: Path, count: int) -> ephyslake.Lake:
    """Copies of one short recording and its result, so that the cost for each recording is what shows."""
    lake = ephyslake.open_lake(folder / f"lake{count}", create=True)
    lake.ingest(resting("r", True, 8, ["Fz", "Cz", "O1", "O2"]), set={"group": "A", "age": 20})
    one = lake.run("band-power", recording="r").psd.values
    clone(lake, "r", count)
    np.testing.assert_allclose(open_and_average(lake), one, rtol=1e-9)
    return lake


def open_and_average(lake: ephyslake.Lake) -> np.ndarray:
    return lake.results("band-power").psd.mean("recording").values


def draw_results_page(lake: ephyslake.Lake) -> None:
    results_page(lake._store, Link({}))
    PAINTER.submit(int).result()  # its figures are drawn before this


def check_for_copying(lake: ephyslake.Lake, raw: Path, count: int) -> None:
    with Run.start(lake._store, "ingest", Cluster(), dry=True) as run:
        run_ingest(run, IngestRequest(paths=[raw], settle_s=86_400))
    assert [outcome.code for outcome in run.outcomes] == ["still_changing"] * count


def works(lake: ephyslake.Lake, folder: Path, count: int) -> dict[str, Callable[[], object]]:
    (raw := folder / f"raw{count}").mkdir()
    for number in range(count):
        (raw / f"{number}.edf").write_bytes(b"0")
    psd = lake.results("band-power").psd
    return {
        '`psd.mean("recording")`': lambda: psd.mean("recording").compute(),
        "the same, with opening the results": partial(open_and_average, lake),
        "the report": partial(lake.report, folder / "report.html"),
        "the results page, on the server": partial(draw_results_page, lake),
        "`lake.recording(id)` with its metadata": lambda: lake.recording("r00007").metadata,
        "the check for files that are still being copied": partial(check_for_copying, lake, raw, count),
    }


def seconds(work: Callable[[], object]) -> tuple[float, float]:
    """The CPU time of all threads, and the wall time."""
    gc.collect()
    cpu_s, wall_s = time.process_time(), time.perf_counter()
    work()
    return time.process_time() - cpu_s, time.perf_counter() - wall_s


def growth(folder: Path, few: int) -> None:
    small, large = (works(cohort(folder, count), folder, count) for count in (few, 10 * few))
    for name in small:
        small[name]()  # loads the code
        turns = [[seconds(side[name])[0] for side in (small, large)] for _ in range(3)]
        before, after = np.median(turns, axis=0)
        harness.figure(
            f"{name}, {few} and {10 * few} recordings",
            f"{before:.3g} and {after:.3g} s of CPU; {after / before:.1f}×",
            "12×",
        )


def serve_gate(endpoint: str, addresses: multiprocessing.Queue) -> None:
    gate = s3.Gate(endpoint)
    gate.delay_s = DELAY_S
    addresses.put(gate.endpoint)
    threading.Event().wait()


def far_away(folder: Path, count: int) -> None:
    root, program = Path(cohort(folder, count).location), s3.minio_program()
    shutil.rmtree(root / "catalog")
    with s3.minio(program, folder) if program else s3.moto(folder) as endpoint:
        os.environ.update(s3.aws_settings(endpoint, folder))
        url = f"s3://{s3.new_bucket(endpoint).name}/lake"
        read = ("*.json", "entries/**/*.json", "**/*.zarr/zarr.json")  # no array is read
        files = [file for pattern in read for file in root.glob(pattern)]
        open_storage(url).write({file.relative_to(root).as_posix(): [file.read_bytes()] for file in files})
        context = multiprocessing.get_context("spawn")
        addresses = context.Queue()
        context.Process(target=serve_gate, args=(endpoint, addresses), daemon=True).start()
        os.environ["AWS_ENDPOINT_URL"] = addresses.get()
        lake = ephyslake.open_lake(url)
        for name, work in (
            ("a cold catalog", lake.catalog),
            ("a cold list of results", partial(lake._store.results, "band-power")),
            ("opening the results", partial(lake.results, "band-power")),
            ("`gc`", partial(collect, lake._store, 3600)),
        ):
            cpu_s, wall_s = seconds(work)
            harness.figure(
                f"{name}, {count} recordings on {'MinIO' if program else 'moto'} at {DELAY_S * 1000:g} ms",
                f"{wall_s:.2f} s, with {cpu_s:.2f} s of CPU in the client",
                "3 s",
            )


def main(folder: Path, quick: bool) -> None:
    growth(folder, 20 if quick else 300)
    count = 400 if quick else 10_000
    took, _ = seconds(partial(open_and_average, cohort(folder, count)))
    harness.figure(f"opening and averaging {count} results", f"{took:.2f} s of CPU", "10 s")
    far_away(folder, 100 if quick else 1000)


if __name__ == "__main__":
    harness.run(main)
