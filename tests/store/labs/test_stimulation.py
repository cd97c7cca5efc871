import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

from ephyslake.analyses.workflows.stimulation.simulate import Stimulator, simulate, write_anatomy, write_block


@pytest.mark.filterwarnings("ignore:.*compat")
@pytest.mark.parametrize("compat", [False, True])
def test_the_labs_structs(lake, cli, tmp_path, compat):
    stimulator = Stimulator(n_cycles=3, period_s=110)
    signal = simulate(["increase", "null", "white"], stimulator, sfreq=400, heartbeat=True)
    signal[1, 400 * 100] += 5000
    write_block(tmp_path / "EC1" / "block", signal, [110])
    write_anatomy(tmp_path / "EC1", ["superior_temporal", "precentral", "Right-Amygdala"])
    lake.ingest(tmp_path / "EC1" / "block", unit="uV")
    result = lake.run("stimulation", recording="block", ekg=4, heart=True, keep_raw=True, compat=compat)
    assert cli("export", tmp_path / "lake", tmp_path / "out.mat", "--result", "stimulation")[0] == 0
    saved = loadmat(tmp_path / "out.mat", simplify_cells=True)
    struct, n = saved["VNS_dat"], 37_000

    assert struct["sampFreq"] == 100
    assert struct["electrode_order"].tolist() == [3, 2, 1]
    assert struct["anatomy_elecs"].tolist() == ["Right-Amygdala", "precentral", "superior temporal"]
    assert struct["good_channels"].tolist() == [0, 1, 1]
    assert np.bincount(struct["blk_index"].astype(int)).tolist() == [0, 11_000, 26_000]
    assert_allclose(struct["stim_onsets_inds"], 100 * result.onset_s + 1)
    edges = (
        np.flatnonzero(np.diff(struct["is_stim_on"].astype(int))) + 1
    )  # from 1, the sample before a change
    assert edges[::2].tolist() == (struct["stim_onsets_inds"] - (not compat)).tolist()
    assert edges[1::2].tolist() == struct["stim_offset_inds"].tolist()
    on, high_gamma = struct["is_stim_on"] == 1, struct["ecog_hg_env"]
    assert high_gamma.shape == (3, n)
    assert_allclose([high_gamma.mean(axis=1), high_gamma.std(axis=1)], [[0] * 3, [1] * 3], atol=1e-3)
    assert high_gamma[2, on].mean() > 0.8
    assert struct["is_bad_time_hg"][10_000] and struct["is_bad_time_hg"][500:-500].sum() < 100
    assert struct["raw_erps"].shape == (3, 8001, 3)
    assert struct["peak_freq_post_all"].shape == (3, 5, 3)
    assert struct["kl_divergence"].shape == (2, 90, 5)
    assert struct["kl_band_axis"].tolist() == [5.5, 11.5, 24, 44, 110]
    assert np.median(struct["heart_rate"][on]) == pytest.approx(0.88, abs=0.02)
    assert len(struct["tachogram_x"]) == len(struct["tachogram_y"])
    assert saved["VNS_dat_phase"]["ecog_lg_ang"].shape == (3, n)
    assert saved["VNS_dat_artifact_env"]["ecog_vns_env"].shape == (3, n)
