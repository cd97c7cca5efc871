"""Keys, chains, groups and results, shown with small analyses of a lab's own."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.lab import noise

import ephyslake
from ephyslake import EphyslakeWarning, Parameters, UsageError, analysis
from ephyslake.analyses.core.declaration import Input
from ephyslake.flows.analysis import lookup
from ephyslake.store.model.arrays import array_source
from ephyslake.store.zarrio.array import StoredArray

VOLTS = {"units": "V"}
CALLS = []


class Scale(Parameters):
    factor: float = 2


class Offset(Parameters):
    offset: float = 0


@analysis("scaled")
def scaled(recording, parameters: Scale):
    source = array_source(recording.signal().compute(scheduler="synchronous"))
    return replace(
        source, channels=tuple(replace(channel, gain=parameters.factor) for channel in source.channels)
    )


@analysis("peak", inputs=["scaled"], reads=["bad_channels"])
def peak(recording, parameters: Offset, context):
    if "E0" in recording.bad_channels:
        raise ephyslake.Skip("bad_e0", "E0 is bad")
    return xr.Dataset(
        {"peak": ((), float(context.inputs["scaled"].signal().max()) + parameters.offset, VOLTS)}
    )


@analysis("peaks", inputs=["peak"], columns=["group"], group=True)
def peaks(members):
    values = [float(member.inputs["peak"].peak) for member in members]
    return xr.Dataset(
        {"peak": ("member", values, VOLTS)}, {"member": [str(m.recording.metadata["group"]) for m in members]}
    )


@analysis("fixed-peak", inputs=[Input("peak", fixed=lambda _: {"factor": 10})])
def fixed_peak(recording, parameters: Parameters, context):
    return context.inputs["peak"]


def _doubled(signal, region):
    values = signal.read(region["time"].start, region["time"].stop)
    return {"doubled": 2 * values, "scratch": values, "half": values}


@analysis("blocks")
def blocks(recording, parameters: Parameters, context):
    signal = recording.select()
    layout = dict.fromkeys(["doubled", "scratch", "half"], (("channel", "time"), "f8"))
    made = context.blockwise(
        partial(_doubled, signal), sizes={"channel": 3, "time": 1000}, blocks={"time": 301}, variables=layout
    )
    made["doubled"].attrs = made["half"].attrs = VOLTS
    return xr.Dataset({"doubled": made["doubled"], "half": made["half"].T})


@analysis("crossings", main_table="crossing")
def crossings(recording):
    signal = recording.select()
    values = signal.read(0, signal.n_samples)
    rows, samples = np.nonzero(values > 2.5e-5)
    table = {"channel": ("crossing", np.array(signal.names)[rows]), "sample": ("crossing", samples)}
    return xr.Dataset(table | {"total": ((), len(rows))})


@analysis("nosy")
def nosy(recording):
    return xr.Dataset({"n": len(recording.events)})


@analysis("resumes")
def resumes(recording, parameters: Parameters, context):
    def step(number):
        CALLS.append(number)
        if CALLS == [0, 1]:
            raise OSError(5, "Input/output error")
        return {"value": np.array(number * 10)}

    return xr.Dataset({"total": sum(context.checkpoint(str(n), partial(step, n))["value"] for n in range(3))})


@pytest.fixture(autouse=True)
def own_analyses(monkeypatch):
    monkeypatch.setattr(lookup, "_own", {})
    for declared in (scaled, peak, peaks, fixed_peak, blocks, crossings, nosy, resumes):
        lookup.register(declared)


@pytest.fixture
def two(lake):
    for seed, id in enumerate("ab"):
        lake.ingest(noise(seed), id=id, set={"group": id.upper(), "gain": seed + 3})
    return lake


def computed(lake):
    runs = lake.runs()
    last = runs[(runs.run == runs.run.iloc[-1]) & (runs.status == "computed")]
    return sorted(f"{step} {id}" for step, id in zip(last.step, last.recording, strict=True))


def test_only_what_a_change_reaches_is_computed(two):
    result = two.run("peaks")
    np.testing.assert_allclose(result.peak, [2 * noise(seed).max() for seed in (0, 1)])
    assert computed(two) == ["peak a", "peak b", "peaks (group)", "scaled a", "scaled b"]
    two.run("peaks", offset=1)
    assert computed(two) == ["peak a", "peak b", "peaks (group)"]
    two.annotate("a", set={"unread": 1})
    two.run("peaks", offset="0.0")
    assert computed(two) == [] and two.runs().code.iloc[-1] == "output_exists"
    two.annotate("a", bad=["E1"])
    two.run("peaks")
    assert computed(two) == ["peak a", "peaks (group)"]
    two.annotate("b", set={"group": "A"})
    two.run("peaks")
    assert computed(two) == ["peaks (group)"]
    two.ingest(noise(2), id="c", set={"group": "C"})
    with pytest.warns(EphyslakeWarning, match="made before c came"):
        two.results("peaks")
    two.run("peaks")
    assert computed(two) == ["peak c", "peaks (group)", "scaled c"]
    assert list(two.results("peaks").member) == ["A", "A", "C"]


def test_a_result_whose_input_changed_is_not_given(two):
    two.run("peak")
    two.annotate("a", bad=["E1"])
    with pytest.warns(EphyslakeWarning, match="left out a"):
        assert list(two.results("peak").recording) == ["b"]
    with pytest.raises(UsageError, match="what it read of a has changed"):
        two.results("peak", recording="a")


def test_a_skip_is_recorded_once_and_the_group_goes_on(two):
    two.annotate("a", bad=["E0"])
    for _ in range(2):
        with pytest.warns(EphyslakeWarning, match="goes on without a|skipped 1"):
            assert list(two.run("peaks").member) == ["B"]
    assert computed(two) == []
    assert list(two.runs().query("status == 'skipped'").code) == ["bad_e0"] * 2


def test_several_parameter_sets_must_be_told_apart(two):
    for parameters in ({}, {"window_s": 4}, {"window_s": 4, "overlap": 0}):
        two.run("band-power", **parameters)
    with pytest.raises(UsageError, match=r"3 sets.*window_s=2.0.*window_s=4.0"):
        two.results("band-power")
    assert two.results("band-power", window_s=2).sizes["frequency"] == 101
    assert json.loads(two.results("band-power", window_s=4).parameters)["overlap"] == 0.5
    provenance = json.loads(two.results("band-power", recording="b", overlap=0).provenance)
    assert (
        provenance["parameters"]["window_s"] == 4
        and provenance["software"]["ephyslake"] == ephyslake.__version__
    )


def test_templates_are_one_set_and_share_results_with_plain_values(two):
    two.run("peak", recording="a", factor=3)
    result = two.run("peak", factor="{gain}")
    assert computed(two) == ["peak b", "scaled b"]
    np.testing.assert_allclose(result.peak, [3 * noise(0).max(), 4 * noise(1).max()])
    xr.testing.assert_equal(two.results("peak", factor="{gain}"), result)
    two.annotate("b", set={"gain": "much"})
    with pytest.raises(ephyslake.BatchError, match="b: parameter factor = 'much'"):
        two.run("peak", factor="{gain}")


def test_a_step_can_fix_a_parameter_far_up_its_chain(two):
    assert two.run("fixed-peak", recording="a", factor=1).peak == pytest.approx(10 * float(noise(0).max()))


def test_a_derived_recording_reads_like_any_other(two, cli):
    two.run("scaled", factor=5)
    assert list(two.catalog().index) == ["a", "b"]
    np.testing.assert_allclose(two.recording("a@scaled").signal(), 5 * noise(0))
    derived = two.run("band-power", where="derived_by == 'scaled' and group == 'A'")
    np.testing.assert_allclose(derived.psd[0], 25 * two.run("band-power", recording="a").psd)
    two.ingest(noise(7), id="a")
    assert list(two.catalog("derived_by is not missing").index) == ["b@scaled"]
    assert cli("rm", two.location, "b")[0] == cli("gc", two.location, "--grace-hours", 0)[0] == 0
    assert len(list(Path(two.location).rglob("*.zarr"))) == 1 and cli("verify", two.location)[0] == 0


def test_blocks_write_their_own_shards_and_scratch_is_removed(two):
    result = two.run("blocks", recording="a")
    np.testing.assert_array_equal(result.doubled, 2 * noise(0))
    np.testing.assert_array_equal(result.half, noise(0).T)
    (store,) = Path(two.location).glob("results/blocks/*")
    assert sorted(path.name for path in store.iterdir()) == ["doubled", "half", "zarr.json"]
    np.testing.assert_array_equal(xr.open_zarr(store).doubled, 2 * noise(0))


def test_an_interrupted_step_resumes_from_its_checkpoints(two):
    CALLS.clear()
    with pytest.raises(ephyslake.BatchError, match="Input/output error"):
        two.run("resumes", recording="a")
    assert two.run("resumes", recording="a").total == 30 and CALLS == [0, 1, 1, 2]
    assert not list(Path(two.location).glob("checkpoints/*"))


def test_reading_what_was_not_declared_is_refused(two):
    with pytest.raises(ephyslake.BatchError, match="add 'events' to `reads`"):
        two.run("nosy")


def test_tables_are_stacked(two):
    result = two.run("crossings")
    expected = [np.nonzero(noise(seed).values > 2.5e-5) for seed in (0, 1)]
    assert list(result.recording) == ["a"] * len(expected[0][0]) + ["b"] * len(expected[1][0])
    assert list(result.total) == [len(rows) for rows, _ in expected]
    picked = result.isel(crossing=(result.group == "B") & (result.channel == "E1"))
    np.testing.assert_array_equal(picked["sample"], expected[1][1][expected[1][0] == 1])


def test_channels_are_joined_by_name_without_reading_an_array(lake, monkeypatch):
    lake.ingest(noise(0, names=["O1", "Cz", "Fz"]), id="a", set={"subject": "01"})
    lake.ingest(noise(1, width=2, names=["Fz", "Pz"], sfreq=200.0), id="b", set={"subject": "01"})
    own = {id: lake.run("band-power", recording=id).load() for id in "ab"}
    with monkeypatch.context() as patch:
        patch.setattr(StoredArray, "read", lambda *_: pytest.fail("an array was read"))
        result = lake.results("band-power")
    assert list(result.channel) == ["O1", "Cz", "Fz", "Pz"] and result.psd.chunks
    for name in ("psd", "n_windows"):
        expected = xr.concat([one[name] for one in own.values()], "recording", join="outer").sel(
            channel=result.channel
        )
        np.testing.assert_array_equal(result[name], expected)
    assert result.psd.groupby("subject").mean().shape == (1, 4, 201)


def test_frequencies_that_interleave_are_pointed_out(lake):
    lake.ingest(noise(0), id="a")
    lake.ingest(noise(1, sfreq=100.3), id="b")
    with pytest.warns(EphyslakeWarning, match="differ in their frequency steps"):
        lake.run("band-power")


def test_one_bad_recording_does_not_stop_the_rest(two, cli):
    two.ingest(noise(length=50), id="short")
    status, output, errors = cli(
        "analyze", two.location, "band-power", "--channels", "E0", "E2", "--bands", "a=1-2,b=2-9"
    )
    assert (
        status == 1
        and "2 computed, 0 reused, 0 skipped, 1 failed" in output
        and "b is the strongest" in output
    )
    assert "error: band-power short: a window of 2 s does not fit" in errors
    assert "does not fit" in two.runs().set_index("recording").query("status == 'failed'").message["short"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["band-powr"], "did you mean 'band-power'"),
        (["band-power", "--window-sec", "2"], "did you mean '--window-s'"),
        (["band-power", "--window-s", "-1"], "greater than 0"),
        (["band-power", "--window", "square"], "unknown window"),
        (["band-power", "--where", "group == 'Z'"], "no recording matches"),
        (["band-power", "--workers", "0"], "1 or more"),
    ],
)
def test_bad_usage(two, cli, words, message):
    status, _, errors = cli("analyze", two.location, *words)
    assert status == 2 and message in errors and errors.count("\n") == 1


@analysis("copy")
def copy(recording):
    return recording.signal().to_dataset()


def test_a_long_time_axis_stays_a_clock(lake):
    for seed, length in enumerate((600_000, 600_000, 140_000)):
        lake.ingest(noise(seed, width=1, length=length), id=str(seed))
    joined = lake.run(copy)
    assert joined.signal.sel(time=5000.5).isnull().values.ravel().tolist() == [False, False, True]
    for result in (
        lake.results("copy", where="id < 2").sel(recording="1"),
        lake.results("copy", recording="1"),
    ):
        assert type(result.xindexes["time"]).__name__ == "TimeIndex"
        assert result.signal.sel(time=5000.5) == noise(1, width=1, length=600_000)[0, 500_050]
