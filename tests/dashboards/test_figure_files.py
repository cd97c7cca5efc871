import re
from xml.etree import ElementTree

import holoviews as hv
import pytest
import xarray as xr
from PIL import Image
from support.browser import served
from support.cohort import MARKUP, NAMES, cohort_lake, resting
from support.figures import svg_texts

import ephyslake
from ephyslake.dashboards import brain_map, figures, save_figure
from ephyslake.store.errors import EphyslakeError

SHORT_MARKUP = "<b>$x$</b>"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    lake = cohort_lake(tmp_path_factory.mktemp("files") / "lake")
    lake.run("band-power")
    return lake


def width_mm(svg):
    return float(ElementTree.parse(svg).getroot().get("width").removesuffix("pt")) / 72 * 25.4


def test_each_figure_becomes_a_file_of_a_journals_width_with_its_text(study, cli, tmp_path):
    flags = ("--result", "band-power", "--group-by", "eyes", "--title", SHORT_MARKUP)
    status, output, _ = cli("export", study.location, tmp_path / "figure.svg", *flags)
    spectra, maps = tmp_path / "figure_Spectra.svg", tmp_path / "figure_Band_power_over_the_scalp.svg"
    assert status == 0 and output.count("Wrote") == len(list(tmp_path.iterdir())) == 4
    assert (width_mm(spectra), width_mm(maps)) == pytest.approx((89, 183))
    texts = svg_texts(spectra.read_bytes())
    assert {SHORT_MARKUP, "Frequency (Hz)", "eyes closed (n = 2)"} <= set(texts)
    assert MARKUP in " ".join(texts) and not ElementTree.parse(spectra).findall(".//{*}img")


def test_png_has_300_dpi_and_pdf_has_fonts_that_journals_take(study, tmp_path):
    spectra = figures(study.results("band-power", recording="01-open"))["Spectra"]
    with Image.open(save_figure(spectra, tmp_path / "a.PNG", width_mm=127)) as picture:
        assert picture.width == 1500 and picture.info["dpi"] == pytest.approx((300, 300), abs=0.1)
    first, second = (save_figure(spectra, tmp_path / name).read_bytes() for name in ("a.pdf", "b.pdf"))
    assert first == second and b"/FontFile2" in first and b"/Type3" not in first


def test_a_figure_that_is_changed_in_a_notebook_is_saved_as_changed(study, tmp_path):
    spectra = figures(study.results("band-power", recording="01-open"))["Spectra"]
    assert hv.render(spectra, backend="matplotlib").axes[0].get_xlabel() == "Frequency (Hz)"
    changed = save_figure(spectra.opts(xlabel="Hertz", xlim=(5, 15)), tmp_path / "a.svg")
    texts = svg_texts(changed.read_bytes())
    assert "Hertz" in texts and "14" in texts and "Frequency (Hz)" not in texts


def test_a_labs_analysis_brings_its_figure(study, tmp_path):
    def draw(result):
        mean = result["sd"].mean("recording")
        return {"SD/channel": hv.Bars((mean["channel"].values, mean.values), "Electrode", "Spread")}

    @ephyslake.analysis("spread", figures=draw)
    def spread(recording):
        return xr.Dataset({"sd": recording.signal().std("time").assign_attrs(units="V")})

    study.run(spread, where='id != "odd"')
    (path,) = study.export(tmp_path / "f.svg", result="spread")
    assert path.name == "f_SD_channel.svg" and {"Electrode", *NAMES} <= set(svg_texts(path.read_bytes()))


def test_unlike_recordings_get_figures_of_their_own(lake):
    lake.ingest(
        [resting("a", True, 8), resting("b", False, 8), resting("grid", False, 8, ["G1", "G2", "G3"])]
    )
    titles = [re.sub(r"EEG ", "", title) for title in figures(lake.run("band-power"))]
    assert {"Spectra: 11 channels of a and 1 more", "Spectra: 3 channels of grid"} <= set(titles)


def test_a_page_of_traces_is_a_file(study, cli, tmp_path):
    flags = ("--recording", "odd", "--start-s", 1, "--span-s", 4, "--channels", "O*", "P3")
    assert cli("export", study.location, tmp_path / "page.svg", *flags)[0] == 0
    texts = svg_texts((tmp_path / "page.svg").read_bytes())
    assert {"O1", "O2", "P3", "25 µV", f" {MARKUP}"} <= set(texts) and "Cz" not in texts


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--result", "band-power", "--width-mm", 3), "89 for one column"),
        (("--result", "band-power", "--group-by", "eyse"), "eyes"),
        (("--recording", "odd", "--start-s", 500), "lasts 20 s"),
        (("--recording", "odd", "--opacity", 1), "needs --values"),
        (("--recording", "odd", "--values", "t.csv"), "t.csv: cannot be read"),
        ((), "say what to draw"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(study, cli, tmp_path, flags, words):
    status, _, errors = cli("export", study.location, tmp_path / "f.png", *flags)
    assert status and words in errors and not list(tmp_path.iterdir())


def test_values_for_a_brain_map_are_checked(lake, tmp_path):
    lake.ingest(resting("a", True, 4, ["G1", "G2"]))
    (tmp_path / "places.tsv").write_text("name\tx\ty\tz\nG1\t-0.06\t0.01\t0.04\nG2\t-0.06\t0.02\t0.04\n")
    lake.annotate("a", electrodes=tmp_path / "places.tsv", electrode_unit="m")
    for values, words in (({"H1": 1}, "none of H1"), ({"G1": "high"}, "a number"), ([1, 2], "names")):
        with pytest.raises(EphyslakeError, match=words):
            brain_map(lake.recording("a"), values)


def test_the_dashboard_downloads_the_same_file(study, tmp_path):
    with served(study.location, page="results", analysis="band-power", recording="01-open") as page:
        page.get_by_placeholder("A title to print").fill("Figure 2")
        page.keyboard.press("Enter")
        with page.expect_download() as download:
            page.get_by_text("SVG", exact=True).first.click()
        download.value.save_as(tmp_path / download.value.suggested_filename)
    exported = study.export(tmp_path / "f.svg", result="band-power", recording="01-open", title="Figure 2")
    assert svg_texts((tmp_path / "figure_Spectra.svg").read_bytes()) == svg_texts(exported[0].read_bytes())
