import pytest
import xarray as xr
from support.lab import noise

import ephyslake
from ephyslake.analyses.core.plain import recording_of
from ephyslake.flows.analysis import lookup

SEEN = {}


class Checked(ephyslake.Parameters):
    def check_recording(self, recording):
        SEEN["check"] = recording


@ephyslake.analysis("one", inputs=["band-power"])
def one(recording, parameters: Checked):
    SEEN["analysis"] = recording
    return xr.Dataset({"value": 1})


@ephyslake.analysis("many", inputs=["one"], group=True)
def many(members):
    SEEN["member"] = members[0].recording
    return xr.Dataset({"value": 1})


def test_every_recording_that_a_program_gets_is_of_the_public_class(lake, monkeypatch):
    monkeypatch.setattr(lookup, "_own", {})
    (id,) = lake.ingest(noise())
    lookup.register(one)
    lake.run(many, workers=1)
    found = SEEN | {"lake": lake.recording(id), "array": recording_of(noise())}
    assert {place for place, value in found.items() if isinstance(value, ephyslake.Recording)} == {
        "check",
        "analysis",
        "member",
        "lake",
        "array",
    }
    assert SEEN["analysis"].path is None and found["lake"].path.endswith(".zarr")
    with pytest.raises(ephyslake.UsageError, match=r"call lake\.recording\("):
        SEEN["analysis"].view()
