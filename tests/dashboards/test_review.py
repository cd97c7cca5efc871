"""Marking, the list of events, cleaning and quality in the viewer, without a browser."""

import numpy as np
import pandas as pd
import pytest
from support.cohort import resting

from ephyslake.dashboards.traces.marks import EVENTS, Mark, MarkBook
from ephyslake.dashboards.traces.review import Review
from ephyslake.flows.results.stored import result_sets
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import UsageError


@pytest.fixture
def store(lake):
    lake.ingest(resting("rest", True))
    return lake._store


def reviewing(store, **more):
    return Review(store, store.recording("rest"), **more)


def drawn(review, name):
    return review.viewer.canvas.sources[name].data


def spans(store):
    return store.recording("rest").bad_spans.to_numpy().tolist()


def test_each_change_is_a_version_and_undoing_all_makes_results_current_again(lake, store):
    lake.run("band-power")
    review = reviewing(store)
    review.change(None, Mark(2, 3, "BAD_manual"))
    review.change(review.list.selected, Mark(2, 4, "BAD_pop", "Cz"))
    assert spans(store) == [[2, 4, "BAD_pop", "Cz"]] and not result_sets(store)
    assert (drawn(review, "spans")["top"], drawn(review, "spans")["right"]) == ([-4.5], [6])
    review.change(review.list.selected, Mark(2, 4, "yawn"))
    assert spans(store) == [] and drawn(review, "events")["label"] == ["yawn"]
    review.obey("delete")
    review.viewer.mark("C3", True)
    assert store.recording("rest").events.empty
    assert [value is None for _, value in store.history("rest", "bad_spans")] == [False, False, True]

    for _ in range(3):
        review.undo()
    assert spans(store) == [[2, 4, "BAD_pop", "Cz"]] and review.viewer.bad == []
    review.undo()
    review.undo()
    assert review.undo_button.disabled and store.find("rest").fingerprint("marks") is None
    assert [found.name for found in result_sets(store)] == ["band-power"]


def test_editing_an_event_keeps_its_other_columns_and_undo_restores_the_very_table(store):
    events = pd.DataFrame({"onset": [9, 1], "duration": [None, 0], "label": ["go", "stop"], "rt": [3, 4]})
    before = store.annotate("rest", attachments={"events": events}).fingerprint("attachment:events")
    book = MarkBook(store, "rest")
    _, undo_edit = book.change(Mark(9, 0, "go", "", EVENTS), Mark(8, 1, "bad go"))
    _, undo_add = book.change(None, Mark(5, 0, "blink", "Fp1"))
    assert store.recording("rest").events["rt"].fillna(-1).tolist() == [4, -1, 3]
    assert spans(store) == [[8, 1, "bad go", ""]]
    undo_add()
    undo_edit()
    assert store.find("rest").fingerprint("attachment:events") == before


def test_two_reviewers_keep_each_others_marks(store):
    ann, bob = reviewing(store), reviewing(store)
    ann.change(None, Mark(1, 1, "BAD_ann"))
    bob.change(None, Mark(5, 1, "BAD_bob"))
    ann.undo()
    assert spans(store) == [[5, 1, "BAD_bob", ""]]
    ann.change(ann.list.marks[0], None)
    bob.change(bob.list.selected, Mark(5, 2, "BAD_bob"))
    assert "meanwhile" in bob.problem.object and spans(store) == []


@pytest.mark.parametrize(
    "mark", [Mark(1, -1, "BAD"), Mark(np.nan, 1, "BAD"), Mark(1, 1, " "), Mark(99, 1, "BAD")]
)
def test_a_mark_that_cannot_be_is_refused(store, mark):
    review = reviewing(store)
    review.change(None, mark)
    assert "not saved" in review.problem.object and len(store.versions("rest")) == 1


def test_a_read_only_lake_refuses_every_change(store):
    mark, _ = MarkBook(store, "rest").change(None, Mark(1, 1, "BAD"))
    book = MarkBook(LakeStore.open(store.location, read_only=True), "rest")
    for old, new in ((None, Mark(3, 0, "go")), (mark, Mark(1, 2, "BAD")), (mark, None)):
        with pytest.raises(UsageError, match="read-only"):
            book.change(old, new)


def test_next_and_previous_visit_each_event_of_a_label(store):
    onsets = np.arange(600) / 10
    events = pd.DataFrame({"onset": onsets, "duration": 0.0, "label": np.where(onsets % 25, "tap", "cue")})
    store.annotate("rest", attachments={"events": events})
    review = reviewing(store)
    assert len(review.list.rows.options) < 300
    review.list.kind.value, seen = "cue", []
    for command in ["later"] * 4 + ["earlier"]:
        review.obey(command)
        seen.append((review.list.selected.onset, review.viewer.start))
    assert seen == [(0, 0), (25, 20), (50, 45), (50, 45), (25, 20)]


def test_a_scored_night_pages_by_its_epochs(store):
    stages = pd.DataFrame({"onset": [-7.0, 23.0, 53.0], "duration": 30.0, "stage": ["W", "N2", "N3"]})
    store.annotate("rest", attachments={"stages": stages})
    viewer = reviewing(store, span=30).viewer
    viewer.obey("forward")
    assert viewer.start == 23
    viewer.param.update(start=40, span=4)
    viewer.obey("epoch")
    assert (viewer.start, viewer.span) == (23, 30)


def test_the_traces_are_the_cleaned_signal_and_follow_a_bad_channel(lake, store, monkeypatch):
    review = reviewing(store, clean="reference=average")
    review.viewer.mark("O1", True)
    recorded = lake.recording("rest").signal()[:, :1281]
    expected = 1e6 * (recorded.sel(channel="Fp1") - recorded.drop_sel(channel="O1").mean("channel"))
    lanes = drawn(review, "lanes")
    np.testing.assert_allclose(lanes["centre"][0] + lanes["stored"][0], expected, atol=1e-3)

    review.menus.preset.value, review.menus.montage.value = "sleep", "bipolar"
    assert review.clean.value == "sleep,reference=bipolar"
    assert review.viewer.remarks()["P3-O1"] == "bad"
    monkeypatch.setattr("ephyslake.dashboards.traces.viewer.MOST_FILTERED", 1000)
    review.viewer.span = 60
    assert "as recorded" in review.viewer.message.object and drawn(review, "lanes")["name"][0] == "Fp1"


def test_what_quality_found_shows_and_outlasts_a_new_mark(lake):
    signal = resting("rest", False)
    signal[2] = 0
    signal[:, 512:768] *= 20
    lake.ingest(signal)
    assert "no result" in reviewing(lake._store).summary.object
    lake.run("quality")
    review = reviewing(lake._store)
    assert review.viewer.remarks()["F3"] == "flat"
    review.list.select(review.list.at(5, "Cz"))
    review.list.save.clicks += 1
    ((onset, duration, *_),) = spans(lake._store)
    assert onset <= 4 and 6 <= onset + duration < 8
    again = reviewing(lake._store)
    assert "before the latest changes" in again.summary.object and again.viewer.faults["F3"] == "flat"
