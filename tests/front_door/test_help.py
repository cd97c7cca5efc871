"""What the command line says: its help, its counts, and what a recording holds."""

import re
import shlex

import pytest
from support.lab import ROOT

from ephyslake import cli as command_line
from ephyslake.analyses.core import registry
from ephyslake.commands import _analysis_help, _parameters
from ephyslake.demo import band_power
from ephyslake.flows.analysis import lookup
from ephyslake.flows.results.flags import as_flags


def request_of(command):
    words = shlex.split(command)[1:]
    arguments = command_line.build_parser("analyze", words[1:]).parse_args(words)
    return _parameters.parameters_of(arguments, arguments.fields)


def listed(printed):
    """The names under each heading of the list of analyses."""
    sections = re.findall(r"(?m)^(\w.*):\n((?:  .*\n)+)", printed)
    return {title: re.findall(r"(?m)^  ([a-z][\w-]+) ", body) for title, body in sections}


def test_everyday_analyses_come_first_and_each_analysis_is_listed_once(cli, monkeypatch):
    monkeypatch.setattr(lookup, "_own", {})
    status, printed, _ = cli("analyze", "--help", "--plugin", ROOT / "examples/line_length.py")
    _, everyday, workflows, own, earlier, *_ = listed(printed).values()
    assert status == 0 and everyday[:2] == ["quality", "band-power"]
    assert {"erp", "spindles", "group-test"} <= set(everyday)
    assert {"compare-spectra", "event-regression", "off-periods"} <= set(workflows)
    assert own == ["line-length"] and "ica" in earlier
    assert sorted(everyday + workflows + own + earlier) == lookup.available()


def test_an_analysis_shows_an_example_then_its_main_flags(cli):
    status, printed, _ = cli("analyze", "lake", "group-test", "--of", "erp.erp", "--help")
    order = ["example:", "main flags:", "  --factor", "  --clean", "  --seed", "  --tmin", "  --workers"]
    places = [printed.index(text) for text in order]
    assert status == 0 and places == sorted(places)


@pytest.mark.parametrize("name", sorted({*registry.steps(), *_analysis_help.EXAMPLES}))
def test_each_example_is_a_valid_request(name):
    request = request_of(_analysis_help.example(name))
    model = lookup.find(name).parameters
    model.read({key: value for key, value in request.items() if key in model.model_fields})


def test_ingest_counts_the_lake_and_these_files_apart(tmp_path, cli):
    (tmp_path / "raw").mkdir()
    band_power.simulate(tmp_path / "raw")
    files, lake = sorted((tmp_path / "raw").iterdir()), tmp_path / "lake"
    assert f"\n1 recording in {lake}.\n" in cli("ingest", lake, files[0])[1]
    assert f"\n3 recordings in {lake}, 2 of them from these files.\n" in cli("ingest", lake, *files[1:3])[1]


@pytest.fixture
def bare_signal(tmp_path, cli):
    """A lake with a text file of no stated unit, and its side files."""
    (tmp_path / "nap.csv").write_text("C3,ECG\n" + "".join(f"{n % 70}.5,{n % 50}.5\n" for n in range(6000)))
    (tmp_path / "nap_events.csv").write_text("onset,label\n1,tone\n2,tone\n3,light\n")
    (tmp_path / "nap_stages.txt").write_text("W\nN2\n")
    assert cli("ingest", tmp_path / "lake", tmp_path / "nap.csv", "--sfreq", "100", "--bad", "C3")[0] == 0
    return tmp_path / "lake"


def test_ls_shows_what_one_recording_holds(bare_signal, cli):
    assert cli("ls", bare_signal, "nap")[1].splitlines()[3:] == [
        "1 channel of type unknown, at 100 Hz, in an unknown unit: C3",
        "1 channel of type ecg, at 100 Hz, in an unknown unit: ECG",
        "Marked bad: C3",
        'Events: 2 of "tone", 1 of "light"',
        "Stages: N2 0.5 min, W 0.5 min",
    ]
    status, _, errors = cli("ls", bare_signal, "npa")
    assert status == 2 and "unknown recording" in errors


def test_a_figures_flag_on_another_file_is_explained(bare_signal, tmp_path, cli):
    status, _, errors = cli("export", bare_signal, "nap", tmp_path / "nap.edf", "--group-by", "subject")
    assert status == 2 and "--group-by is only for figures" in errors


@pytest.mark.parametrize("name", sorted(registry.steps()))
def test_the_flags_that_an_error_offers_give_the_stored_values_back(name):
    """Each parameter is tried at its default and at its value in the example."""
    model = lookup.find(name).parameters
    defaults = {
        key: field.get_default(call_default_factory=True)
        for key, field in model.model_fields.items()
        if not field.is_required()
    }
    for values in (defaults, request_of(_analysis_help.example(name))):
        stored = {
            key: model.read_one(key, value) for key, value in values.items() if key in model.model_fields
        }
        flags = as_flags(stored)
        typed = request_of(f"ephyslake analyze lake {name} {flags}")
        assert {key: model.read_one(key, value) for key, value in typed.items()} == stored


def test_an_export_names_the_recordings_that_failed(bare_signal, tmp_path, cli):
    (tmp_path / "awake.csv").write_text((tmp_path / "nap.csv").read_text() + "0.5,0.5\n")
    assert cli("ingest", bare_signal, tmp_path / "awake.csv", "--sfreq", "100")[0] == 0
    assert cli("analyze", bare_signal, "sleep-architecture")[0] == 1  # `awake` has no hypnogram
    export = ["export", bare_signal, tmp_path / "nights.csv", "--result", "sleep-architecture"]
    assert "lacks awake, which failed" in cli(*export)[2]
    assert "failed" not in cli(*export, "--where", "id == 'nap'")[2]
