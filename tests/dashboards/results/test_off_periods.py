import asyncio

import numpy as np
import panel as pn
import pytest
from playwright.sync_api import expect
from scipy import stats
from support.browser import served, wait_until_drawn
from support.multiunit import MIXTURE, ingest, mask, periods

import ephyslake
from ephyslake.analyses import curate_off_periods
from ephyslake.analyses.signal.runs import clip_runs
from ephyslake.analyses.workflows.off_periods.simulate import simulate
from ephyslake.dashboards.parts.render import to_bokeh
from ephyslake.dashboards.results import figures_of, pages_of
from ephyslake.dashboards.results.off_periods import off_periods, statistics
from ephyslake.dashboards.results.off_periods.clusters import ellipse
from ephyslake.dashboards.results.off_periods.draft import Draft
from ephyslake.dashboards.results.off_periods.preview import Preview
from ephyslake.dashboards.results.off_periods.review import Review
from ephyslake.dashboards.results.off_periods.scroll import ALL, Scroll
from ephyslake.store.errors import EphyslakeWarning

RED_POINTS = """() => Bokeh.documents[0].get_model_by_name("highlights").data.ys
    .reduce((count, ys) => count + Array.from(ys).filter(Number.isFinite).length, 0)"""


@pytest.fixture(scope="module")
def mouse():
    return simulate((0, 1), duration_s=400)


@pytest.fixture
def result(mouse, tmp_path, lake):
    ingest(lake, tmp_path, mouse, lfp=True)
    return lake.run("off-periods", recording="mua", mixture=MIXTURE, lfp="lfp", filter_lfp=True)


def test_a_slider_is_moved_and_stored_and_the_lake_has_the_changed_periods(lake, result):
    original = periods(result)
    with served(lake.location, page="results", analysis="off-periods", recording="mua", tab="Scroll") as page:
        expect(page.locator(".off-state")).to_contain_text("NREM")
        before = page.evaluate(RED_POINTS)
        track = page.locator(".min_duration_ms .noUi-base")
        box = track.bounding_box()
        page.locator(".min_duration_ms .noUi-handle").hover()
        page.mouse.down()
        page.mouse.move(box["x"] + 0.8 * box["width"], box["y"])
        page.mouse.up()
        expect(page.get_by_text("not stored")).to_be_visible()
        page.wait_for_function(f"() => ({RED_POINTS})() < {before}")
        page.get_by_role("button", name="Store", exact=True).click()
        expect(page.get_by_text("Stored. The lake now has")).to_be_visible()

        stored = ephyslake.open_lake(lake.location).results("off-periods", recording="mua")
        shortest = stored["min_duration_ms"].values[0]
        assert 190 <= shortest <= 210
        kept = original[np.diff(original)[:, 0] > shortest * 0.498]
        assert 0 < len(kept) < len(original)
        np.testing.assert_array_equal(periods(stored), kept)

        page.reload()
        wait_until_drawn(page)
        expect(page.locator(".min_duration_ms input")).to_have_value(f"{shortest:g}")
        expect(page.get_by_text(f"{len(kept)} adjusted")).to_be_visible()
        page.get_by_label("Top panel").select_option("Average LFP")
        page.wait_for_function(
            "() => Bokeh.documents[0].get_model_by_name('onset-average').data.ys.length == 10"
        )
        page.get_by_role("button", name="Statistics").click()
        expect(page.get_by_role("button", name="Both")).to_be_visible()


def test_sliders_act_on_one_channel_and_discard_goes_back(lake, result):
    page = Scroll(Review(lake._store, result, read_only=False))
    page.panel()
    page.scope.value = "Ch2"
    page.sliders[1].value = 130
    expected = curate_off_periods(
        result,
        lfp=lake.recording("lfp").signal(),
        filter_lfp=True,
        thresholds={"Ch2": {"min_duration_ms": 130}},
    )
    drawn = page.viewer.canvas.sources["highlights"].data
    for row, name in enumerate(["Ch1", "Ch2"]):
        red = np.unique(np.round(drawn["xs"][row][np.isfinite(drawn["ys"][row])] * 498))
        off = np.flatnonzero(mask(periods(expected, name), 244 * 498)[240 * 498 :]) + 240 * 498
        np.testing.assert_array_equal(red[(red >= 240 * 498) & (red < 244 * 498)], off)
        assert len(off) > 64
    counts = page.histograms[0].source.data
    assert counts["Original"][:65].max() >= 1 > counts["Adjusted"][:65].max()  # 130 ms are 64.7 samples
    np.testing.assert_array_equal(counts["Original"][65:], counts["Adjusted"][65:])
    longer = (np.diff(periods(expected, "Ch2")) > 0.2 * 498).sum()
    assert page.histograms[0].longer.text == f"{longer} longer"
    page.top.value = "Average LFP"
    np.testing.assert_allclose(page.average.source.data["ys"], expected["onset_lfp"][1], atol=1e-3)

    page.scope.value = ALL
    assert page.question.visible and page.draft.thresholds == {"Ch1": (0, 0), "Ch2": (0, 130)}
    page.reset(page.draft.stored)
    assert page.sliders[1].value == 0 and not page.question.visible
    assert len(page.draft.adjusted("Ch2")) == result["n_periods"][1]
    assert lake._store.history("mua", "off_thresholds") == []


