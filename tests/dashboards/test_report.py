import io
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from bokeh.embed import components
from bokeh.layouts import column
from nbclient import NotebookClient
from PIL import Image
from playwright.sync_api import expect
from support.browser import browser_page, wait_until_drawn
from support.cohort import MARKUP, cohort_lake, resting

import ephyslake
from ephyslake.dashboards import figures, report
from ephyslake.dashboards.parts.render import bokeh_scripts, to_bokeh
from ephyslake.dashboards.report.choosing import arranged
from ephyslake.flows.results.stored import result_sets

EXAMPLE = Path(__file__).parents[2] / "examples" / "cohort.ipynb"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    lake = cohort_lake(tmp_path_factory.mktemp("report") / "lake")
    lake.run("band-power", window_s=4)
    return lake


def test_the_report_opens_offline_with_one_screen_and_unfolds_the_rest(study, cli, tmp_path):
    status, output, _ = cli("report", study.location, tmp_path / "report.html", "--group-by", "eyes")
    assert status == 0 and "report.html" in output
    with browser_page() as page:
        page.context.set_offline(True)
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.locator("article .finding")).to_contain_text("5 recordings")
        assert page.locator("article img").evaluate("image => image.naturalWidth") > 400
        assert page.locator(".contents").bounding_box()["y"] < 768
        assert page.evaluate("Bokeh.documents.length") == 0
        page.locator(".contents").get_by_text("band-power").click()
        wait_until_drawn(page)
        assert page.evaluate("Bokeh.documents.length") == 4
        page.locator("summary", has_text="parameters").click()
        expect(page.get_by_role("row", name="window_s").first).to_contain_text("4")
        page.locator(".contents").get_by_text("Recordings").click()
        expect(page.get_by_role("row", name="odd")).to_contain_text(MARKUP[:40])
        assert page.locator("img[onerror]").count() == 0


def test_a_dozen_results_fit_the_first_screen_and_more_are_folded(lake, tmp_path, monkeypatch):
    lake.ingest(resting("a", True, 8))
    for overlap in range(13):
        lake.run("band-power", overlap=overlap / 20)
    monkeypatch.setattr("ephyslake.dashboards.report.sections.figures_of", lambda *_: {})  # they take long
    lake.report(tmp_path / "r.html", analysis="band-power")
    with browser_page() as page:
        page.goto((tmp_path / "r.html").as_uri())
        expect(page.locator("article:visible")).to_have_count(12)
        assert page.get_by_text("1 more result").bounding_box()["y"] < 768


def test_a_replaced_run_is_set_aside_unless_its_analysis_is_asked_for(lake, cli, tmp_path):
    lake.ingest([resting("a", True, 8), resting("b", False, 8)])
    lake.run("band-power", recording="a", window_s=1)
    lake.run("band-power", window_s=4)
    lake.run("band-power", recording="b", overlap=0)  # later, but it does not cover `a`
    lake.run("resting-spectrum", recording="a")
    plan = arranged(result_sets(lake._store), keep_all=False)
    assert [found.label for found in plan.main] == ["window 4 s", "overlap 0", "the defaults"]
    assert [found.label for found in plan.earlier] == ["window 1 s"]
    assert cli("report", lake.location, tmp_path / "r.html", "--analysis", "resting-spectrum")[0] == 0
    text = (tmp_path / "r.html").read_text("utf-8")
    assert text.count("<article>") == 1 and "band-power" not in text and "1 recording," in text
    status, _, errors = cli("report", lake.location, tmp_path / "r.html", "--analysis", "band-powr")
    assert status == 2 and "band-power" in errors


def test_a_study_rewrites_its_report_with_just_its_own_analyses(lake, cli, tmp_path):
    lake.ingest([resting("a", True, 8), resting("short", False, 2)])
    lake.run("band-power", window_s=1)
    lines = [
        "lake = 'lake'",
        "[[analysis]]",
        "name = 'band-power'",
        "window_s = 4",
        "[report]",
        "title = 'Alpha'",
    ]
    (study := tmp_path / "study.toml").write_text("\n".join(lines))
    cli("run", study, "--dry-run")
    assert not (tmp_path / "report.html").exists()
    assert cli("run", study)[0] == 1  # `short` is too short
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "<title>Alpha<" in text and "window 4 s" in text and "window 1 s" not in text
    assert "1 item failed" in text and "does not fit" in text
    written = (tmp_path / "report.html").stat().st_mtime_ns
    cli("run", study)
    assert (tmp_path / "report.html").stat().st_mtime_ns == written, "nothing has changed"
    lake.annotate("a", set={"site": "Oslo"})
    cli("run", study)
    assert "Oslo" in (tmp_path / "report.html").read_text("utf-8")
    study.write_text("\n".join([*lines, "path = 'lake.edf'"]))
    status, _, errors = cli("run", study)
    assert status == 2 and "[report]" in errors and ".html" in errors


