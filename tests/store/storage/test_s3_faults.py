"""An S3 server that is busy, silent, elsewhere or far away."""

import shutil

import pytest
from support.lab import noise
from support.many import clone
from support.s3 import KEY, upload

import ephyslake
from ephyslake.store.catalog.collect import collect
from ephyslake.store.catalog.documents import to_checked_json
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import entry_path
from ephyslake.store.errors import StorageError
from ephyslake.store.storage import bucket as requests
from ephyslake.store.storage import open_storage


def refusal(status, code, headers=None):
    return status, headers or {}, f"<Error><Code>{code}</Code><Key>{KEY}</Key></Error>".encode()


@pytest.fixture
def storage(bucket, gate):
    storage = open_storage(f"s3://{bucket.name}/lake")
    assert storage.create("x", b"first")
    gate.requests.clear()
    return storage


def test_a_busy_server_is_asked_again_and_is_not_taken_for_wrong_credentials(storage, gate, monkeypatch):
    gate.fault = lambda _: refusal(503, "SlowDown") if len(gate.requests) < 9 else None
    assert storage.read("x") == b"first"
    gate.fault = lambda _: refusal(503, "SlowDown")
    monkeypatch.setattr(requests, "BUSY_S", 0.2)
    with pytest.raises(StorageError, match=r"lake/y: the server stayed too busy \(SlowDown\)") as raised:
        storage.create("y", b"")
    assert "credentials" not in str(raised.value)


def test_a_silent_server_is_asked_again_and_then_given_up(storage, gate, monkeypatch):
    monkeypatch.setattr(requests, "SILENCE_S", (0.2, 0.2, 30))
    gate.fault = lambda _: "silent" if len(gate.requests) < 5 else None
    assert storage.read_ranges("x", [(1, 3)]) == [b"ir"]
    gate.requests.clear()
    gate.fault = lambda _: "lost" if len(gate.requests) == 1 else None
    assert storage.create("y", b"mine")  # it finds its own object, whose answer never came
    monkeypatch.setattr(requests, "SILENCE_S", (0.1, 0.1))
    gate.fault = lambda _: "silent"
    with pytest.raises(StorageError, match="lake/x: the server did not answer in time"):
        storage.read("x")


@pytest.mark.parametrize(
    ("status", "code"), [(301, "PermanentRedirect"), (400, "AuthorizationHeaderMalformed")]
)
def test_a_bucket_in_another_region_is_followed_there(bucket, gate, status, code):
    told = {}

    def redirect(request):
        return (
            None if "/eu-west-2/" in request.headers.get("Authorization", "") else refusal(status, code, told)
        )

    gate.fault = redirect
    with pytest.raises(StorageError, match="in another region; set AWS_REGION"):
        ephyslake.open_lake(f"s3://{bucket.name}", create=True)
    told["x-amz-bucket-region"] = "eu-west-2"
    assert ephyslake.open_lake(f"s3://{bucket.name}", create=True).catalog().empty


def test_wrong_credentials_and_a_wrong_endpoint_are_told_at_once(storage, gate, dead_port, monkeypatch):
    gate.fault = lambda _: refusal(403, "InvalidAccessKeyId")
    with pytest.raises(StorageError, match="InvalidAccessKeyId; check the AWS credentials") as raised:
        storage.read("x")
    assert len(gate.requests) == 1 and KEY not in str(raised.value)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{dead_port}")
    with pytest.raises(StorageError, match="could not be reached"):
        storage.read("x")


def test_gc_takes_unchanged_entries_from_the_catalog_and_still_sees_damage(bucket, gate):
    store = ephyslake.open_lake(f"s3://{bucket.name}", create=True)._store
    entries = (Entry(id=f"r{n}", version=1) for n in range(20))
    store.storage.write({entry_path(entry.id, 1): [to_checked_json(entry.document())] for entry in entries})
    assert len(store.current()) == 20
    gate.requests.clear()
    collect(store, 0)
    assert not [line for line in gate.requests if "/entries/" in line]
    path = entry_path("r7", 1)
    store.storage.replace(path, store.storage.read(path).replace(b"r7", b"r8"))
    with pytest.raises(ephyslake.DamageError, match="nothing was collected"):
        collect(store, 0)


def test_a_cohort_is_read_many_requests_at_a_time(bucket, gate, lake, tmp_path):
    lake.ingest(noise(), id="r")
    mean = lake.run("band-power", bands={"alpha": (8, 13)}).psd.mean("recording").compute()
    clone(lake, "r", 12)
    for folder in ("catalog", "runs"):
        shutil.rmtree(tmp_path / "lake" / folder, ignore_errors=True)
    for pattern in ("**/entries/**/*", "*.json", "**/*.zarr/zarr.json", "**/psd/c*"):
        upload(bucket, tmp_path / "lake", "lake", pattern)
    far, gate.delay_s = ephyslake.open_lake(f"s3://{bucket.name}/lake"), 0.1
    psd = far.results("band-power").psd
    for work, most_requests in (
        (far.catalog, 14),
        (lambda: far.results("band-power"), 54),
        (lambda: psd.mean("recording").compute(), 12),
        (lambda: collect(far._store, 0), 40),
    ):
        gate.requests.clear()
        gate.most_waiting = 0
        work()
        assert gate.most_waiting > 3 and len(gate.requests) <= most_requests, gate.requests
    assert abs(psd.mean("recording") / mean - 1).max() < 1e-12
