"""The demo finds what it planted, and the examples of the docs run in its folder."""

import io
import re
import shutil
import subprocess
import sys
import warnings

import pytest
from PIL import Image
from support.figures import svg_texts
from support.lab import ROOT, command
from support.pages import GUIDES, PAGES, blocks, commands, run_examples, unknown_flags
from support.pins import pinned_names

from ephyslake import cli, demo, open_lake
from ephyslake.dashboards.findings import open_set, with_positions
from ephyslake.dashboards.parts import paper
from ephyslake.dashboards.results import figures_of, provides
from ephyslake.flows.analysis import lookup
from ephyslake.flows.analysis.lookup import available
from ephyslake.flows.results.stored import result_sets

NOT_IN_THE_DEMO = {
    "quality": {"where": 'subject == "E01"'},
    "spectral-peaks": {"where": 'subject == "E01"'},
    "connectivity": {"where": 'subject == "E01"'},
    "eye-components": {"recording": "E01_open"},
    "erp": {"recording": "E01_open"},
    "time-frequency": {"recording": "E01_open"},
    "group-test": {"of": "band-power.band_power", "factor": "eyes", "where": 'study == "eyes"'},
    "predict": {
        "of": "band-power.band_power",
        "target": "eyes",
        "where": 'study == "eyes"',
        "repeats": 1,
        "permutations": 5,
    },
    "sleep-architecture": {"recording": "nap"},
    "slow-waves": {"recording": "nap"},
}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "demo"
    done = command("demo", folder)
    assert done.returncode == 0, done.stdout + done.stderr
    shutil.copytree(folder / "lake", folder.with_name("fresh"))
    return folder, done.stdout


def test_the_demo_finds_every_planted_effect_and_reports_it(lab):
    folder, output = lab
    assert output.count("Found: ") == len(demo.workflows()) == 6 and "0 failed" in output
    report = (folder / "report.html").read_text("utf-8")
    for name in (
        "band-power",
        "compare-spectra",
        "corticothalamic-fit",
        "stimulation",
        "group-clusters",
        "off-periods",
    ):
        assert f"{name}: " in output and name in report
    for done in ("phone taps were aligned", "independent components that held blinks were removed"):
        assert f"In every recording, {done}" in report
    assert "\n0 computed" in command("run", folder / "study.toml").stdout


def test_every_built_in_figure_is_written_in_all_three_formats(lab, tmp_path):
    lake = open_lake(shutil.copytree(lab[0].with_name("fresh"), tmp_path / "lake"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cli.EphyslakeWarning)
        (tmp_path / "cues.csv").write_text(
            "onset,label\n" + "".join(f"{n},{'ab'[n % 2]}\n" for n in range(5, 55))
        )
        lake.annotate("E01_open", events=tmp_path / "cues.csv")
        for name, request in NOT_IN_THE_DEMO.items():
            lake.run(name, **request)
    sets = result_sets(lake._store)
    assert {found.name for found in sets} >= {name for name in available() if provides(name, "figures")}
    for found in sets:
        if not provides(found.name, "figures"):
            continue
        figures = figures_of(with_positions(open_set(found), lake._store))
        assert figures, found.name
        # Each band and each coefficient gets the same figures, so one of them will do.
        kinds = {re.split(r":| of (?:tm?1|the intercept)", title)[0]: title for title in figures}
        for title in kinds.values():
            files = {format: io.BytesIO() for format in ("svg", "pdf", "png")}
            paper.save_all(figures[title], files, dpi=50)
            assert svg_texts(files["svg"].getvalue()), title
            assert b"/FontFile2" in files["pdf"].getvalue(), title
            assert Image.open(files["png"]).convert("L").getextrema()[0] < 150, title


def result_names(lake):
    for found in result_sets(open_lake(lake)._store):
        result = found.open()
        yield from (f"{found.name} {name}" for name in [*result.data_vars, *result.dims])


def test_results_keep_their_released_names(lab, update_pins):
    offered = set(result_names(lab[0].with_name("fresh")))
    pinned = pinned_names("result_names.txt", offered, update_pins)
    assert pinned and not pinned - offered, "these were released, and must stay"


@each_page
def test_examples_that_cannot_run_here_have_real_flags(page):
    for _, text in blocks(page, "console"):
        for words in commands(text):
            assert not unknown_flags(words), words


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page not in GUIDES and blocks(page, "sh", "python")],
    ids=lambda page: page.stem,
)
def test_examples_run(page, lab, monkeypatch):
    """Each page gets a fresh copy of the demo's lake. The guides run in test_guides.py."""
    folder = lab[0]
    shutil.rmtree(folder / "lake")
    shutil.copytree(folder.with_name("fresh"), folder / "lake")
    monkeypatch.chdir(folder)
    monkeypatch.setattr(lookup, "_own", {})
    run_examples(page)


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize("page", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_the_paths_that_contributors_are_told_of_exist(page):
    paths = re.findall(r"`([\w.]+/[\w./]*)`", (ROOT / page).read_text("utf-8"))
    assert paths and [path for path in paths if "rms" not in path and not (ROOT / path).exists()] == []


def test_the_architecture_names_every_package_of_the_four_layers():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    for layer in ("store", "analyses", "flows", "dashboards"):
        for marker in (ROOT / layer).glob("*/__init__.py"):
            assert f"`{layer}/{marker.parent.name}/`" in text


def test_the_reference_is_up_to_date():
    done = subprocess.run(
        [sys.executable, ROOT / "docs/make_reference.py", "--check"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
