import numpy as np
import pytest
from bokeh.models import GlyphRenderer
from playwright.sync_api import expect
from support.browser import served, visit
from support.figures import drawn_texts
from support.files import write_mat

import ephyslake
from ephyslake.analyses import fit_corticothalamic
from ephyslake.analyses.workflows.corticothalamic_fit.simulate import (
    FREQUENCIES,
    WAKE,
    simulate_night,
    simulate_spectrum,
)
from ephyslake.dashboards.parts.render import to_bokeh
from ephyslake.dashboards.results.corticothalamic_fit import (
    corticothalamic_fit,
    fit_pages,
    sleep_spectra,
    state_space,
)
from ephyslake.dashboards.results.corticothalamic_fit.review import Review

TITLED = "text => [...Bokeh.documents[0].all_models].some(m => m.type == 'Title' && m.text.includes(text))"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sleep")
    signal = simulate_night(["W"] * 4 + ["N2"] * 4, channels=["Fz", "Cz", "O1"])[0].astype(float)
    signal[:, 128 * 55 : 128 * 95] = np.nan
    signal[1, 128 * 150 : 128 * 152] *= 30
    variables = {
        "t": np.arange(signal.sizes["time"]) / 128,
        "data": signal.values.T,
        "colheaders": ["Fz", "Cz", "O1"],
    }
    write_mat(folder / "night.mat", variables | {"epoch_score": list("WWWW2222")})
    write_mat(
        folder / "one.mat", {"f": FREQUENCIES, "P": simulate_spectrum(WAKE).values, "electrodes": ["Pz"]}
    )
    lake = ephyslake.open_lake(folder / "lake", create=True)
    lake.ingest(folder / "night.mat", folder / "one.mat")
    lake.run("corticothalamic-fit", n_samples=500)
    return lake


@pytest.mark.parametrize("recording", ["night", "one", None])
@pytest.mark.parametrize(
    ("name", "module"), [("sleep-spectra", sleep_spectra), ("corticothalamic-fit", corticothalamic_fit)]
)
def test_every_figure_holds_data(study, name, module, recording):
    figures = module.figures(study.results(name, recording=recording))
    assert figures
    for title, figure in figures.items():
        renderers = to_bokeh(figure).select({"type": GlyphRenderer})
        assert any(renderer.data_source.length for renderer in renderers), title


def test_a_plain_fit_is_drawn_with_its_chains():
    fit = fit_corticothalamic(simulate_spectrum(WAKE), n_samples=400, n_chains=2, hold={"t0": 0.085})
    texts = drawn_texts(corticothalamic_fit.figures(fit))
    assert sum("samples" in title or "Chains" in title for title in texts) == 2
    assert {"data", "fit"} <= set(texts["Fit over data"])


def test_the_cursor_shows_its_block_and_limits_are_previewed(study):
    result = study.results("sleep-spectra", recording="night")
    review = Review(result, study._store.recording("night"))
    review.time.value = 140
    np.testing.assert_allclose(review.block.data["power"], result["s"].sel(time=140, channel="Cz"), rtol=1e-6)
    assert review.trace.start == 140 and review._shade("Cz", 140, 170).tolist() == [[147, 155]]
    review.channel.value = "O1"
    assert review.trace.shown == ["O1"]
    np.testing.assert_array_equal(
        review.night.masks["amplitude"], result["rejected"].sel(channel="O1", rule="amplitude")
    )
    review.limits["amplitude_sd"].value = 0.5
    assert review.night.masks["amplitude"].sum() > 20 and "--amplitude-sd 0.5" in review.note.object


def test_the_pages_follow_their_controls_also_where_there_is_no_fit(study):
    result = study.results("corticothalamic-fit", recording="night")
    viewer, explorer, chains = fit_pages.Viewer(result), fit_pages.Explorer(result), fit_pages.Chains(result)
    viewer.player.value, viewer.other.value = 6, "Fz"
    np.testing.assert_array_equal(
        viewer.spectrum.source.data["other"], result["fitted"].sel(channel="Fz")[6, 3:]
    )
    np.testing.assert_allclose(explorer.spectrum.source.data["other"], explorer.spectrum.source.data["fit"])
    explorer.sliders["Gesre"].value, explorer.sliders["Gese"].value = -0.01, 39.9
    assert explorer.spectrum.plot.title.text == "Unstable"
    for page in (viewer, explorer, chains):
        page.position.value = 2
    assert "too few clean windows" in viewer.spectrum.plot.title.text and len(chains.body) == 1
    whole = fit_pages.WholeTrack(result)
    for kind in state_space.STYLES:
        assert list(to_bokeh(state_space.planes(whole.track, kind)).select({"type": GlyphRenderer}))


def test_the_pages_work_in_a_browser(study):
    view = {"page": "results", "recording": "night"}
    with served(study.location, analysis="sleep-spectra", tab="Review", **view) as page:
        page.get_by_label("Amplitude limit (SD)").fill("2")
        page.keyboard.press("Enter")
        expect(page.get_by_text("--amplitude-sd 2")).to_be_visible()
        page.get_by_label("Block start (s)").fill("140")
        page.keyboard.press("Enter")
        page.wait_for_function(TITLED, arg="at 140 s")
        visit(page, analysis="corticothalamic-fit", tab="Fits", **view)
        page.locator("button.next").click()
        page.wait_for_function(TITLED, arg="at 30 s")
        visit(page, analysis="corticothalamic-fit", tab="Explorer", **view)
        page.get_by_role("slider").nth(2).press("End")
        page.wait_for_function(TITLED, arg="Outside the allowed range")
