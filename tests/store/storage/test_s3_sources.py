"""Source files on S3 give the recordings that the same files give from a disk."""

import json
import shutil
import tempfile

import numpy as np
import pytest
from support.files import write_brainvision, write_eeglab
from support.lab import write_edf
from support.s3 import SECRET, upload

import ephyslake
from ephyslake.analyses.workflows.stimulation.simulate import Stimulator, simulate, write_anatomy, write_block
from ephyslake.flows.ingest import conversion


def contents(lake):
    return {
        id: (entry.content, entry.text, {name: ref.digest for name, ref in entry.added.items()})
        for id, entry in lake._store.current().items()
    }


def downloads(gate):
    files = [line.rpartition("/")[2] for line in gate.requests if line.startswith("GET") and "?" not in line]
    gate.requests.clear()
    return sorted(files)


@pytest.fixture
def raw(tmp_path):
    """Files of several parts, side files, odd names and a BIDS tree."""
    raw, rng = tmp_path / "raw", np.random.default_rng(0)
    write_edf(raw / "a.edf")
    write_edf(raw / "a 10+30 [µ]#%.edf", seed=1)
    (raw / "a_events.csv").write_text("onset,duration,label\n2,1,lights\n")
    write_brainvision(raw / "b.vhdr", rng.integers(-99, 99, (2, 500)).astype("i2"))
    write_eeglab(raw / "c.set", rng.normal(size=(2, 500)), fdt=True)
    write_edf(raw / "bids/sub-01/eeg/sub-01_task-rest_eeg.edf", seed=2)
    (raw / "bids/sub-01/eeg/sub-01_task-rest_events.tsv").write_text(
        "onset\tduration\ttrial_type\n3\t0\ttone\n"
    )
    (raw / "bids/participants.tsv").write_text("participant_id\tage\nsub-01\t31\n")
    (raw / "bids/dataset_description.json").write_text("{}")
    return raw


def test_a_folder_is_ingested_once_and_again_where_it_changes(
    bucket, gate, raw, lake, cli, tmp_path, monkeypatch
):
    upload(bucket, raw, "raw")
    bucket.put_object(Key="raw/bids/", Body=b"")  # as the AWS console marks a folder
    local = ephyslake.open_lake(tmp_path / "local", create=True)
    local.ingest(raw)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr(conversion, "parallel_map", None)  # no block may go to a worker that lacks the copy
    url = f"s3://{bucket.name}/raw"
    assert cli("ingest", lake.location, url)[0] == 0
    assert contents(lake) == contents(local) and len(contents(lake)) == 5
    assert lake.catalog().source["a"] == f"{url}/a.edf" and not list(scratch.iterdir())
    assert [name for name in downloads(gate) if name.startswith("b.")] == [
        "b.eeg",
        "b.vhdr",
        "b.vhdr",
        "b.vmrk",
    ]

    (tmp_path / "study.toml").write_text(f'lake = "lake"\n[[ingest]]\npath = "{url}"\n')
    assert "0 computed, 5 reused" in cli("run", tmp_path / "study.toml")[1]
    assert len(gate.requests) <= 4 and downloads(gate) == ["b.vhdr"]

    bucket.put_object(Key="raw/notes.txt", Body=b"the cap was loose\nask again on Monday\n")
    bucket.put_object(Key="raw/a.edf.filepart", Body=(raw / "a.edf").read_bytes())
    write_edf(raw / "a.edf", seed=7)
    (raw / "b_events.csv").write_text("onset,label\n1,new\n")
    upload(bucket, raw, "raw", "a.edf")
    upload(bucket, raw, "raw", "b_events.csv")
    assert "2 computed, 3 reused, 2 skipped, 0 failed" in cli("run", tmp_path / "study.toml")[1]
    assert downloads(gate) == ["a.edf", "a_events.csv", "b.vhdr", "b_events.csv", "notes.txt"]
    monkeypatch.setattr(conversion, "parallel_map", map)
    local.ingest(raw)
    assert contents(lake) == contents(local)


def test_named_files_globs_and_tables_and_repair(bucket, raw, lake, cli, tmp_path):
    (raw / "people.csv").write_text("file,site\nb.vhdr,north\n")
    shutil.copy(raw / "b.vhdr", raw / "renamed.vhdr")
    upload(bucket, raw, "raw")
    url = f"s3://{bucket.name}/raw"
    assert lake.ingest(f"{url}/renamed.vhdr", dry_run=True) == ["renamed"]
    assert lake.ingest(f"{url}/b.vhdr", metadata=f"{url}/people.csv", events=f"{url}/a_events.csv") == ["b"]
    assert lake.recording("b").metadata == {"site": "north"} and "lights" in set(
        lake.recording("b").events.label
    )
    (id,) = lake.ingest(f"{url}/bids/sub-*/eeg/*.edf")
    assert lake.recording(id).metadata["age"] == 31 and "tone" in set(lake.recording(id).events.label)
    values = lake.recording("b").signal().values
    next((tmp_path / "lake/recordings").glob("b-*/counts/c.0.0")).unlink()
    assert cli("verify", lake.location, "--repair")[0] == cli("verify", lake.location, "--source")[0] == 0
    np.testing.assert_array_equal(lake.recording("b").signal(), values)


