"""The Python API as an editor, `help()` and the reference page show it."""

import doctest
import inspect
import pydoc
import re
import subprocess
import sys

import pytest
from support.lab import ROOT, noise

import ephyslake
from ephyslake import analyses, dashboards
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.flows.analysis import lookup

PLAIN = {f"ephyslake.analyses.{name}": getattr(analyses, name) for name in analyses.__all__}
METHODS = {
    f"Lake.{name}": value
    for name, value in vars(ephyslake.Lake).items()
    if inspect.isfunction(value) and not name.startswith("_")
}
FUNCTIONS = PLAIN | METHODS
FUNCTIONS |= {
    "ephyslake.open_lake": ephyslake.open_lake,
    "ephyslake.analysis": ephyslake.analysis,
    "ephyslake.dashboards.figures": dashboards.figures,
    "Recording.signal": ephyslake.Recording.signal,
    "Recording.to_mne": ephyslake.Recording.to_mne,
    "Recording.view": ephyslake.Recording.view,
    "Context.map": ephyslake.Context.map,
}
each_function = pytest.mark.parametrize("name", FUNCTIONS)

PROGRAM = """
import numpy as np, xarray as xr
import ephyslake
from ephyslake import Context, Lake, Recording

def use(signal: xr.DataArray, lake: Lake, recording: ephyslake.Recording) -> xr.Dataset:
    ephyslake.analyses.bnad_power(signal)  # wrong
    ephyslake.analyses.band_power(signal, windw_s=4)  # wrong
    ephyslake.analyses.band_power(signal, window_s=[4])  # wrong
    ephyslake.analyses.sleep_spectra(signal, taper="hamming")  # wrong
    ephyslake.analyses.compare_spectra([signal], factor="visit")  # wrong
    lake.ingest("a.mat", sfrq=256)  # wrong
    lake.annotate("a", stage="a.txt")  # wrong
    lake.ingest("a.mat", sfreq=256, set={"age": 4}, stage_codes={0: "W"}, channel_names=["C3", "C4"])
    recording = lake.recording("a")
    ephyslake.analyses.stimulation_cycles(signal, onsets_s=np.arange(3.0))
    ephyslake.analyses.band_power(recording, channels="C3,C4", bands="alpha=8-13")
    return ephyslake.analyses.band_power(signal, channels=["C3"], bands={"alpha": (8, 13)})
"""


def arguments(name):
    return [argument for argument in inspect.signature(FUNCTIONS[name]).parameters if argument != "self"]


@pytest.fixture(scope="module")
def mypy_says(tmp_path_factory):
    """What mypy says of PROGRAM, and then of each function's type, by line."""
    path = tmp_path_factory.mktemp("typing") / "program.py"
    path.write_text(PROGRAM + "".join(f"reveal_type({name})\n" for name in FUNCTIONS), "utf-8")
    # In the checkout, it can use the cache of `make check`.
    done = subprocess.run([sys.executable, "-m", "mypy", path], cwd=ROOT, capture_output=True, text=True)
    found = re.findall(r"(?m)program\.py:(\d+): (error|note: Revealed type is)(.*)", done.stdout)
    assert found, done.stdout + done.stderr
    return [(int(line), kind, text) for line, kind, text in found]


def test_a_type_checker_refuses_the_mistakes_and_nothing_else(mypy_says):
    wrong = {number for number, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("# wrong")}
    assert {line for line, kind, _ in mypy_says if kind == "error"} == wrong


@each_function
def test_help_the_type_checker_and_the_reference_show_the_same_arguments(name, mypy_says):
    revealed = dict(zip(FUNCTIONS, (text for _, kind, text in mypy_says if kind != "error"), strict=True))
    typed = revealed[name]
    if name in ("Lake.run", "Lake.results", "Lake.remove_results"):
        # mypy drops the name of a positional-only argument
        typed = "analysis: " + typed
    typed_names = re.findall(r"""(\w+)['"]?\??: """, typed)
    assert set(typed_names) - {"self", "flags"} == set(arguments(name))

    shown = pydoc.render_doc(FUNCTIONS[name], renderer=pydoc.plaintext)
    section = (ROOT / "docs/reference.md").read_text("utf-8").split(f"### {name}\n")[1].split("\n#")[0]
    in_help = re.findall(r"(?m)^    (?:([\w*, ]+) : |(\*\*\w+)$)", shown)
    in_reference = re.findall(r"(?m)^\| `(.+?)` \|", section)
    for heads in (map("".join, in_help), in_reference):
        assert sorted(re.findall(r"\w+", " ".join(heads))) == sorted(arguments(name))


@each_function
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lookup, "_own", {})
    names = {}
    if name not in PLAIN:
        names["lake"] = ephyslake.open_lake("lake", create=True)
        names["lake"].ingest(noise(10, 2).assign_coords(channel=["C3", "C4"]), id="rest")
    example = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, names, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed


def test_a_field_becomes_a_keyword_with_its_default_and_help():
    class Smoothing(ephyslake.Parameters):
        signal: str = "hidden by the function's own argument"
        widths_s: tuple[float, ...] | None = (0.5,)
        """The windows."""

    @plain_function(Smoothing)
    def smooth(signal, **options):
        """Smooth.

        Parameters
        ----------
        signal : array

        Returns
        -------
        array
        """
        return options

    assert str(inspect.signature(smooth)) == "(signal, *, widths_s: 'Iterable[float] | str | None' = (0.5,))"
    assert (
        "signal : array\nwidths_s : Iterable[float] | str | None\n    The windows.\n\nRet" in smooth.__doc__
    )
    assert smooth(0) == {}


def test_the_stubs_are_up_to_date():
    done = subprocess.run(
        [sys.executable, ROOT / "tools/make_stubs.py", "--check"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
