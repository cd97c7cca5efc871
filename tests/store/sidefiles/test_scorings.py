"""Files that list stages and other events together: NSRR and Compumedics XML, Luna, Noxturnal."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
from support.files import write_edf
from support.recordings import silent

from ephyslake.store.errors import InputError, collect_warnings
from ephyslake.store.files import xmlfile
from ephyslake.store.sidefiles import SideFiles, load_side_files


def nsrr(*rows):
    events = "".join(
        f"<ScoredEvent>{kind and f'<EventType>{kind}</EventType>'}<EventConcept>{concept}</EventConcept>"
        f"<Start>{start}</Start><Duration>{duration}</Duration></ScoredEvent>"
        for kind, concept, start, duration in [("", "Recording Start Time", 0, 120), *rows]
    )
    root = f"<PSGAnnotation><ScoredEvents>{events}</ScoredEvents></PSGAnnotation>"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}'


STAGES = "Stages|Stages"
FILES = {
    "a-nsrr.xml": nsrr(
        ("Respiratory|Respiratory", "Hypopnea|Hypopnea", 40.5, 17.5),
        (STAGES, "Wake|0", 0, 30),
        (STAGES, "Stage 2 sleep|2", 30, 60),
        (STAGES, "REM sleep|5", 90, 30),
    ),
    "old.xml": nsrr(
        ("", "SDO:WakeState", 0, 30),
        ("", "SDO:NonRapidEyeMovementSleep-N2", 30, 60),
        ("", "Hypopnea", 40.5, 17.5),
        ("", "SDO:RapidEyeMovementSleep", 90, 30),
    ),
    "a.edf.XML": "<CMPStudyConfig><EpochLength>30</EpochLength><ScoredEvents><ScoredEvent>"
    "<Name>Hypopnea</Name><Start>40.5</Start><Duration>17.5</Duration><Input>Flow</Input>"
    "</ScoredEvent></ScoredEvents><SleepStages>"
    + "".join(f"<SleepStage>{code}</SleepStage>" for code in "0225")
    + "</SleepStages></CMPStudyConfig>",
    "a.annot": "# W | awake\nclass\tinstance\tchannel\tstart\tstop\tmeta\nW\t.\t.\t0\t30\t.\n"
    "N2\t.\t.\t30.000\t+60\t.\nR\t.\t.\te:4\t.\t.\nHypopnea\t1\tFlow\t40.5\t58\t.\n",
    "clock.annot": "Hypopnea 23:59:40.5 +17.5\nwake 0+00:00:00 ...\nNREM2 23:59:30 00:00:30\n"
    "REM 05-03-21-00:00:30 ...\n",
    "epochs.annot": "SleepStage W e:1 e:1\nSleepStage N2 e:2 e:3\nSleepStage R e:7:30:15 .\n"
    "Hypopnea . 40.5 58\n",
    "french.csv": "Heure de début,Heure de fin,Événement,Durée,\n[],[],[],[s],\n"
    "04/03/2021 23:59:00,04/03/2021 23:59:30,Éveil,30,\n"
    "04/03/2021 23:59:30,05/03/2021 00:00:30,N2,60,\n"
    '04/03/2021 23:59:40.5,04/03/2021 23:59:58,Hypopnea,"17,5",\n'
    "05/03/2021 00:00:30,05/03/2021 00:01:00,REM,30,\n",
    "english.txt": "Event\tStart Time\tEnd Time\tSleep\n[]\t[]\t[]\t[]\n"
    "Wake\t3/4/2021 11:59:00 PM\t3/4/2021 11:59:30 PM\tWake\n"
    "N2\t3/4/2021 11:59:30 PM\t3/5/2021 12:00:30 AM\tN2\n"
    "Hypopnea\t3/4/2021 11:59:40.5 PM\t3/4/2021 11:59:58 PM\tN2\n"
    "REM\t3/5/2021 12:00:30 AM\t3/5/2021 12:01:00 AM\tREM\n",
}


def load(path, recording=None, kinds=("stages", "events"), **flags):
    recording = recording or silent(attrs={"start_time": "2021-03-04T23:59:00"})
    with collect_warnings() as messages:
        found = load_side_files(SideFiles(**dict.fromkeys(kinds, path), **flags), recording)
    return found, " ".join(messages)


def written(path, text):
    path.write_text(text, "utf-8")
    return path


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    "save", [str.encode, lambda text: text.encode("utf-16"), lambda text: gzip.compress(text.encode())]
)
def test_every_form_gives_the_same_night(tmp_path, name, save):
    (tmp_path / name).write_bytes(save(FILES[name]))
    found, warned = load(tmp_path / name)
    assert list(np.repeat(found["stages"].stage, found["stages"].duration / 30)) == ["W", "N2", "N2", "REM"]
    assert list(found["stages"].onset) == [0, *np.cumsum(found["stages"].duration)[:-1]]
    assert (found["events"].iloc[:, :3].to_numpy().tolist(), warned) == ([[40.5, 17.5, "Hypopnea"]], "")


def test_events_that_are_left_out_are_named(tmp_path):
    _, warned = load(written(tmp_path / "a.xml", FILES["old.xml"]), kinds=["stages"])
    assert "left out Hypopnea; to have them, give it as --events too" in warned


def test_a_movement_is_a_stage_only_in_an_epoch_without_another(tmp_path):
    text = "N2 0 60\nMovement 10 +30\nMovement 60 90\nVigília 90 120\n"
    found, warned = load(written(tmp_path / "a.annot", text))
    assert (list(found["stages"].stage), list(found["events"].onset)) == (["N2", "MT"], [10, 90])
    assert "Vigília; if any is a stage" in warned
    assert list(load(tmp_path / "a.annot", stage_codes="Vigília=W")[0]["stages"].stage) == ["N2", "MT", "W"]


@pytest.mark.parametrize(
    "place",
    ["edfs/v1/a-nsrr.xml", "edfs/v1/a.edf.XML", "edfs/v1/a.annot", "annotations-events-nsrr/v1/a-nsrr.xml"],
)
def test_a_scoring_is_found_by_its_name(lake, tmp_path, place):
    edf, scoring = tmp_path / "raw/edfs/v1/a.edf", tmp_path / "raw" / place
    for path in (edf, scoring):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_edf(edf, {"Cz": np.zeros(120)}, n_records=120)
    written(scoring, FILES[scoring.name])
    assert lake.ingest(tmp_path / "raw") == ["a"]
    assert (lake.recording("a").stages.duration.sum(), len(lake.recording("a").events)) == (120, 1)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.xml", FILES["a-nsrr.xml"][:-30], "not well-formed"),
        ("a.xml", FILES["a-nsrr.xml"].replace("40.5", "soon"), "event 2: its Start, 'soon', is no number"),
        ("a.xml", FILES["a-nsrr.xml"].replace("Wake|0", "Doze|7"), "--stage-codes"),
        ("a.xml", FILES["a.edf.XML"].replace(">5<", ">7<"), "epoch 4.*--stage-codes"),
        ("a.xml", "<?xml version='1.0'?><settings/>", "no scoring"),
        ("a.annot", "N2 0 30\nN2 60 30", "line 2: ends before it starts"),
        ("a.annot", "N2 0 30\nN2 later 90", "line 2: 'later' is no time"),
        ("a.annot", "N2 0", "line 1: has 2 cells"),
        ("a.annot", "# nothing", "holds no sleep stages"),
    ],
    ids=lambda value: value[:25],
)
def test_refusals(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        load(written(tmp_path / name, text))


HOSTILE = {
    "DOCTYPE": '<!DOCTYPE a [<!ENTITY e0 "lol">'
    + "".join(f'<!ENTITY e{n + 1} "' + f"&e{n};" * 10 + '">' for n in range(10))
    + "]><a>&e10;</a>",
    "entities": '<!DOCTYPE a [<!ENTITY e SYSTEM "secret.txt">]><a>&e;</a>',
    "levels": "<a>" * 1_000_000,
    "elements": "<a>" + "<b/>" * (xmlfile.MAX_ELEMENTS + 1),
    "attributes": "<a " + " ".join(f'b{n}=""' for n in range(xmlfile.MAX_ATTRIBUTES + 1)) + "/>",
    "16 MB": "<a>",
}
CAPPED = """
import resource, sys
from pathlib import Path
from ephyslake.store.errors import InputError
from ephyslake.store.files import xmlfile
import ephyslake.store.files.ondisk.streams
held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 200 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for name in sys.argv[1:]:
    try:
        xmlfile.read_xml(Path(name))
    except InputError as error:
        print(str(error).removeprefix(name))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_hostile_xml_is_refused_within_a_cap_on_memory_and_time(tmp_path):
    paths = [written(tmp_path / f"{number}.xml", text) for number, text in enumerate(HOSTILE.values())]
    paths[-1].write_bytes(gzip.compress(b"<a>") + gzip.compress(b" " * 2**22) * 500)  # 2 GB when unpacked
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, check=True)
    for cause, line in zip(HOSTILE, done.stdout.splitlines(), strict=True):
        assert cause in line


