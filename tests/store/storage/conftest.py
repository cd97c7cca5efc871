"""Every test here runs against moto's emulator, and under `make validate` against MinIO."""

import os

import pytest
from support import s3


@pytest.fixture(scope="package", params=["moto", pytest.param("minio", marks=pytest.mark.validate)])
def server(request):
    return request.param


@pytest.fixture(scope="package")
def endpoint(server, tmp_path_factory):
    folder = tmp_path_factory.mktemp(server)
    if server == "minio" and not (program := s3.minio_program()):
        pytest.skip("needs `minio` on the PATH, or `micromamba` to install it from conda-forge")
    with s3.minio(program, folder) if server == "minio" else s3.moto(folder) as address:
        yield address


@pytest.fixture
def bucket(endpoint, monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in s3.aws_settings(endpoint, tmp_path).items():
        monkeypatch.setenv(name, value)
    return s3.new_bucket(endpoint)


@pytest.fixture
def gate(bucket, endpoint, monkeypatch):
    with s3.Gate(endpoint) as gate:
        monkeypatch.setenv("AWS_ENDPOINT_URL", gate.endpoint)
        yield gate