def test_a_folder_of_hdf5_files_is_one_recording(bucket, lake, tmp_path):
    signal = simulate(["null"], Stimulator(n_cycles=1, period_s=60), sfreq=400)
    write_block(tmp_path / "EC1/block", signal, [30])
    write_anatomy(tmp_path / "EC1", ["precentral"])
    upload(bucket, tmp_path / "EC1", "EC1")
    local = ephyslake.open_lake(tmp_path / "local", create=True)
    assert local.ingest(tmp_path / "EC1/block", unit="uV") == ["block"]
    for _ in range(2):
        lake.ingest(f"s3://{bucket.name}/EC1/block", unit="uV")
    assert contents(lake) == contents(local) and list(lake.recording("block").electrodes.region)[:1] == [
        "precentral"
    ]
    assert lake.catalog().version["block"] == 1


@pytest.mark.parametrize("credentials", ["none", "another realm's"])
def test_a_public_bucket_needs_no_credentials(bucket, gate, raw, lake, monkeypatch, credentials):
    upload(bucket, raw, "open", "a.edf", ACL="public-read")
    upload(bucket, raw, "closed", "c.*")
    rule = {"Effect": "Allow", "Principal": "*", "Action": ["s3:GetObject", "s3:ListBucket"]}
    places = [f"arn:aws:s3:::{bucket.name}", f"arn:aws:s3:::{bucket.name}/open/*"]
    bucket.Policy().put(
        Policy=json.dumps({"Version": "2012-10-17", "Statement": [rule | {"Resource": places}]})
    )
    if credentials == "none":
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    gate.fault = lambda request: (403, {}, b"") if "Authorization" in request.headers else None
    with pytest.raises(ephyslake.BatchError, match="credentials"):
        lake.ingest(f"s3://{bucket.name}/closed/c.set", f"s3://{bucket.name}/open/a.edf")
    assert list(lake.catalog().index) == ["a"]


def test_mistakes_name_the_address_and_stop_no_other_file(bucket, raw, lake, cli, tmp_path):
    (raw / "a_events.csv").write_text("no events here\n")
    upload(bucket, raw, "raw", "a[._]*")
    url = f"s3://{bucket.name}"
    status, *printed = cli(
        "ingest", lake.location, f"{url}/rwa", "s3://no-such-bucket/raw", f"{url}/raw/a.edf"
    )
    printed = "".join(printed)
    assert status == 1 and list(lake.catalog().index) == ["a"] and "ephyslake-s3-" not in printed
    assert f"{url}/rwa: no such file" in printed and "there is no bucket no-such-bucket" in printed
    for address in (
        f"https://127.0.0.1/a.edf?token={SECRET}",
        "gs://lab/a.edf",
        f"s3://key:{SECRET}@lab/a.edf",
    ):
        status, _, errors = cli("ingest", tmp_path / "other", address)
        assert (
            status == 2 and "s3://" in errors and SECRET not in errors and not (tmp_path / "other").exists()
        )


def test_notes_and_unfinished_copies_are_skipped(bucket, gate, lake, cli, tmp_path):
    write_edf(tmp_path / "raw/a.edf")
    write_edf(tmp_path / "raw/b.edf.part", seed=1)
    (tmp_path / "raw/notes.txt").write_text("Ask about the second session\n")
    upload(bucket, tmp_path / "raw", "raw")
    status, output, _ = cli("ingest", lake.location, f"s3://{bucket.name}/raw")
    assert status == 0 and "1 computed, 0 reused, 2 skipped" in output


@pytest.mark.validate
def test_a_worker_process_converts_from_bucket_to_bucket(bucket, tmp_path):
    from distributed import Client, LocalCluster

    volts = write_edf(tmp_path / "raw/a.edf")
    upload(bucket, tmp_path / "raw", "raw")
    (tmp_path / "raw/a.edf").unlink()
    lake = ephyslake.open_lake(f"s3://{bucket.name}/lake", create=True)
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster, Client(cluster):
        assert lake.ingest(f"s3://{bucket.name}/raw") == ["a"]
    np.testing.assert_allclose(lake.recording("a").signal(), volts, atol=1e-15)
