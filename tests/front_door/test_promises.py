"""The two promises: programs keep working, and lakes keep opening."""

import inspect
import json
import runpy
import zipfile

import pytest
import xarray as xr
from support.lab import ROOT
from support.make_lake import contents
from support.pins import pinned_names

import ephyslake
from ephyslake.analyses.core import registry
from ephyslake.commands._parameters import default_text
from ephyslake.flows import study
from ephyslake.flows.analysis.lookup import find
from ephyslake.store.catalog.lake import FORMAT


def arguments(function):
    """The arguments that a function shows, and the `**options` through which it takes the declared ones."""
    for n, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind >= parameter.KEYWORD_ONLY else f"argument {n}"
        yield f"{place} {parameter.replace(annotation=parameter.empty)}"
    if inspect.isfunction(function) and (options := inspect.getargs(function.__code__).varkw):
        yield f"keyword **{options}"


def surface():
    """A line for each thing that a program can rely on."""
    reference = runpy.run_path(str(ROOT / "docs/make_reference.py"))
    for command, _, actions in reference["commands"]():
        positional = [action for action in actions if not action.option_strings]
        yield from (
            f"ephyslake {command} argument {n} {action.metavar}" for n, action in enumerate(positional)
        )
        yield from (f"ephyslake {command} {flag}" for action in actions for flag in action.option_strings)
    for name, value in reference["public"]():
        yield name
        if reference["signature"](value):
            yield from (f"{name} {line}" for line in arguments(getattr(value, "fn", value)))
    for table, keys in (
        ("", study.TOP_KEYS),
        ("cluster.", study.ClusterTable.model_fields),
        ("schedule.", study.Schedule.model_fields),
    ):
        yield from (f"study {table}{key}" for key in keys)
    for name in registry.steps():
        yield f"analysis {name}"
        for parameter, field in find(name).parameters.model_fields.items():
            yield f"analysis {name} {parameter} ({default_text(field)})"


def test_the_public_surface_is_the_pinned_one(update_pins):
    offered = set(surface())
    pinned = pinned_names("public_surface.txt", offered, update_pins)
    assert not pinned - offered, "these were released, and must stay"
    assert not offered - pinned, "if these are to stay for ever, run `make update`"


@pytest.mark.filterwarnings(
    "ignore:.*by another version of its code"
)  # a method may have been corrected since
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_lake_of_every_format_opens_whole(version, tmp_path, cli):
    with zipfile.ZipFile(ROOT / f"tests/lakes/format{version}.zip") as archive:
        archive.extractall(tmp_path)
    lake = ephyslake.open_lake(tmp_path / "lake")
    expected, found = json.loads((tmp_path / "contents.json").read_text()), contents(lake)
    assert {name: found.get(name) for name in expected} == expected
    assert cli("verify", lake.location)[0] == 0
    for store in (tmp_path / "lake").rglob("*.zarr"):
        assert "ephyslake" in xr.open_zarr(store, chunks=None).load().attrs
    lake.annotate("night", set={"age": 42})
    assert lake.run("band-power", recording="rest2").psd.notnull().all()
    assert cli("gc", lake.location, "--grace-hours", 0)[0] == cli("verify", lake.location)[0] == 0
