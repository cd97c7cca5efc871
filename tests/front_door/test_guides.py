"""The README, the tutorial and the guides go from files to the figures that they show.

With `--update-pins`, as in `make images`, those figures replace the pictures in docs/images/.
"""

import re
import shutil

import pytest
from PIL import Image
from support.pages import GUIDES, run_examples

from ephyslake.demo import _practice, band_power

# What each page must print, so that its story and its simulated files stay in step.
SAYS = {
    "README": ["Paired, eyes closed minus open, 12 people", "; alpha: +"],
    "tutorial": ["band-power: 12 recordings"],
    "own-files": ["participants.csv", "group=patient"],
    "resting": [
        "channels: 4 in 4 recordings",
        "in 8 of 24 recordings",
        "of the time of all 24)",
        "; alpha: +",
    ],
    "erp": [
        '75 of "1", 25 of "2"',
        "900 of standard, 300 of target",
        "at channel Pz, from 0.3 to 0.5 s",
        "2 of",
        "One test, significant",
    ],
    "sleep": ["355.0 min of sleep", "on 1 of 1 channel tested"],
    "lab": ["band-power: 24 recordings"],
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    _practice.simulate(folder)
    (folder / band_power.FOLDER).mkdir()
    band_power.simulate(folder / band_power.FOLDER)
    return folder


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.stem)
def test_a_guide_makes_the_figures_that_it_shows(page, files, tmp_path, monkeypatch, capsys, update_pins):
    folder = shutil.copytree(files, tmp_path / "demo")
    monkeypatch.chdir(folder)
    run_examples(page)
    printed = "".join(capsys.readouterr())
    for words in SAYS[page.stem]:
        assert words in printed
    for link in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text("utf-8")):
        picture = page.parent / link
        with Image.open(folder / picture.name) as figure:
            assert figure.convert("L").getextrema()[0] < 150, "it is blank"
            if update_pins:
                shrunk(figure).save(picture, optimize=True)


def shrunk(figure):
    """From 300 dpi to 120, in 256 colours, which keeps the repository small."""
    size = (round(0.4 * figure.width), round(0.4 * figure.height))
    return figure.convert("RGB").resize(size, Image.Resampling.LANCZOS).quantize(256, kmeans=1)
