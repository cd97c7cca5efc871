"""Picking a set of results, and being told what it lacks."""

import re
import shlex

import pandas as pd
import pytest
import xarray as xr
from support.cohort import resting

import ephyslake
from ephyslake.flows.analysis import lookup
from ephyslake.flows.results import findings
from ephyslake.flows.results.flags import as_flags
from ephyslake.flows.results.stored import result_sets
from ephyslake.store.errors import EphyslakeWarning, UsageError, collect_warnings

pytestmark = pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
TEST = {"of": "band-power.band_power", "factor": "eyes", "alpha": 0.3}


def quoted(message):
    return re.findall(r"`([^`]*)`", str(message))


def warned(function, *arguments, **keywords):
    with collect_warnings() as messages:
        function(*arguments, **keywords)
    return "\n".join(messages)


@pytest.fixture
def people(lake):
    for subject in range(3):
        for eyes in ("open", "closed"):
            signal = resting(f"{subject}-{eyes}", eyes == "closed", 4, ["Cz", "O1"])
            lake.ingest(signal, set={"subject": subject, "eyes": eyes})
    return lake


def test_a_cleaning_is_written_as_its_preset():
    recipe = "highpass=0.1,lowpass=30,reference=average,bad_channels=auto,bad_spans=auto,interpolate=true"
    assert as_flags({"clean": recipe}) == "--clean erp"
    assert as_flags({"clean": recipe.replace("30", "20") + ",ica=auto"}) == "--clean erp,lowpass=20,ica=auto"
    assert as_flags({"clean": "highpass=1", "by": ["-a", "b c"]}) == "--clean highpass=1 --by='-a,b c'"


@pytest.mark.parametrize(
    ("name", "requests"),
    [
        (
            "band-power",
            [
                {},
                {"clean": "highpass=2,reference=Cz"},
                {"bands": {"a": (8, 12.5), "b": (1, 4)}},
                {"bands": {"b": (1, 4), "a": (8, 12.5)}},
                {"window_s": 1, "channels": ["O1"]},
            ],
        ),
        (
            "group-test",
            [
                TEST,
                TEST | {"select": "band=alpha,channel=Cz+O1"},
                TEST | {"window_s": 1},
                TEST | {"where": "eyes != 'half'"},
            ],
        ),
    ],
)
def test_each_offered_choice_picks_its_own_set(people, cli, tmp_path, name, requests):
    made = [people.run(name, **request).attrs["provenance"] for request in requests]
    with pytest.raises(UsageError) as raised:
        people.results(name)
    picked = [people.results(name, **eval(f"dict({text})")) for text in quoted(raised.value)]
    assert [result.attrs["provenance"] for result in picked] == made

    command = ("export", people.location, tmp_path / "out.nc", "--result", name)
    choices = quoted(cli(*command)[2])
    for flags, provenance in zip(choices, made, strict=True):
        assert cli(*command, *shlex.split(flags))[0] == 0, flags
        with xr.open_dataset(tmp_path / "out.nc") as written:
            assert written.attrs["provenance"] == provenance, flags
    step = ["--of", TEST["of"]] if name == "group-test" else []
    assert quoted(cli(*command, *step, "--window-s", 3)[2]) == choices

    assert quoted(cli("rm", people.location, "--result", name)[2]) == choices
    before = result_sets(people._store, name)
    assert cli("rm", people.location, "--result", name, *shlex.split(choices[2]))[0] == 0
    assert result_sets(people._store, name) == before[:2] + before[3:]


def test_the_advice_for_a_stale_result_computes_that_result(people, cli, tmp_path):
    flags = ("--window-s", "1", "--clean", "highpass=2")
    cli("analyze", people.location, "band-power", *flags, "--workers", 1)
    people.annotate("0-open", rename_channels="Cz=central")
    export = ("export", people.location, tmp_path / "t.csv", "--result", "band-power")
    advice = "ephyslake analyze LAKE band-power --clean highpass=2 --window-s 1"
    assert quoted(cli(*export)[2]) == quoted(cli(*export, "--recording", "0-open")[2]) == [advice]
    people.run("band-power")  # another set is current, and lacks nothing
    assert warned(people.results, "band-power", clean=None) == ""
    assert quoted(cli(*export, "--recording", "0-open", *flags)[2]) == [advice]
    assert cli(*shlex.split(advice.replace("LAKE", shlex.quote(people.location)))[1:])[0] == 0
    assert cli(*export, *flags)[::2] == (0, "")


def test_a_recording_that_failed_is_named_wherever_its_set_is_read(people, cli, tmp_path):
    people.ingest(resting("short", False, 1, ["Cz", "O1"]), set={"subject": 1, "eyes": "open"})
    with pytest.raises(ephyslake.BatchError):
        people.run("group-test", **TEST)
    people.run("band-power", window_s=0.5, where="subject == 0")
    for name in ("t.csv", "t.zarr", "t.svg"):
        status, _, error = cli("export", people.location, "band-power", tmp_path / name, "--window-s", 2)
        assert status == 0 and "lacks short, which failed" in error
    with pytest.warns(EphyslakeWarning, match="lacks short, which failed"):
        people.results("group-test")
    assert warned(people.results, "band-power", window_s=0.5) == ""
    assert warned(people.results, "band-power", window_s=2, where="subject == 0") == ""

    people._store.remove("short")
    people.ingest(resting("short", False, 4, ["Cz", "O1"]))
    people.run("band-power")
    assert warned(people.results, "band-power", window_s=2) == ""


def test_a_recording_that_is_skipped_is_no_failure(people, monkeypatch):
    monkeypatch.setattr(lookup, "_own", {})

    @ephyslake.analysis("picky", columns=["eyes"])
    def picky(recording):
        if recording.metadata["eyes"] == "shut":
            raise ValueError("no such eyes")
        if recording.metadata["eyes"] == "open":
            raise ephyslake.Skip("open", "the eyes are open")
        return xr.Dataset({"one": ((), 1.0, {"units": "1"})})

    people.annotate("0-open", set={"eyes": "shut"})
    with pytest.raises(ephyslake.BatchError):
        people.run(picky)
    assert "lacks 0-open, which failed" in warned(people.results, "picky")
    people.annotate("0-open", set={"eyes": "open"})
    people.run(picky)
    assert warned(people.results, "picky") == warned(people.results, "picky", where="subject < 2") == ""


def test_the_share_left_out_is_of_all_the_recordings(people, cli, monkeypatch):
    marks = pd.DataFrame({"onset": [0.0], "duration": [1.0], "label": ["bad"]})
    people._store.annotate("0-open", attachments={"events": marks})
    with monkeypatch.context() as earlier:
        earlier.setattr(findings, "_WORDING", 1)
        earlier.setattr(findings, "finding_of", lambda result: "the old sentence")
        assert "the old sentence" in cli("analyze", people.location, "band-power")[1]
    said = cli("analyze", people.location, "band-power")[1]
    assert "in 1 of 6 recordings: 1 of 24 s (4.2% of the time of all 6)." in said
