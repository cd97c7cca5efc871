import re

import pytest
from support.cohort import resting

from ephyslake import Cleaning
from ephyslake.flows.analysis.lookup import available, find
from ephyslake.flows.results.methods import methods_paragraph
from ephyslake.flows.results.references import REFERENCES, cited_in
from ephyslake.flows.results.sentences import CLEANING, FACTS, STEPS
from ephyslake.flows.results.stored import result_sets


def test_the_paragraph_says_what_was_done_and_names_every_changed_setting(lake):
    for name in ("a", "b"):
        lake.ingest(resting(name, True, 12), set={"subject": "01"})
    lake.run(
        "band-power", window_s=4, bands="alpha=8-12.5", channels="O1,O2", clean="highpass=1,reference=Cz"
    )
    text = methods_paragraph(*result_sets(lake._store, "band-power"))
    wanted = [
        "We analysed 2 recordings of 1 participant, sampled at 128 Hz.",
        "re-referenced (Cz)",
        "high-pass filter was applied at 1 Hz",
        "were 4 s long, overlapped by 50 %",
        "alpha 8–12.5",
        "Further settings were: channels O1, O2.",
        "Analyses used ephyslake 0.",
    ]
    assert re.search(".*".join(map(re.escape, wanted)), text), text
    assert "low-pass" not in text and "epochs" not in text and not set("[]{}") & set(text)
    assert [entry[:13] for entry in cited_in(text)] == ["Welch (1967)."]


@pytest.mark.parametrize(
    ("analysis", "options", "said", "unsaid"),
    [
        ("erp", {}, "baseline (-0.2 to 0 s) was subtracted", "No baseline"),
        ("erp", {"baseline": None}, "No baseline", "mean of the baseline"),
        ("time-frequency", {"baseline": None, "frequencies": "8,10"}, "Tallon-Baudry", "change from"),
        ("connectivity", {"measures": "plv,imcoh"}, "(Lachaux et al., 1999)", "Vinck"),
        ("connectivity", {"measures": "envelope", "envelope_window_s": 4}, "windows of 4 s", "Hann"),
        ("preprocess", {"highpass": 0, "reference": "none"}, "low-pass", "high-pass|re-referenced"),
        ("event-regression", {"events": "cue", "predictors": "none", "tmin": -1}, "least sq", "taps|blinks"),
        ("spectral-peaks", {}, "Welch", "Band power"),
        ("band-power", {"clean": "bad_channels=auto"}, "Bad channels were identified", "Bad stretches"),
    ],
)
@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
def test_the_paragraph_claims_only_what_was_done(lake, tmp_path, analysis, options, said, unsaid):
    lake.ingest(resting("a", True, 20))
    (tmp_path / "cues.csv").write_text("onset,label\n" + "".join(f"{n},cue\n" for n in range(3, 16, 2)))
    lake.annotate("a", events=tmp_path / "cues.csv")
    lake.run(analysis, **options)
    text = methods_paragraph(*result_sets(lake._store, analysis))
    assert said in text and not re.search(unsaid, text), text


def test_a_group_test_names_the_design_and_the_correction_that_it_chose(lake):
    for number in range(6):
        lake.ingest(resting(f"r{number}", True, 4), set={"subject": f"s{number}"})
    lake.run("group-test", of="band-power.band_power")
    text = methods_paragraph(*result_sets(lake._store, "group-test"))
    assert "Student's t against zero" in text and "largest |t|" in text and "cluster" not in text


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
def test_one_person_a_side_is_not_called_a_test_of_people(lake):
    for name in ("a", "b"):
        lake.ingest(resting(name, True, 120), set={"subject": name, "group": name})
    lake.run("compare-spectra", design="between", factor="group", baseline="a")
    text = methods_paragraph(*result_sets(lake._store, "compare-spectra"))
    assert "blocks of the recordings were shuffled" in text and "people's group labels" not in text


@pytest.mark.parametrize("step", [*(step for step in STEPS if step in available()), "cleaning"])
def test_sentences_name_real_parameters_and_listed_papers(step):
    text = " ".join(STEPS.get(step, CLEANING))
    fields = (find(step).parameters if step in STEPS else Cleaning).model_fields
    assert set(re.findall(r"{(\w+)", text)) <= {*fields, *FACTS.get(step, ())}
    others = {name for other in available() for name in find(other).parameters.model_fields}
    assert set(re.findall(r"\[(\w+)", text)) <= {*fields, *others, *FACTS.get(step, ())}
    assert set(re.findall(r"[(;] ?([A-Z][^();]*, \d{4})", text)) <= set(REFERENCES)
