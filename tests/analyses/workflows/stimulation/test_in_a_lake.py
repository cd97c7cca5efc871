import numpy as np
import pytest
from numpy.testing import assert_allclose

from ephyslake.analyses.workflows.stimulation.simulate import Stimulator, simulate, write_anatomy, write_block
from ephyslake.dashboards.parts.render import to_bokeh
from ephyslake.dashboards.results import figures_of

pytestmark = pytest.mark.filterwarnings("ignore::ephyslake.store.errors.EphyslakeWarning")

FLAGS = ["--plateau-s", 10, "--ramp-s", 2]


def patient(folder, kinds=("increase", "null"), *, sfreq=400, lost_s=None, **stimulator):
    stimulator = Stimulator(**{"n_cycles": 6, "first_s": 20, "period_s": 50, "plateau_s": 10} | stimulator)
    write_block(folder, simulate(kinds, stimulator, sfreq=sfreq), [100], lost_s)
    return folder


def drawn(result):
    return [title for title, figure in figures_of(result).items() if to_bokeh(figure)]


def test_the_commands_and_a_new_threshold(cli, tmp_path):
    lake, block = tmp_path / "lake", patient(tmp_path / "EC1" / "block")
    write_anatomy(block.parent, ["precentral", "Left-Cerebral-White-Matter"])
    assert cli("ingest", lake, block, "--unit", "uV")[0] == 0
    status, out, err = cli("analyze", lake, "stimulation", "--ekg", 3, *FLAGS)
    assert status == 0 and "warning" not in err
    assert "6 cycles, 0 dropped; 1 good channel." in out and "high_gamma: rises on" in out
    assert "1 computed" in cli("analyze", lake, "stimulation", "--ekg", 3, *FLAGS, "--alpha", 0.01)[1]
    status, _, err = cli("analyze", lake, "stimulation", "--ekg", "137,138")
    assert status == 1 and "unknown channel '137'" in err and "3 in all" in err


def test_no_stimulation_and_no_anatomy_are_said(cli, lake, tmp_path):
    lake.ingest(patient(tmp_path / "EC1" / "block", strength=0), unit="uV")
    status, out, err = cli("analyze", tmp_path / "lake", "stimulation", "--ekg", 3, *FLAGS)
    assert status == 0 and "0 cycles: no stimulation was found" in out and "no anatomy" in err
    result = lake.results("stimulation")
    assert result.sizes["cycle"] == 0 and result.effect.isnull().all()
    assert drawn(result) == ["0 cycles"]
    assert drawn(lake.results("stimulation-cycles")) == ["Duty-cycle check"]
    assert cli("export", tmp_path / "lake", tmp_path / "none.mat", "--result", "stimulation")[0] == 0


def test_a_trial_across_a_gap_is_dropped_and_counted(lake, tmp_path):
    lake.ingest(patient(tmp_path / "EC1" / "block", lost_s=(161, 163)), unit="uV")
    result = lake.run("stimulation", recording="block", ekg=3, plateau_s=10)
    assert_allclose(result.onset_s, 20 + 50 * np.arange(6), atol=0.15)
    assert result.drop_reason.values.tolist() == ["", "", "", "crosses a gap", "", ""]
    assert result.n_dropped == 1 and (result.n_trials.sel(measure="mean") == 5).all()


def test_files_of_differing_rates_are_refused(cli, tmp_path):
    block, other = patient(tmp_path / "EC1" / "block"), patient(tmp_path / "b" / "EC1" / "block", sfreq=500)
    max(other.iterdir()).replace(max(block.iterdir()))
    status, _, err = cli("ingest", tmp_path / "lake", block, "--unit", "uV")
    assert status == 1 and "400" in err and "500" in err


def test_one_table_holds_every_patients_settings(lake, tmp_path):
    patient(tmp_path / "raw" / "EC1" / "a")
    patient(
        tmp_path / "raw" / "EC2" / "b", ["null", "increase", "null"], plateau_s=8, pulse_hz=10, n_cycles=5
    )
    write_anatomy(tmp_path / "raw" / "EC2", ["precentral", "insula"])
    patient(tmp_path / "raw" / "EC3" / "c", strength=0)
    (table := tmp_path / "patients.csv").write_text(
        'subject,ekg,channels,pulse,plateau\nEC1,3,1-2,25,10\nEC2,"4,3",1-2,10,8\nEC3,3,1,25,10\n'
    )
    lake.ingest(tmp_path / "raw", unit="uV", metadata=table)
    result = lake.run(
        "stimulation", ekg="{ekg}", channels="{channels}", pulse_hz="{pulse}", plateau_s="{plateau}"
    )
    assert result.n_cycles.values.tolist() == [6, 5, 0]
    rises = result.effect.sel(band="high_gamma", measure="mean").values > 0.5
    assert rises.tolist() == [[True, False], [False, True], [False, False]]
    assert [title for title in drawn(result) if "Brain" in title] == ["Brain map: b"]


def test_moving_a_hand_lowers_alpha_and_beta_over_the_motor_cortex(lake, data_dir):
    lake.ingest(data_dir / "studies/motor_execution")
    result = lake.run("stimulation", events="T1,T2", window_s=3.5, channels="C3,C4")
    assert result.sizes["cycle"] == 90 and result.good.all()
    assert "high_gamma" not in result.band
    assert (result.effect.sel(band=["alpha", "beta"], measure="mean").mean("recording") < -0.1).all()
