import pytest
from bokeh.models import Legend
from playwright.sync_api import expect
from support.browser import served
from support.figures import drawn_texts

import ephyslake
from ephyslake.dashboards.parts.render import to_bokeh
from ephyslake.dashboards.results.event_regression import align_clocks, event_regression, group_clusters, ica
from ephyslake.demo.event_regression import participant, write_participant

TM1 = "Clusters of tm1, the interval since the previous event"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("taps")
    for number in range(5):
        write_participant(folder / "raw" / f"DS{number}", f"rec{number}", participant(number, n_taps=50))
    lake = ephyslake.open_lake(folder / "lake", create=True)
    lake.ingest(folder / "raw")
    lake.run("group-clusters", null="sign-flip", resamples=100, alpha=0.5, forming_alpha=0.2)
    return lake


@pytest.mark.parametrize("recording", [None, "rec1"])
@pytest.mark.parametrize(
    ("module", "name"), [(align_clocks, "align-clocks"), (ica, "ica"), (event_regression, "event-regression")]
)
def test_figures_draw(study, module, name, recording):
    figures = module.figures(study.results(name, recording=recording))
    assert figures and all(len(texts) > 2 for texts in drawn_texts(figures).values())


def test_the_cluster_panel_names_each_p_or_says_that_there_is_none(study):
    result = study.results("group-clusters")
    panel = to_bokeh(group_clusters.figures(result)[TM1])
    labels = [item.label.value for item in panel.select_one(Legend).items]
    p_values = result.cluster_p_value.values[
        result.cluster_significant & (result.cluster_coefficient == "tm1")
    ]
    assert len(labels) == len(p_values) > 0 and f"p = {p_values.min():.3g}" in labels[0]
    empty = group_clusters.figures(result.assign(cluster_number=0 * result.cluster_number))
    assert empty[TM1].Text.I.text == "Nothing was significant"


def test_a_choice_made_in_the_browser_is_used(study):
    view = {"page": "results", "analysis": "ica", "recording": "rec1", "tab": "Choose components"}
    with served(study.location, **view) as page:
        page.get_by_role("button", name="Next").click()
        expect(page.get_by_text("Component 2 is")).to_be_visible()
        page.get_by_role("checkbox").nth(1).check()
        expect(page.get_by_label("Brain components")).to_have_value("2")
        page.get_by_role("button", name="Save choice").click()
        expect(page.get_by_text("Saved components 1, 2")).to_be_visible()
    assert study.run("event-regression", recording="rec1").components == "1, 2"


def test_the_page_refuses_a_bad_number_and_a_read_only_lake(study):
    result = study.results("ica", recording="rec2")
    review = ica.Review(study._store, result, read_only=False)
    review.lists[0].value = "2, 99"
    review.button.clicks += 1
    assert "component 99 is out of range" in review.message.object
    assert study.recording("rec2").attachment("components") is None
    assert ica.Review(study._store, result, read_only=True).button.disabled
