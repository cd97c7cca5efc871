"""Ingesting unchanged files again, after the readers were corrected or overruled."""

from dataclasses import replace

import numpy as np
import pytest
from support.files import write_edf

from ephyslake.flows.ingest import conversion
from ephyslake.store.sidefiles import events as event_tables
from ephyslake.store.zarrio import samples

WAVE = np.rint(20 * np.sin(np.arange(1000) / 3))
GO = [b"+0\x14\x14\0+2.123\x14go\x14\0"]


@pytest.fixture
def edf(tmp_path):
    return write_edf(tmp_path / "a.edf", {"Cz": WAVE}, record_s=10, annotations=GO)


@pytest.fixture
def ingest_wrongly(lake, edf, monkeypatch):
    """Ingest as readers of the first version, with a fault in what they return."""

    def ingest(fault, **flags):
        right = conversion.open_sources
        with monkeypatch.context() as patch:
            patch.setattr(conversion, "READERS_VERSION", 1)
            patch.setattr(conversion, "open_sources", lambda *given: list(map(fault, right(*given))))
            lake.ingest(edf, **flags)

    return ingest


def test_misread_samples_are_corrected(lake, edf, ingest_wrongly):
    ingest_wrongly(lambda source: replace(source, channels=(replace(source.channels[0], unit="V"),)))
    lake.ingest(edf)
    assert float(lake.recording("a").signal().max()) == pytest.approx(20e-6)


def test_misread_events_are_corrected_and_the_samples_stay(lake, edf, ingest_wrongly, monkeypatch):
    ingest_wrongly(lambda source: replace(source, attachments={}))
    monkeypatch.delattr(samples, "_layout")  # so that converting fails
    lake.ingest(edf)
    assert list(lake.recording("a").events.label) == ["go"]


def test_a_file_that_was_read_rightly_is_looked_at_once(lake, edf, ingest_wrongly, monkeypatch, cli):
    ingest_wrongly(lambda source: source)
    monkeypatch.delattr(samples, "_layout")
    assert "0 stale, 1 reused" in cli("ingest", lake.location, edf, "--dry-run")[1]
    lake.ingest(edf)
    monkeypatch.delattr(conversion, "open_sources")
    lake.ingest(edf)
    assert list(lake.runs().status) == ["computed", "reused", "reused"]


@pytest.mark.parametrize("annotated", [False, True])
def test_a_misread_side_file_is_corrected_unless_replaced_since(
    lake, edf, ingest_wrongly, monkeypatch, annotated
):
    log, other = edf.with_name("log.csv"), edf.with_name("other.csv")
    log.write_text("onset,label,rt\n2.12,go,0.4\n")
    other.write_text("onset,label\n5,stop\n")
    with monkeypatch.context() as patch:
        patch.setattr(event_tables, "_onto_own_events", lambda events, *_: events)
        ingest_wrongly(lambda source: source, events=log)
    assert len(lake.recording("a").events) == 2
    if annotated:
        lake.annotate("a", events=other)
    lake.ingest(edf, events=log)
    assert list(lake.recording("a").events.onset) == ([2.123, 5] if annotated else [2.123])


def test_a_new_table_is_not_pulled_onto_the_one_that_it_replaces(lake, edf):
    edf.with_name("log.csv").write_text("onset,label\n5.12,stop\n")
    lake.ingest(edf, events=edf.with_name("log.csv"))
    lake.annotate("a", events=edf.with_name("log.csv"), shift_s=0.005)
    assert list(lake.recording("a").events.onset) == [2.123, 5.125]


def test_a_ruling_holds_until_it_is_ended(lake, edf, cli):
    for flags, sfreq in [
        ([], 100),
        (["--overrule", "sfreq=200"], 200),
        ([], 200),
        (["--overrule", "none"], 100),
    ]:
        assert cli("ingest", lake.location, edf, *flags)[0] == 0
        assert list(lake.catalog().sfreq) == [sfreq]


def test_a_changed_table_of_events_is_kept_though_its_marks_are_the_same(lake, edf, cli):
    for label in ("left", "right"):
        edf.with_name("a_events.csv").write_text(f"onset,label\n5,{label}\n")
        lake.ingest(edf)
    assert list(lake.recording("a").events.label) == ["go", "right"]
    assert cli("verify", lake.location)[0] == 0
