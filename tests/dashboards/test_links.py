"""People keep links, so the pages and the keys of their URLs are promised. Add to these; never take away."""

import re
from pathlib import Path

import panel as pn
import pytest
from support.cohort import cohort_lake

from ephyslake.dashboards.app import App
from ephyslake.dashboards.pages.link import Link
from ephyslake.flows.results.stored import result_sets

KEYS = {
    "cohort": "where sort order",
    "recording": "recording start span channel first rows gain highpass lowpass notch clean",
    "results": "analysis set where recording group_by channel tab table",
    "run": "analysis where p.NAME",
}
MANUAL = Path(__file__).parents[2] / "docs" / "dashboard.md"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    lake = cohort_lake(tmp_path_factory.mktemp("links") / "lake")
    for window_s in (2, 4):
        lake.run("band-power", window_s=window_s)
    return lake._store


def link_of(**view):
    return Link({key: value if isinstance(value, list) else [str(value)] for key, value in view.items()})


def opened(store, page, **view):
    return App(store).pages[page](store, link_of(**view))


def values(layout):
    return {widget.label: widget.value for widget in layout.select(pn.widgets.Widget)}


def text(layout):
    return " ".join(pane.object for pane in layout.select(pn.pane.HTML))


@pytest.mark.parametrize("page", KEYS)
def test_a_page_reads_just_the_keys_that_the_manual_lists(store, page, monkeypatch):
    read, texts = set(), Link.texts
    monkeypatch.setattr(Link, "texts", lambda link, key: read.add(key) or texts(link, key))
    monkeypatch.setattr("ephyslake.dashboards.pages.results.channels_to_show", lambda result: ["O1"])
    opened(store, page, tab="Table", sort="subject")
    (row,) = re.findall(rf"^\| `{page}` \|(.*)", MANUAL.read_text("utf-8"), re.MULTILINE)
    listed = set(re.findall(r"\*\*`(.+?)`\*\*", row))
    assert {re.sub(r"^p\..*", "p.NAME", key) for key in read} == set(KEYS[page].split()) == listed
    assert list(App(store).pages) == list(KEYS)


def test_a_link_to_the_cohort(store):
    page = opened(store, "cohort", where='eyes == "open"', sort="id", order="desc")
    (table,) = page.select(pn.widgets.Tabulator)
    assert len(table.value) == 2 and table.sorters == [{"field": "id", "dir": "desc"}]


def test_a_link_to_traces(store):
    view = {
        "start": 4,
        "span": 2,
        "gain": 3,
        "highpass": 1,
        "lowpass": 30,
        "notch": 50,
        "rows": 1,
        "first": 1,
    }
    page = opened(store, "recording", recording="02-open", channel=["Cz", "O1"], **view)
    labels = ["Start (s)", "Window (s)", "Gain", "High-pass (Hz)", "Low-pass (Hz)", "Notch (Hz)", "Per page"]
    assert [values(page)[label] for label in labels] == list(view.values())[:-1]
    assert page.select(pn.widgets.Select)[0].value == "02-open"
    assert page.select(pn.pane.Bokeh)[0].object.yaxis.major_label_overrides == {0: "O1"}


def test_a_link_to_results(store):
    sets = {found.parameters["window_s"]: found.id for found in result_sets(store)}
    view = {"analysis": "band-power", "set": sets[4], "where": 'id != "odd"', "tab": "Table"}
    page = opened(store, "results", **view, group_by="subject", table="relative_power")
    shown = values(page)
    assert [shown[label] for label in ("Parameters", "Group by")] == [sets[4], "subject"]
    assert "relative_power" in text(page) and "psd" not in text(page) and "odd" not in text(page)
    assert values(opened(store, "results", **view, recording="02-open"))["Recording"] == "02-open"


def test_a_link_to_parameters_that_have_no_result_says_so(store):
    assert "These are others" in text(opened(store, "results", set="0123456789", tab="Table"))


def test_a_link_to_a_form(store):
    page = opened(store, "run", analysis="resting-spectrum", where='eyes == "open"', **{"p.window_s": 3})
    assert values(page)["Analysis"] == "resting-spectrum" and values(page)["window_s"] == "3"
    assert "on 2 recordings" in text(page)
