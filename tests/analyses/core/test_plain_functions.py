"""What holds for all public functions and built-in steps alike."""

import inspect
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.lab import noise

from ephyslake import analyses
from ephyslake.analyses.core import registry
from ephyslake.store.errors import InputError, UsageError

EVENTS = pd.DataFrame({"onset": [2.0, 5.0], "label": ["a", "b"]})
STAGES = pd.DataFrame({"onset": [0.0], "duration": [10.0], "stage": ["W"]})
SIGNATURES = {name: inspect.signature(getattr(analyses, name)).parameters for name in analyses.__all__}
OF_SIGNALS = [name for name, arguments in SIGNATURES.items() if "signal" in arguments]


def call(name, signal, **options):
    tables = {"events": EVENTS, "stages": STAGES, "onsets_s": [2.0]}
    needed = [tables[k] for k, p in SIGNATURES[name].items() if k in tables and p.default is p.empty]
    return getattr(analyses, name)(signal, *needed, **options)


def test_every_option_is_a_keyword():
    for name, arguments in SIGNATURES.items():
        assert all(p.default is p.empty or p.kind is p.KEYWORD_ONLY for p in arguments.values()), name
        assert all(p.kind is not p.VAR_KEYWORD for p in arguments.values()), name


@pytest.mark.parametrize("name", OF_SIGNALS)
def test_a_mistyped_keyword_and_a_bare_array_are_explained(name):
    with pytest.raises(UsageError, match="unknown parameter 'chanels'"):
        call(name, noise(), chanels="E1")
    with pytest.raises(UsageError, match="DataArray"):
        call(name, np.zeros((2, 1000)))


@pytest.mark.parametrize("name", OF_SIGNALS)
def test_a_function_refuses_every_parameter_that_its_signature_lacks(name):
    steps = map(registry.load, registry.steps().values())
    for keyword in {field for step in steps for field in step.parameters.model_fields} - set(
        SIGNATURES[name]
    ):
        with pytest.raises(UsageError, match=f"unknown parameter '{keyword}'"):
            call(name, noise(), **{keyword: None})


def test_events_are_a_table_everywhere_and_labels_pick_from_it():
    assert analyses.stimulation_cycles(noise(), events=EVENTS).onset_s.values.tolist() == [2, 5]
    assert analyses.stimulation_cycles(noise(), events=EVENTS, labels="b").onset_s.values.tolist() == [5]
    with pytest.raises(UsageError, match="`labels`"):
        analyses.stimulation_cycles(noise(), events="b")
    with pytest.raises(InputError, match="needs the columns stage"):
        analyses.off_periods(noise(), STAGES.rename(columns={"stage": "state"}))


def test_none_means_all_channels_everywhere():
    options = {"bands": "alpha=8-15"}
    given = analyses.band_envelopes(noise(), channels=None, **options)
    xr.testing.assert_equal(given, analyses.band_envelopes(noise(), **options))


@pytest.mark.parametrize("name", registry.steps())
def test_every_late_summary_exists(name):
    summary = registry.load(registry.steps()[name]).summary
    assert callable(registry.load(*summary.args) if isinstance(summary, partial) else summary or str)


def test_electrodes_that_name_no_channel_are_refused():
    unnamed = pd.DataFrame(np.eye(3), columns=["x", "y", "z"])
    with pytest.raises(InputError, match="names none of the channels"):
        analyses.event_regression(noise(), EVENTS, electrodes=unnamed)


def test_a_missing_parameter_is_named_with_its_choices():
    with pytest.raises(UsageError, match="design is required; set it to one of within, between"):
        analyses.compare_spectra([], factor="run", baseline=1)


def test_no_declaration_loads_the_labelled_array_libraries():
    code = (
        "import sys; from ephyslake.analyses.core import registry;"
        "[registry.load(step) for step in registry.steps().values()];"
        "print(*{'xarray', 'pandas', 'scipy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
