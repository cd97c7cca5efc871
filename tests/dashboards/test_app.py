"""The app, served by the real command and driven in Chromium."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from support.browser import browser_page, server, visit, wait_until_drawn
from support.cohort import MARKUP, SFREQ, cohort_lake

import ephyslake

PLUGIN = '''
import time
from pathlib import Path

import ephyslake
import xarray as xr


class Options(ephyslake.Parameters):
    gate: str = ""
    """It waits until this file exists."""


@ephyslake.analysis("peak")
def peak(recording, options: Options):
    """The largest sample of each channel."""
    while options.gate and not Path(options.gate).exists():
        time.sleep(0.05)
    if recording.id == "01-open":
        raise ephyslake.InputError("the amplifier <b>clipped</b>")
    signal = recording.select()
    values = signal.read(0, signal.n_samples).max(axis=1)
    return xr.Dataset({"peak": ("channel", values, {"units": "V"})}, {"channel": list(signal.names)})
'''
SOURCE = "((name) => [...Bokeh.documents[0].all_models].findLast((model) => model.name == name))"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    lake = cohort_lake(tmp_path_factory.mktemp("app") / "lake")
    lake.run("band-power", epoch_s=10)
    return lake


@pytest.fixture(scope="module")
def tab(study):
    plugin = Path(study.location).with_name("peak.py")
    plugin.write_text(PLUGIN)
    with server(study.location, "--plugin", plugin) as address, browser_page() as page:
        page.address, page.shared_address = address, address
        yield page


@pytest.fixture
def page(tab):
    tab.address = tab.shared_address
    yield tab
    problems, tab.problems[:] = list(tab.problems), []
    assert not problems


def enter(box, text):
    box.fill(text)
    box.press("Enter")


def wait_for_window(page, start, stop):
    page.wait_for_function(
        f"""() => {{ const x = {SOURCE}("traces").data.xs[0]
        return x && Math.abs(x[0] - {start}) < 0.1 && Math.abs(x.at(-1) - {stop}) < 0.1 }}"""
    )


def point_at(page, seconds, lane):
    return page.evaluate(
        f"""() => {{ const view = Bokeh.index.find_one({SOURCE}("plot"))
        const {{x_scale, y_scale}} = view.frame, box = view.el.getBoundingClientRect()
        return [box.x + x_scale.compute({seconds}), box.y + y_scale.compute({-lane})] }}"""
    )


def test_filter_open_zoom_mark_and_reload(page, study):
    visit(page)
    ids = page.locator('.tabulator-cell[tabulator-field="id"]')
    expect(ids).to_have_count(5)
    enter(page.get_by_label("Where"), "eyse == 1")
    expect(page.get_by_role("alert")).to_contain_text("eyes")
    enter(page.get_by_label("Where"), 'eyes == "closed"')
    expect(ids).to_have_text(["01-closed", "02-closed"])
    for order in ("asc", "desc"):
        page.locator(".tabulator-col", has_text="subject").click()
        expect(page).to_have_url(re.compile(f"sort=subject&order={order}"))
    page.reload()
    expect(ids).to_have_text(["02-closed", "01-closed"])

    page.get_by_role("link", name="02-closed").click()
    page.wait_for_url(re.compile("page=recording"))
    wait_until_drawn(page)
    page.keyboard.press("ArrowRight")
    wait_for_window(page, 10, 20)
    page.keyboard.press("+")
    wait_for_window(page, 12.5, 17.5)
    page.mouse.dblclick(*point_at(page, 15, lane=4))
    expect(page.locator(".traces-bad .choices__list--multiple")).to_contain_text("C3")
    assert study.recording("02-closed").bad_channels == ["C3"]

    page.reload()
    wait_until_drawn(page)
    wait_for_window(page, 12.5, 17.5)
    assert "C3 (bad)" in page.evaluate(f'[...{SOURCE}("plot").left[0].major_label_overrides.values()]')
    page.locator(".traces-bad").get_by_role("button", name="Remove item").click()
    page.wait_for_function(f'new Set({SOURCE}("traces").data.colour).size == 1')
    assert study.recording("02-closed").bad_channels == []

    page.mouse.click(*np.add(point_at(page, 15, lane=10), (0, 82)))  # the middle of the strip
    wait_for_window(page, 27.5, 32.5)
    page.mouse.move(*point_at(page, 30, lane=1))
    page.mouse.wheel(0, 200)
    page.wait_for_function(f'{SOURCE}("window").end - {SOURCE}("window").start > 5.5')
    page.go_back()
    expect(ids).to_have_count(2)


def drag(page, start, stop):
    page.mouse.move(*point_at(page, start, lane=1))
    page.mouse.down()
    page.mouse.move(*point_at(page, stop, lane=1), steps=3)
    page.mouse.up()


def wait_for_spans(page, count):
    page.wait_for_function(f'{SOURCE}("spans").data.left.length == {count}')


def test_a_dragged_span_outlasts_a_reload_and_band_power_is_stale_and_then_changed(page, study):
    def power():
        return study.results("band-power", recording="02-open")["band_power"].values

    before = power()
    visit(page, page="recording", recording="02-open")
    page.get_by_role("button", name="Bad span").click()
    page.wait_for_function(f'{SOURCE}("plot").toolbar.active_drag.type == "BoxSelectTool"')
    drag(page, 2, 7)
    wait_for_spans(page, 1)
    enter(page.get_by_label("Length (s)"), "6")
    page.get_by_role("button", name="Save").click()
    page.wait_for_function(f'{SOURCE}("spans").data.right[0] > 7.9')
    drag(page, 9, 9.5)
    wait_for_spans(page, 2)
    page.keyboard.press("u")
    wait_for_spans(page, 1)

    page.reload()
    wait_until_drawn(page)
    wait_for_spans(page, 1)
    (span,) = study.recording("02-open").bad_spans.itertuples(index=False)
    assert tuple(span) == (pytest.approx(2, abs=0.03), 6, "BAD_manual", "")
    visit(page, page="results", analysis="band-power", recording="02-open", tab="Table")
    expect(page.get_by_text("02-open is not among these results")).to_be_visible()

    visit(page, page="run", analysis="band-power", **{"p.epoch_s": 10})
    page.get_by_role("button", name="Run").click()
    expect(page.get_by_text("band-power: 1 computed, 4 reused").first).to_be_visible()
    assert (power() != before).all()


def test_a_montage_is_drawn_and_kept_in_the_link(page):
    visit(page, page="recording", recording="01-closed")
    page.get_by_label("Montage").select_option("bipolar")
    page.wait_for_function(f'{SOURCE}("lanes").data.name.includes("F3-C3")')
    expect(page).to_have_url(re.compile("clean=reference%3Dbipolar"))
    enter(page.get_by_label("Recipe"), "lowpass=900")
    expect(page.get_by_role("alert")).to_contain_text("Shown as recorded: lowpass=900")
    page.wait_for_function(f'{SOURCE}("lanes").data.name.includes("F3")')


def test_hover_gives_the_stored_value_whatever_the_gain_and_filters(page, study):
    visit(page, page="recording", recording="01-open", start=4, span=0.5, gain=3, lowpass=20, channel="Cz")
    sample = round(4.25 * SFREQ)
    page.mouse.move(*point_at(page, sample / SFREQ, lane=0))
    tip = page.locator(".bk-tooltip-content")
    expect(tip).to_contain_text("4.25 s")
    shown = float(re.search(r"(-?[\d.]+) µV", tip.inner_text())[1])
    assert shown == pytest.approx(1e6 * float(study.recording("01-open").signal("Cz")[0, sample]), abs=1e-3)


def test_a_run_leaves_the_page_alive_and_its_results_and_failures_show(page, study, tmp_path):
    visit(page, page="run", where='subject in ["01", "02"]')
    enter(page.get_by_label("window_s"), "long")
    page.get_by_role("button", name="Run").click()
    expect(page.get_by_role("alert")).to_contain_text("window_s")
    page.get_by_label("Analysis").select_option("peak")
    enter(page.get_by_label("gate"), str(tmp_path / "go"))
    page.get_by_role("button", name="Run").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    page.reload()  # while it waits
    expect(page.get_by_text("peak: 0 of 4")).to_be_visible()
    (tmp_path / "go").touch()
    expect(page.get_by_text("peak: 3 computed, 0 reused, 0 skipped, 1 failed.")).to_be_visible()
    expect(page.get_by_role("cell", name="the amplifier <b>clipped</b>")).to_be_visible()

    page.get_by_role("link", name="See the results").click()
    expect(page.get_by_role("heading", name="Peak")).to_be_visible()
    page.get_by_role("button", name="Table").click()
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    table = pd.read_csv(download.value.path()).set_index(["recording", "channel"])
    assert table["peak"]["02-open", "O1"] == pytest.approx(
        float(study.recording("02-open").signal("O1").max())
    )
    page.get_by_role("button", name="Parameters and provenance").click()
    expect(page.get_by_role("row", name="gate")).to_contain_text("It waits until this file exists.")

    visit(page)
    expect(page.locator(".tabulator-row", has_text="01-open")).to_contain_text(
        "peak: the amplifier <b>clipped</b>"
    )


def test_markup_stays_text_on_every_page(page):
    visit(page)
    expect(page.locator(".tabulator-row", has_text="odd")).to_contain_text(MARKUP)
    visit(page, page="recording", recording="odd", channel=MARKUP)
    expect(page.locator(".traces-channels .choices__list--multiple")).to_contain_text(MARKUP)
    for seconds, lane in ((5, 0), (2, -0.52)):  # the channel, then the event
        page.mouse.move(*point_at(page, seconds, lane))
        expect(page.locator(".bk-tooltip-content", has_text=MARKUP)).to_be_visible()
    visit(page, page="results", analysis="band-power", group_by="eyes")
    expect(page.get_by_role("heading", name="Time course")).to_be_visible()
    page.get_by_role("button", name="Table").click()
    expect(page.get_by_role("cell", name="01-closed").first).to_be_visible()
    visit(page, page="recording", recording=MARKUP, span="nan", rows=-3)
    expect(page.get_by_role("alert")).to_contain_text("unknown recording")
    assert page.locator("img[onerror]").count() == 0


def test_password_read_only_and_damage(page, study, tmp_path):
    lake = ephyslake.open_lake(shutil.copytree(study.location, tmp_path / "lake"))
    for shard in Path(lake.recording("01-open").path).glob("counts/**/*"):
        if shard.is_file() and shard.suffix != ".json":
            shard.write_bytes(shard.read_bytes()[:50])
    before = {path: path.stat().st_mtime_ns for path in (tmp_path / "lake").rglob("*")}
    with server(lake.location, "--read-only", env={"EPHYSLAKE_PASSWORD": "sesame"}) as page.address:
        page.goto(f"{page.address}/?page=recording&recording=01-open")
        for password in ("wrong", "sesame"):
            page.get_by_label("Your name").fill("Ada")
            enter(page.get_by_label("Password"), password)
            expect(page.get_by_role("alert")).to_contain_text(
                "not the password" if password == "wrong" else "damaged"
            )

        page.locator(".recording select").select_option("02-open")
        expect(page.get_by_role("alert")).to_have_count(0)
        wait_for_window(page, 0, 10)
        wait_until_drawn(page)
        page.mouse.dblclick(*point_at(page, 5, lane=0))
        expect(page.get_by_role("button", name="Bad span")).to_be_disabled()
        # Even if the page offered the tool, the server would refuse.
        page.evaluate(
            f"""() => {{ const bar = {SOURCE}("plot").toolbar
            bar.active_drag = bar.tools.find((tool) => tool.type == "BoxSelectTool") }}"""
        )
        drag(page, 2, 7)
        expect(page.get_by_role("alert")).to_contain_text("was opened read-only")
        page.get_by_role("button", name="All").click()
        wait_for_window(page, 0, 60)  # so the double click has been dealt with
        visit(page, page="run")
        expect(page.get_by_role("status")).to_contain_text("read-only")
        page.goto(f"{page.address}/logout")
        page.get_by_role("link", name="Sign in").click()
        expect(page).to_have_url(re.compile(f"^{page.address}/login"))
        page.goto("about:blank")
    assert {path: path.stat().st_mtime_ns for path in (tmp_path / "lake").rglob("*")} == before
