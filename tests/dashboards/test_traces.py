import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.recordings import in_memory, silent

from ephyslake.dashboards.traces.lines import BINS, Filters, read_lines
from ephyslake.dashboards.traces.marks import bad_channel_saver
from ephyslake.dashboards.traces.viewer import TraceViewer
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import Channel


def microvolts(*rows, sfreq=100.0, lengths=None, onsets=(0.0,), **attachments):
    channels = [Channel(label=f"E{number}", unit="uV") for number in range(len(rows))]
    return in_memory(channels, [(sfreq, np.array(rows, float), lengths)], onsets, **attachments)


def drawn(viewer, name):
    return viewer.canvas.sources[name].data


def test_a_one_sample_spike_shows_at_full_zoom_out_without_reading_samples(lake, monkeypatch):
    samples = np.zeros((1, 2_000_000), np.float32)
    samples[0, 1_234_567] = 4e-4
    lake.ingest(
        xr.DataArray(samples, dims=("channel", "time"), name="long", attrs={"sfreq": 100, "units": "V"})
    )
    recording = lake.recording("long")
    monkeypatch.delattr(Signal, "counts")
    line = read_lines(recording, ["1"], 0, 20_000, Filters())["1"]
    assert len(line.values) <= 2 * BINS
    assert line.values.max() == pytest.approx(4e-4)
    assert line.times[line.values.argmax()] == pytest.approx(12_345.67, abs=2 * 20_000 / BINS)


def test_zoomed_out_traces_keep_to_their_lanes_so_that_a_spike_stands_out():
    noise = np.random.default_rng(0).normal(0, 20, (2, 1_000_000))
    noise[1, 500_000] = 400
    quiet, spiked = drawn(TraceViewer(microvolts(*noise), span=1e4), "traces")["ys"]
    assert np.quantile(np.abs(quiet), 0.99) < 0.5 < spiked.max() + 1


def test_the_scale_bar_is_true_at_any_gain():
    square = np.tile([1000.0, 1080.0], 500)
    viewer = TraceViewer(microvolts(square))
    for viewer.gain in (1, 7):
        bars = drawn(viewer, "bars")
        size, unit = bars["text"][0].split()
        lanes_per_microvolt = (bars["top"][0] - bars["bottom"][0]) / float(size)
        assert unit == "µV" and np.ptp(drawn(viewer, "traces")["ys"][0]) == pytest.approx(
            80 * lanes_per_microvolt
        )


def test_channels_keep_their_own_rate_and_unit():
    channels = [Channel(label="Cz", unit="uV"), Channel(label="Temp", unit="degC", type="misc", stream=1)]
    streams = [(100.0, np.sin(np.arange(2000.0))[None], None), (1.0, 36 + np.arange(20.0)[None] / 10, None)]
    viewer = TraceViewer(in_memory(channels, streams))
    assert [len(times) for times in drawn(viewer, "traces")["xs"]] == [1001, 11]
    assert drawn(viewer, "lanes")["unit"] == ["µV", "degC"] and len(drawn(viewer, "bars")["text"]) == 2


def test_neither_line_nor_filter_crosses_a_gap():
    recording = microvolts(np.repeat([0.0, 500.0], 400), lengths=(400, 400), onsets=(0.0, 6.0))
    line = read_lines(recording, ["E0"], 0, 10, Filters(highpass=1))["E0"]
    assert line.times[np.isnan(line.values)] == pytest.approx([3.99])
    assert np.nanmax(np.abs(line.values)) < 1e-12
    assert not TraceViewer(recording, start=4.5, span=1, highpass=1).message.visible


def test_filters_take_out_what_they_name_and_keep_the_phase():
    time = np.arange(30_000) / 500
    wanted = np.sin(2 * np.pi * 8 * time)
    mixed = (
        wanted
        + 5 * np.sin(2 * np.pi * 0.05 * time)
        + np.sin(2 * np.pi * 50 * time)
        + np.sin(2 * np.pi * 200 * time)
    )
    line = read_lines(microvolts(mixed, sfreq=500.0), ["E0"], 20, 24, Filters(1, 80, 50))["E0"]
    np.testing.assert_allclose(line.values * 1e6, np.sin(2 * np.pi * 8 * line.times), atol=0.01)


def test_a_window_too_long_to_filter_says_so():
    assert "unfiltered" in TraceViewer(silent(seconds=40_000), span=40_000, lowpass=30).message.object


def test_paging_stays_inside_the_recording():
    viewer = TraceViewer(silent(25, names="abcde"), rows=2, start=-5)
    for command in ["forward", "next"] * 4:
        viewer.obey(command)
    assert (viewer.start, viewer.shown) == (15, ["e"])
    viewer.channels = ["d", "absent", "a"]
    assert drawn(viewer, "lanes")["name"] == ["d", "a"]


def test_missing_values_and_many_events_are_drawn_within_bounds():
    events = pd.DataFrame({"onset": np.arange(20_000) / 2000, "duration": 0.0, "label": "tap"})
    viewer = TraceViewer(microvolts(np.full(1000, np.nan), np.full(1000, np.inf), events=events), notch=10)
    assert not viewer.message.visible and 100 < len(drawn(viewer, "events")["start"]) <= BINS


def test_highlights_colour_just_their_samples():
    viewer = TraceViewer(microvolts(np.ones(1000)), highlight=lambda *window: [(0.07, 0.1), (2.0, 2.01)])
    assert np.flatnonzero(np.isfinite(drawn(viewer, "highlights")["ys"][0])).tolist() == [7, 8, 9, 200]


def test_two_people_marking_at_once_keep_both_marks(lake):
    lake.ingest(silent().signal().rename("night"))
    viewers = [
        TraceViewer(lake.recording("night"), save_bad=bad_channel_saver(lake._store, "night")) for _ in "ab"
    ]
    viewers[0].mark("C3", True)
    viewers[1].mark("C4", True)
    assert lake.recording("night").bad_channels == ["C3", "C4"]
    assert bad_channel_saver(LakeStore.open(lake.location, read_only=True), "night") is None
