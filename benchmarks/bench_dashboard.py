"""The trace viewer on 64 channels × 8 h: first view and redraws in Chromium, and the reads behind them."""

import statistics
import sys
from pathlib import Path

import harness
import numpy as np
from edf_files import NAMES, WIDTH, Simulator

import ephyslake
from ephyslake.dashboards.traces.lines import Filters, read_lines

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.browser import browser_page, server, wait_until_drawn

# Counted by the browser, from the start of the navigation until the traces have been painted.
FIRST_VIEW = """() => {
    const plot = window.Bokeh?.documents[0]?.get_model_by_name("plot")
    return plot && Bokeh.index.find_one(plot)?.has_finished() && performance.now()
}"""
# From a key until the frame after the one that paints the server's answer.
REDRAW = """(key) => new Promise((done) => {
    const named = (name) => Bokeh.documents[0].get_model_by_name(name)
    const view = Bokeh.index.find_one(named("plot")), before = named("traces").data.xs
    const painted = () => {
        if (named("traces").data.xs === before) return
        view.repainted.disconnect(painted)
        requestAnimationFrame(() => setTimeout(() => done(performance.now() - started)))
    }
    view.repainted.connect(painted)
    const started = performance.now()
    document.body.dispatchEvent(new KeyboardEvent("keydown", {key, bubbles: true}))
})"""


def read_time(recording: ephyslake.Recording, span: float) -> float:
    starts = np.linspace(0, recording.source.duration_s - span, 15)
    return harness.in_process(
        lambda at: read_lines(recording, NAMES, at, at + span, Filters()), starts
    ).seconds


def main(folder: Path, quick: bool) -> None:
    simulator, seconds = Simulator(), 2880 if quick else 8 * 3600
    lake = ephyslake.open_lake(folder / "lake", create=True)
    for name, length in (("long", seconds), ("short", seconds // 10)):
        lake.ingest(simulator.write(folder / f"{name}.edf", length))
        (folder / f"{name}.edf").unlink()
    size = f"{WIDTH} channels × {seconds / 3600:g} h"

    with server(lake.location) as address, browser_page() as page:
        for rows in (20,) if quick else (20, WIDTH):
            page.goto(f"{address}/?page=recording&recording=long&rows={rows}", wait_until="commit")
            first = page.wait_for_function(FIRST_VIEW).json_value()
            shown = f"{rows} on the page"
            cache = "a new server and browser" if rows == 20 else "a second visit"
            harness.figure(f"Viewer, {size}, {shown}: first view, {cache}", f"{first / 1000:.2f} s", "3 s")
            wait_until_drawn(page)
            doublings = int(np.log2(seconds / 10))
            for work, keys in (("pan", ["ArrowRight"] * 10), ("zoom", ["-"] * doublings + ["+"] * doublings)):
                times = []
                for key in keys:
                    page.wait_for_timeout(150)
                    times.append(page.evaluate(REDRAW, key))
                value = f"median {statistics.median(times):.0f} ms, slowest {max(times):.0f} ms"
                harness.figure(f"Viewer, {size}, {shown}: {work}", value, "median 300 ms")

    long, short = lake.recording("long"), lake.recording("short")
    for view, spans in (("10 s", (10, 10)), ("a minute", (60, 60)), ("everything", (seconds, seconds // 10))):
        slow, fast = read_time(long, spans[0]), read_time(short, spans[1])
        value = (
            f"{slow * 1000:.0f} ms; at a tenth of the length {fast * 1000:.0f} ms; {slow / fast:.2f}× as long"
        )
        harness.figure(f"Viewer, {size}: reading {view}", value, "at most 1.5×")


if __name__ == "__main__":
    harness.run(main)
