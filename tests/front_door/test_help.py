"""What the command line says: the help of `analyze`, and the counts in its messages."""

import re
import shlex

import pytest
from support.lab import ROOT

from ephyslake import cli as command_line
from ephyslake.analyses.core import registry
from ephyslake.commands import _analysis_help, _parameters
from ephyslake.demo import band_power
from ephyslake.flows.analysis import lookup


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
    words = shlex.split(_analysis_help.example(name))[1:]
    arguments = command_line.build_parser("analyze", words[1:]).parse_args(words)
    request = _parameters.parameters_of(arguments, arguments.fields)
    model = lookup.find(name).parameters
    model.read({key: value for key, value in request.items() if key in model.model_fields})


def test_ingest_counts_the_lake_and_these_files_apart(tmp_path, cli):
    (tmp_path / "raw").mkdir()
    band_power.simulate(tmp_path / "raw")
    files, lake = sorted((tmp_path / "raw").iterdir()), tmp_path / "lake"
    assert f"\n1 recording in {lake}.\n" in cli("ingest", lake, files[0])[1]
    assert f"\n3 recordings in {lake}, 2 of them from these files.\n" in cli("ingest", lake, *files[1:3])[1]
