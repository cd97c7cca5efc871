"""The mistakes of a first day each get a way out."""

import numpy as np
import pytest
from support.lab import write_edf

import ephyslake


@pytest.fixture
def lab(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for n in (1, 2):
        write_edf(tmp_path / f"raw/S00{n}.edf", n, seconds=4)
    status, printed, _ = cli("ingest", "lake", "raw", "--pattern", "S{subject}.edf")
    assert status == 0 and "subject=001" in printed


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("analyse lake band-power", 2, "did you mean 'analyze'"),
        ("analyze band-power lake", 2, "the lake comes first"),
        ("ingest raw lake", 2, "before the files"),
        (
            "analyze lake compare-spectra --design between --baseline 1 --factor subjct",
            2,
            "did you mean 'subject'",
        ),
        ("ls lake --where subject == 1", 2, "in quotes"),
        ("ls lake --where subject!=1", 0, "did you mean '001'"),
        (
            "analyze lake band-power --channels Q",
            1,
            "error: band-power S001, S002: --channels: unknown channel 'Q'",
        ),
    ],
)
def test_a_mistake_is_explained(lab, cli, words, status, message):
    ended, _, errors = cli(*words.split())
    assert ended == status and message in errors


def test_a_mistyped_path_leaves_no_lake(tmp_path, cli):
    status, _, errors = cli("ingest", tmp_path / "lake", tmp_path / "rwa")
    assert status == 1 and "no such file" in errors and not (tmp_path / "lake").exists()


def test_several_ids_for_one_recording(lab):
    with pytest.raises(ephyslake.UsageError, match="`where` selects several"):
        ephyslake.open_lake("lake").run("band-power", recording=["S001", "S002"])


def test_a_plain_function_is_no_declaration_and_takes_no_bare_array(lab):
    with pytest.raises(ephyslake.UsageError, match="by its name"):
        ephyslake.open_lake("lake").run(ephyslake.analyses.band_power)
    with pytest.raises(ephyslake.UsageError, match="DataArray"):
        ephyslake.analyses.band_power(np.zeros((2, 1000)))