def test_a_figure_that_was_squeezed_keeps_no_sliver(study, tmp_path):
    plots = [
        to_bokeh(figure) for figure in figures(study.results("band-power", recording="01-open")).values()
    ]
    script, place = components(column(plots, sizing_mode="stretch_width"))
    (path := tmp_path / "page.html").write_text(f"<!doctype html>{bokeh_scripts()}{place}{script}", "utf-8")
    with browser_page() as page:
        page.goto(path.as_uri())
        wait_until_drawn(page)
        for width in (1, 1366):
            page.set_viewport_size({"width": width, "height": 768})
            page.wait_for_timeout(300)
            picture = Image.open(io.BytesIO(page.screenshot())).convert("L")
    assert np.asarray(picture)[:, :10].min() == 255 > np.asarray(picture).min()  # the page's margin is 8


def test_spectra_by_group_show_the_planted_alpha(study):
    spectra = figures(study.results("band-power", where='id != "odd"'))["Spectra"]
    at_10_hz = {curve.label: curve[10] for curve in spectra if curve.label}
    assert at_10_hz["eyes closed (n = 2)"] - at_10_hz["eyes open (n = 2)"] > 4


@pytest.mark.parametrize("flags", [("--where", "version == 9"), ("--group-by", "eyse")])
def test_a_wrong_selection_or_column_writes_nothing(study, cli, tmp_path, flags):
    assert cli("report", study.location, tmp_path / "r.html", *flags)[0] == 2
    assert not (tmp_path / "r.html").exists()


def test_the_report_replaces_no_other_kind_of_file(study, cli, tmp_path):
    (path := tmp_path / "night.edf").write_text("samples")
    status, _, errors = cli("report", study.location, path)
    assert status == 2 and ".html" in errors and path.read_text() == "samples"


def test_a_damaged_result_is_reported_and_the_rest_is_written(study, cli, tmp_path):
    copy = shutil.copytree(study.location, tmp_path / "lake")
    next(path for path in copy.glob("**/psd/**/*") if path.is_file() and path.suffix != ".json").unlink()
    status, _, errors = cli("report", copy, tmp_path / "r.html")
    assert status == 1 and "could not be drawn" in errors and "Traceback" not in errors
    assert "02-closed" in (tmp_path / "r.html").read_text("utf-8")


def test_a_result_of_older_code_says_so(study, tmp_path, monkeypatch):
    monkeypatch.setattr("ephyslake.flows.results.stored._versions", lambda name, *_: {name: "later"})
    study.report(tmp_path / "r.html", where='id == "01-open"')
    assert "01-open are by another version of its code" in (tmp_path / "r.html").read_text("utf-8")


def test_figures_beyond_the_size_limit_are_left_out_with_a_note(study, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "FIGURE_BYTES", 0)
    study.report(tmp_path / "r.html", where='eyes == "open"')
    text = (tmp_path / "r.html").read_text("utf-8")
    assert text.count("Left out to keep this file small") == 4 and "01-closed" not in text


def test_notebook_displays_keep_markup_as_text(study):
    for html in (study._repr_html_(), study.recording("odd")._repr_html_()):
        assert "&lt;img" in html and "<img" not in html


def test_the_example_notebook_runs_and_shows_its_figures(tmp_path):
    notebook = nbformat.read(EXAMPLE, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    shown = [
        o
        for o in outputs
        if "application/vnd.holoviews_exec.v0+json" in o.get("data", {}) and "execution_count" in o
    ]
    assert len(shown) == 3
    assert not any("ImportedStyleSheet" in str(output.data) for output in shown)  # they come from a CDN
    assert outputs[-1].data["text/plain"] == "True"


@pytest.mark.validate
def test_a_report_of_200_recordings_is_under_20_mb(tmp_path):
    import mne

    names = mne.channels.make_standard_montage("biosemi64").ch_names
    lake = ephyslake.open_lake(tmp_path / "lake", create=True)
    lake.ingest([resting(f"r{number}", number % 2, 8, names).astype(np.float32) for number in range(200)])
    lake.run("band-power", epoch_s=2)
    lake.report(tmp_path / "r.html", group_by="format")
    size = (tmp_path / "r.html").stat().st_size
    print(f"report of 200 recordings: {size / 1e6:.1f} MB")
    assert size < 20e6 and "Left out to keep" not in (tmp_path / "r.html").read_text("utf-8")
