"""The records of past runs stay small, and still say what failed."""

from pathlib import Path

from ephyslake.dashboards.pages.run import _history_html
from ephyslake.flows.execution.runs import Outcome, Run, open_failures
from ephyslake.store.catalog.documents import to_checked_json

REUSED = [Outcome(step="band-power", recording=f"S{n}", status="reused", key="0" * 32) for n in range(3000)]


def record(lake, *outcomes, command="run study.toml"):
    with Run.start(lake._store, command) as run:
        run.outcomes += outcomes


def outcome(recording, status):
    return Outcome(step="band-power", recording=recording, status=status)


def size(lake):
    return sum(path.stat().st_size for path in Path(lake.location, "runs").rglob("*.json"))


def failing(lake):
    return list(open_failures(lake._store).recording)


def test_idle_runs_stop_adding_to_the_lake(lake):
    record(lake, outcome("new", "computed"), *REUSED)
    first, sizes = size(lake), []
    for _ in range(14):
        record(lake, outcome("bad", "failed"), *REUSED)
        sizes.append(size(lake))
    assert sizes[-1] == sizes[9] < first + 5000
    runs = lake.runs()
    assert runs.run.nunique() == 11 and runs.recording[0] == "new" and failing(lake) == ["bad"]
    assert runs[runs.run == runs.run.iloc[-1]].status.value_counts().to_dict() == {
        "reused": 3000,
        "failed": 1,
    }
    assert _history_html(lake._store).count("3000 reused") == 11


def test_a_run_that_computes_a_little_adds_a_little(lake):
    record(lake, *REUSED[:2000])
    first = size(lake)
    for n in range(2000, 2005):
        record(lake, *REUSED[:n], outcome(f"S{n}", "computed"))
    assert size(lake) < first + 5000 and (lake.runs().status == "computed").sum() == 5


def test_a_failure_is_open_until_its_item_succeeds_or_leaves_the_study(lake):
    record(lake, outcome("S1", "failed"), outcome("other", "failed"), command="analyze band-power")
    record(lake, outcome("moved away", "failed"))
    assert failing(lake) == ["S1", "other", "moved away"]
    record(lake, *REUSED)
    assert failing(lake) == ["other"]


def test_gc_shrinks_the_records_of_the_first_release(lake, cli):
    reused = [["ingest", f"S{n}", "reused", "", "", 0.0, "", []] for n in range(500)]
    for minute in range(30):
        rows = [*reused, ["ingest", "x", "failed" if minute else "computed", "", "", 1.0, "", []]]
        id, started = f"2026-01-01T00{minute:02}00-abcd1234", f"2026-01-01T00:{minute:02}:00.000000+00:00"
        stored = {"run": id, "command": "run study.toml", "started": started, "rows": rows}
        lake._store.storage.create(f"runs/{id}.json", to_checked_json(stored))
    assert len(lake.runs()) == 30 * 501 and failing(lake) == ["x"]
    assert cli("gc", lake.location)[0] == 0
    assert list(lake.runs().status) == ["computed"] + ["failed"] * 10 and size(lake) < 5000