def test_a_public_noxturnal_export(data_dir):
    path = data_dir / "devices/noxturnal/noxturnal_events_example_unicode.csv"
    found, warned = load(path, silent(13 * 3600, attrs={"start_time": "2016-01-15T22:30:00"}))
    assert found["stages"].stage.value_counts().to_dict() == {
        "N2": 466,
        "N3": 364,
        "REM": 249,
        "W": 213,
        "N1": 66,
    }
    assert (found["stages"].iloc[0].tolist(), len(found["events"]), warned) == ([0, 30, "W"], 53, "")


def test_wfdb_annotations_as_events(tmp_path):
    import wfdb

    wfdb.wrann("a", "seizures", np.array([512, 1024]), ["[", "]"], fs=256, write_dir=str(tmp_path))
    found, _ = load(tmp_path / "a.seizures", kinds=["events"])
    assert found["events"][["onset", "label"]].to_numpy().tolist() == [[2, "["], [4, "]"]]


def test_public_seizure_marks(data_dir):
    found, _ = load(data_dir / "devices/chbmit_seizures/chb06_04.edf.seizures", silent(7000), ["events"])
    assert found["events"][["onset", "label"]].to_numpy().tolist() == [
        [327, "["],
        [347, "]"],
        [6211, "["],
        [6231, "]"],
    ]
