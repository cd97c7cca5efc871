"""The Run form and the cohort table, without a browser."""

import numpy as np
import panel as pn
import pytest
import xarray as xr
from support.cohort import MARKUP, cohort_lake

from ephyslake.dashboards.app import App
from ephyslake.dashboards.pages.link import Link
from ephyslake.dashboards.pages.widgets import replace
from ephyslake.dashboards.parts.series import lines_shown, named_lines
from ephyslake.flows.analysis.lookup import available, chain_parameters, is_built_in
from ephyslake.flows.analysis.main_fields import MAIN_FIELDS, field_groups


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return cohort_lake(tmp_path_factory.mktemp("pages") / "lake")._store


def opened(store, page, **view):
    link = Link({key: [value] for key, value in view.items()})
    return App(store).pages[page](store, link), link


def widget(page, name):
    return next(one for one in page.select(pn.widgets.Widget) if name in (one.label, *one.css_classes))


def test_every_form_shows_a_few_fields_first_and_loses_none():
    for name in filter(is_built_in, available()):
        fields = chain_parameters(name)
        groups = field_groups(name, {}, fields)
        assert sorted(field for group in groups.values() for field in group) == sorted(fields)
        assert set(MAIN_FIELDS.get(name, "").split()) <= set(groups[""]) and len(groups[""]) <= 7


def test_a_form_folds_by_step_and_offers_the_recordings_own_words(store):
    page, link = opened(store, "run", analysis="group-clusters", **{"p.highpass": "2"})
    assert page.select(pn.FlexBox)[0][0][0].label == "events"
    (unfolded,) = [card for card in page.select(pn.Card) if not card.collapsed]
    assert "preprocess" in unfolded.header.object
    assert widget(page, "offer-events").values == ["", MARKUP]
    for name in ("Cz", "O1", "Cz"):
        widget(page, "offer-channels").value = name
    assert link.text("p.channels") == "Cz, O1"
    widget(page, "Where").value = 'eyes == "open"'
    assert not widget(page, "offer-events").visible


def test_the_cleaning_menus_write_the_recipe_and_keep_what_was_typed(store):
    page, link = opened(store, "run", **{"p.clean": "erp,reference=M1,M2,lowpass=20"})
    assert [widget(page, label).value for label in ("Cleaning", "Montage")] == ["erp", "M1+M2"]
    widget(page, "Cleaning").value = "rest"
    assert link.text("p.clean") == "rest,lowpass=20,reference=M1+M2"


def test_the_cohort_table_has_the_metadata_next_to_the_id(store):
    (table,) = opened(store, "cohort")[0].select(pn.widgets.Tabulator)
    titles = [table.titles[field] for field in table.value.columns]
    assert titles[0] == "id" and set(titles[1:3]) == {"subject", "eyes"}
    assert titles[-2:] == ["results", "source"]


def test_the_old_content_is_gone_before_the_new_is_made():
    place = pn.Column("old")
    replace(place, lambda: pn.pane.Str(place[0].object))
    assert place[0].object == "Loading…" and isinstance(place[0], pn.pane.Str)


def test_of_a_thousand_lines_some_are_drawn_whole_and_the_odd_one_is_among_them():
    rows = np.random.default_rng(0).normal(size=(1024, 200))
    rows[777, 50] = 30
    values = xr.DataArray(rows, {"channel": np.arange(1024), "time": np.arange(200)})
    paths = {path["channel"]: path["value"] for path in named_lines(values, "time", "channel").data}
    assert len(paths) == 128 and lines_shown(values, "channel") == "128 of 1,024 channels"
    np.testing.assert_allclose(paths["777"], rows[777], rtol=1e-6)
