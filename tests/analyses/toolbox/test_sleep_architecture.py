import json

import numpy as np
import pandas as pd
import pytest
from support.messy import recording
from support.sleep import hypnogram

from ephyslake import EphyslakeWarning, InputError
from ephyslake.analyses import sleep_architecture

YASA_NAMES = {
    "tib_min": "TIB",
    "spt_min": "SPT",
    "tst_min": "TST",
    "waso_min": "WASO",
    "efficiency": "SE",
    "maintenance_efficiency": "SME",
    "sleep_latency_min": "SOL",
}


def night(*bouts):
    """A hypnogram from pairs of a stage and its minutes."""
    return hypnogram([stage for stage, minutes in bouts for _ in range(round(2 * minutes))])


def test_statistics_equal_yasas_on_25_nights(data_dir, reference_dir):
    nights = json.loads((data_dir / "studies/scored_nights/dodh.json").read_text())
    reference = pd.read_csv(reference_dir / "toolbox/yasa_sleep_statistics.tsv", sep="\t", index_col="night")
    assert len(reference) == 25
    for name, theirs in reference.iterrows():
        ours = sleep_architecture(
            hypnogram(np.array(["W", "N1", "N2", "N3", "REM", "?"])[nights[name]["scorer_1"]])
        )
        expected = {own: theirs[other] for own, other in YASA_NAMES.items()}
        expected["rem_latency_min"] = theirs["Lat_REM"] - theirs["SOL"]
        assert {key: ours[key].item() for key in expected} == pytest.approx(expected, abs=1e-4, nan_ok=True)
        assert ours["stage_min"].values.tolist() == theirs[["WAKE", "N1", "N2", "N3", "REM"]].tolist()
        shares = theirs[["%N1", "%N2", "%N3", "%REM"]].tolist()
        assert ours["stage_share"].values[1:].tolist() == pytest.approx(shares, abs=1e-4)
        to_wake = ours["transitions"].sel(next_stage="W").sum().item()
        assert to_wake / theirs["TST"] * 60 == pytest.approx(theirs["SFI"], abs=1e-4)


def test_lights_cycles_and_older_stages():
    first = ("W", 30), ("N2", 20), ("N4", 20), ("REM", 2), ("MT", 1), ("W", 4)
    second = ("N2", 20), ("REM", 3), ("N2", 10), ("REM", 3), ("N2", 30), ("REM", 2), ("W", 60)
    result = sleep_architecture(night(*first, *second), lights_off_s=1215, lights_on_s=150 * 60)
    names = ("tib_min", "tst_min", "sleep_latency_min", "rem_latency_min", "waso_min", "unscored_min")
    assert [result[name].item() for name in names] == [129.75, 110, 9.75, 40, 4, 1]
    assert result["stage_min"].sel(stage="N3") == 20 and result["n_awakenings"] == 1
    assert (result["cycle_end_s"] / 60).values.tolist() == [72, 113]


def test_what_did_not_happen_is_nan_and_what_was_not_scored_is_absent():
    awake = sleep_architecture(night(("W", 10)))
    assert awake["tst_min"] == 0 and awake["efficiency"] == 0
    assert all(np.isnan(awake[name]) for name in ("sleep_latency_min", "rem_latency_min", "waso_min"))
    mouse = sleep_architecture(hypnogram(["W", "NREM", "NREM-artifact", "REM"], 4.0))
    assert (mouse["stage_min"] * 60).to_series().to_dict() == {"W": 4, "NREM": 8, "REM": 4}


def test_a_hypnogram_that_reaches_past_the_signal():
    def with_signal(stages):
        return sleep_architecture(recording(np.zeros((1, 600)), ["C3"], 1, stages=stages))

    assert with_signal(night(("W", 2), ("N2", 8), ("?", 1000)))["efficiency"] == 80
    with pytest.warns(EphyslakeWarning, match="signal ends at 600 s"):
        assert with_signal(night(("N2", 20)))["tst_min"] == 20
    with pytest.raises(InputError, match="annotate --stages"):
        with_signal(None)
    with pytest.raises(InputError, match="in seconds of the recording"):
        sleep_architecture(night(("N2", 20)), lights_off_s=23 * 3600)
