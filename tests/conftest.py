import socket
from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--update-pins", action="store_true", help="add what is new to the pinned files")


@pytest.fixture
def update_pins(request):
    return request.config.getoption("--update-pins")


def _shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"needs the public {name} files in a folder shared/{name} beside the checkout")
    return SHARED / name


@pytest.fixture(scope="session")
def data_dir():
    return _shared("data")


@pytest.fixture(scope="session")
def reference_dir():
    return _shared("reference")


@pytest.fixture
def lake(tmp_path):
    import ephyslake

    return ephyslake.open_lake(tmp_path / "lake", create=True)


@pytest.fixture
def dead_port():
    """A port of our own on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def cli(capsys):
    """Run a command in this process; gives its exit status, standard output and standard error."""
    from ephyslake.cli import main

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