@pytest.mark.parametrize("pair", [(0, 0), (400, 0), (1500, 6000), (900, 2500)])
def test_a_window_shows_the_periods_of_the_whole_recording(result, pair):
    draft = Draft(result)
    draft.thresholds["Ch1"] = pair
    whole = draft.adjusted("Ch1")
    assert len(whole)
    for start in range(2, 396):
        expected = clip_runs(whole, (start - 1) * 498, (start + 2) * 498)
        np.testing.assert_allclose(draft.intervals("Ch1", start, start + 1), expected / 498)


def test_a_previewed_k_is_kept(mouse, tmp_path, lake):
    ingest(lake, tmp_path, mouse)
    page = Preview(
        Review(lake._store, lake.run("off-mixtures", recording="mua", components=2, channels="Ch2"), False)
    )
    page.k.value = 3
    asyncio.run(page.recluster())
    assert page.keep.label == "Keep K = 3"
    asyncio.run(page.keep_k())
    assert lake.results("off-mixtures", recording="mua", components=None)["n_components"].item() == 3


def test_typed_scales_change_the_traces(lake, result):
    page = Scroll(Review(lake._store, result, read_only=False))
    boxes = {box.label: box for box in page.panel().select(pn.widgets.FloatInput)}
    sources = page.viewer.canvas.sources

    def swing(name):
        ys = sources[name].data["ys"][0]
        return np.nanmax(ys) - np.nanmin(ys)

    for label, name in (("MUA ± (µV)", "traces"), ("LFP ± (µV)", "overlay")):
        boxes[label].value *= 2
        before = swing(name)
        boxes[label].value *= 2
        assert swing(name) == pytest.approx(before / 2, rel=1e-3)


def test_the_statistics_page_shows_the_mahalanobis_distance_where_there_is_one(result):
    assert (
        "needs two more channels"
        in statistics.statistic_plot(result, "Mahalanobis distance", ["Original"]).text
    )
    squared = result.assign(mahalanobis_original=("electrode", [4.0, 9.0]))
    assert statistics.statistic_plot(squared, "Mahalanobis distance", ["Original"]).get(0)["y"].tolist() == [
        2,
        3,
    ]


def test_an_ellipse_holds_99_percent():
    mean, covariance = np.array([20.0, 18.0]), np.array([[2.0, 2.0], [2.0, 3.5]])
    offsets = ellipse(mean, covariance) - mean[:, None]
    np.testing.assert_allclose(
        stats.chi2.cdf((offsets * np.linalg.solve(covariance, offsets)).sum(0), 2), 0.99
    )


def test_every_figure_draws_also_when_curation_leaves_nothing(lake, result):
    empty = lake.run("off-periods", recording="mua", mixture=MIXTURE, lfp="lfp", min_duration_ms=9999)
    for name in statistics.available(empty):
        assert to_bokeh(statistics.statistic_plot(empty, name, ["Original", "Adjusted"])).renderers
    several = lake.results("off-periods", where='id == "mua"', filter_lfp=True)
    shown = [figures_of(one) for one in (empty, several, lake.results("off-detect", where='id == "mua"'))]
    shown.append(off_periods.figures(several))  # as a stack
    assert [len([to_bokeh(figure) for figure in figures.values()]) for figures in shown] == [4, 4, 1, 2]


def test_an_imported_study_is_curated_without_its_samples(tmp_path, lake, result):
    lake.export(tmp_path / "study.mat", result="off-periods", recording="mua")
    lake.ingest(tmp_path / "study.mat")
    with pytest.warns(EphyslakeWarning, match="no state"):
        imported = lake.run("off-periods", recording="study")
    assert [page().get_root() is not None for page in pages_of(lake._store, imported).values()] == [
        True,
        True,
    ]
    assert len([to_bokeh(figure) for figure in figures_of(imported).values()]) == 2
    page = Scroll(Review(lake._store, imported, read_only=False))
    page.sliders[0].value = 400
    asyncio.run(page.store())
    assert lake.results("off-periods", recording="study").sizes["period"] < imported.sizes["period"]
