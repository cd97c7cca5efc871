"""A lake in S3, over HTTP on loopback."""

import numpy as np
import obstore
import pytest
import xarray as xr
from obstore.exceptions import AlreadyExistsError
from scipy.signal import welch
from support.lab import labelled, write_edf
from support.s3 import KEY, SECRET

import ephyslake
from ephyslake.flows.analysis import lookup
from ephyslake.store.catalog.documents import to_checked_json
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import entry_path
from ephyslake.store.storage import open_storage
from ephyslake.store.storage.bucket import connect


def test_every_command_works_and_no_credential_is_kept(bucket, cli, tmp_path):
    url, truth = f"s3://{bucket.name}/my lake", write_edf(tmp_path / "raw/a.edf", seconds=300)
    write_edf(tmp_path / "raw/b.edf", seed=1)
    (tmp_path / "study.toml").write_text(
        f'lake = "{url}"\n[[ingest]]\npath = "raw"\n[[analysis]]\nname = "band-power"\n'
    )
    printed = ""
    for words in (
        ["ingest", url, tmp_path / "raw"],
        ["annotate", url, "a", "--bad", "Cz"],
        ["ls", url],
        ["analyze", url, "band-power"],
        ["run", tmp_path / "study.toml"],
        ["report", url, tmp_path / "report.html"],
        ["export", url, tmp_path / "a.fif", "--recording", "a"],
        ["rm", url, "b"],
        ["gc", url, "--grace-hours", 0],
        ["verify", url, "--source"],
    ):
        status, output, errors = cli(*words)
        assert status == 0, (words, errors)
        printed += output + errors
    assert "0 computed, 4 reused" in printed
    lake = ephyslake.open_lake(url)
    np.testing.assert_allclose(
        lake.recording("a").signal().sel(time=slice(255, 257)), truth[:, 32640:32897], atol=1e-15
    )
    np.testing.assert_allclose(
        lake.results("band-power").psd[0], welch(truth, 128, nperseg=256)[1], rtol=1e-4
    )
    objects = {item.key: item.get()["Body"].read() for item in bucket.objects.all()}
    assert not any("recordings/b-" in key and ".zarr" in key for key in objects)
    for data in (*objects.values(), printed.encode(), (tmp_path / "report.html").read_bytes()):
        assert KEY.encode() not in data and SECRET.encode() not in data


@pytest.mark.parametrize("keep", [None, 0, 100, -9])
def test_a_damaged_shard_is_an_error(bucket, tmp_path, keep):
    write_edf(tmp_path / "a.edf")
    lake = ephyslake.open_lake(f"s3://{bucket.name}", create=True)
    lake.ingest(tmp_path / "a.edf")
    (shard,) = (item for item in bucket.objects.all() if item.key.endswith("counts/c.0.0"))
    shard.delete() if keep is None else shard.put(Body=shard.get()["Body"].read()[:keep])
    with pytest.raises(ephyslake.DamageError, match="recording a"):
        lake.recording("a").signal().compute()


def test_a_commit_is_exclusive_and_a_listing_is_read_past_its_first_page(bucket):
    lake = ephyslake.open_lake(f"s3://{bucket.name}/lake", create=True)
    storage = lake._store.storage
    assert (
        storage.create("x", b"first") and not storage.create("x", b"second") and storage.read("x") == b"first"
    )
    entries = (Entry(id=f"r{n}", version=1, text={"n": str(n)}) for n in range(1005))
    storage.write({entry_path(entry.id, 1): [to_checked_json(entry.document())] for entry in entries})
    assert sorted(lake.catalog().n) == list(range(1005))
    storage.delete_folder("entries")
    assert lake.catalog().empty


def test_a_profile_works_and_mistakes_are_explained(bucket, endpoint, cli, tmp_path, monkeypatch):
    status, _, errors = cli("ls", "s3://no-such-bucket/lake")
    assert status == 2 and "no bucket" in errors
    status, _, errors = cli("ls", f"s3://{KEY}:{SECRET}@{bucket.name}/lake")
    assert status == 2 and SECRET not in errors
    profile = (
        f"aws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\nregion = us-east-1\nendpoint_url = "
        f"{endpoint}\n"
    )
    (tmp_path / "config").write_text(f"[profile lab]\n{profile}")
    monkeypatch.setenv("AWS_PROFILE", "lab")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    assert ephyslake.open_lake(f"s3://{bucket.name}/lake", create=True).catalog().empty


def test_a_server_that_ignores_conditions_is_refused_and_a_conflict_is_retried(bucket, monkeypatch):
    put, conflicts = obstore.put, [AlreadyExistsError("409")]

    def conflicting(store, path, data, **options):
        if path == "x" and conflicts:
            raise conflicts.pop()
        return put(store, path, data, **options)

    monkeypatch.setattr(obstore, "put", conflicting)
    storage = open_storage(f"s3://{bucket.name}/good")
    assert storage.create("x", b"mine") and storage.read("x") == b"mine" and not conflicts
    monkeypatch.setattr(obstore, "put", lambda store, path, data, **_: put(store, path, data))
    with pytest.raises(ephyslake.UsageError, match="ignores If-None-Match"):
        ephyslake.open_lake(f"s3://{bucket.name}/careless", create=True)
    assert [item.key for item in bucket.objects.all()] == ["good/x"]


def test_names_with_spaces_and_other_scripts(bucket, cli, monkeypatch):
    monkeypatch.setattr(lookup, "_own", {})

    @ephyslake.analysis("odd-names")
    def odd(recording):
        return xr.Dataset({"µ power+": ("band", [1.0, 2.0], {"units": "1"})})

    lake = ephyslake.open_lake(f"s3://{bucket.name}/my lab/Zürich+1", create=True)
    lake.ingest(labelled(np.ones((1, 10))), id="x")
    assert list(lake.run(odd, recording="x")["µ power+"]) == [1, 2]
    assert cli("verify", lake.location)[0] == cli("rm", lake.location, "x")[0] == 0
    assert cli("gc", lake.location, "--grace-hours", 0)[0] == 0
    keys = [item.key for item in bucket.objects.all()]
    assert all(key.startswith("my lab/Zürich+1/") and ".zarr" not in key for key in keys)


def test_the_region_and_certificates_come_from_the_usual_places(bucket, tmp_path, monkeypatch):
    monkeypatch.delenv("AWS_DEFAULT_REGION")
    (tmp_path / "config").write_text("[default]\nregion = eu-west-2\n")
    assert connect(bucket.name).options["region"] == "eu-west-2"
    monkeypatch.setenv("AWS_CA_BUNDLE", str(tmp_path / "lab.pem"))
    with pytest.raises(ephyslake.UsageError, match="CA bundle"):
        ephyslake.open_lake(f"s3://{bucket.name}")
