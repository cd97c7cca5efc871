import h5py
import numpy as np
import pytest
import xarray as xr
from scipy import sparse
from scipy.io import loadmat, savemat
from scipy.io.matlab import MatlabObject
from support.files import write_mat
from support.multiunit import MIXTURE, ingest, mask, periods

import ephyslake
from ephyslake.analyses.workflows.off_periods.simulate import simulate
from ephyslake.store.errors import EphyslakeWarning, InputError
from ephyslake.store.labs.off_periods import saved as offdata

FIELDS = """datasetname VSpathin epochLen MUApathin MUAfs MUAunit LFPpathin LFPfs LFPunit FiltLFP clustEval
ignoreChannels clustVar1Select clustVar1Smooth clustVar2Select clustVar2Smooth percSamp
ChannelsFullName Channels OptimalK BaselineAmp GMModels StartOP EndOP AllOP StatsOP
StartOPadjusted EndOPadjusted AllOPadjusted OFFthresh ONthresh StatsOPadjusted ephyslake"""


def marks(*columns):
    """Samples counted from 1."""
    matrix = np.zeros((1000, len(columns)), bool)
    for column, samples in enumerate(columns):
        matrix[np.array(samples, int) - 1, column] = True
    return sparse.csc_array(matrix)


def old_study(**changes):
    study = {
        "datasetname": "old",
        "PNEpathin": "..\\data\\pNe.mat",
        "PNEfs": 1000.0,
        "PNEunit": ["uV"],
        "clustEval": ["DaviesBouldin"],
        "Channels": np.array([[2.0], [10.0]]),
        "OptimalK": np.array([[4.0], [0.0]]),
        "StartOP": marks([101, 126, 301], []),
        "EndOP": marks([120, 140, 310], []),
        "Stats": {"MeanDuration": np.array([1.5, np.nan])},
    }
    return {"OFFDATA": study | changes}


def write_study(path, variables, version):
    if version != "7.3":
        return write_mat(path, variables, version)
    matrices = {field: variables["OFFDATA"].pop(field) for field in ("StartOP", "EndOP")}
    with h5py.File(write_mat(path, variables, version), "r+") as file:
        for field, matrix in matrices.items():
            group = file["OFFDATA"].create_group(field)
            group.attrs.update(MATLAB_class=np.bytes_("logical"), MATLAB_sparse=np.uint64(matrix.shape[0]))
            group.update(
                data=matrix.data.astype("u1"), ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8")
            )
    return path


@pytest.mark.parametrize("width", [1, 2])
def test_an_export_is_read_back_and_serves_as_a_preset(tmp_path, lake, width):
    mouse, path = simulate((0, 1)[:width], duration_s=400), tmp_path / "study.mat"
    start, stop = mouse.off[0][np.argmax(np.diff(mouse.off[0]))]
    mouse.mua[0, (start + stop) // 2] = np.nan  # a dropout, which a join must not bridge after import either
    ingest(lake, tmp_path, mouse, lfp=True)
    options = {"mixture": MIXTURE, "min_duration_ms": 120, "max_interruption_ms": 10}
    result = lake.run("off-periods", recording="mua", lfp="lfp", **options).compute()
    lake.export(path, result="off-periods", recording="mua")

    study = loadmat(path, simplify_cells=True)["OFFDATA"]
    assert list(study) == FIELDS.split()
    found, last = periods(result, f"Ch{width}"), width - 1
    np.testing.assert_array_equal(study["AllOPadjusted"].toarray()[:, last], mask(found, 400 * 498))
    np.testing.assert_array_equal(study["EndOPadjusted"].toarray()[:, last].nonzero()[0], found[:, 1] - 1)
    statistics = study["StatsOPadjusted"]
    np.testing.assert_allclose(statistics["MeanDuration"], result["mean_duration_ms"])
    np.testing.assert_allclose(statistics["OPoccupancy_time"], result["occupancy_s"] / 3600)
    np.testing.assert_array_equal(study["GMModels"]["Ch1"]["Sigma"][:, :, 1], MIXTURE["covariances"][1])

    lake.ingest(path, stages=tmp_path / "states.mat", epoch_s=4)
    same = [
        "channel",
        "start_s",
        "end_s",
        "state",
        "original_start",
        "state_off_fraction",
        "mixture_covariances",
    ]
    xr.testing.assert_equal(lake.run("off-periods", recording="study")[same].compute(), result[same])
    again = lake.run("off-periods", recording="mua", preset="study")
    np.testing.assert_array_equal(again["start_sample"], result["original_start"])


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_an_old_file_is_curated_and_described_anew(tmp_path, lake, version):
    thresholds = {"OFFthresh": np.array([30.0, 0]), "ONthresh": np.array([6.0, 0])}
    lake.ingest(write_study(tmp_path / "old.mat", old_study(**thresholds), version))
    with pytest.warns(EphyslakeWarning, match="no state.*--stages"):
        result = lake.run("off-periods", recording="old")
    assert periods(result, "Ch2").tolist() == [[100, 140]]
    assert result["status"].to_series().to_dict() == {"Ch2": "ok", "Ch10": "failed"}
    assert result["mean_duration_ms_original"][0] == pytest.approx(15)
    assert result.attrs["criterion"] == "davies-bouldin"


def test_an_old_file_is_no_preset(tmp_path, lake):
    ingest(lake, tmp_path, simulate(duration_s=20))
    lake.ingest(write_mat(tmp_path / "old.mat", old_study()))
    with pytest.raises(ephyslake.EphyslakeError, match=r"no mixture that can be read.*--mixture"):
        lake.run("off-periods", recording="mua", preset="old")


def test_mixtures_that_are_matlab_objects_are_warned_of(tmp_path):
    model = MatlabObject(np.zeros((1, 1), [("mu", object)]), "gmdistribution")
    savemat(tmp_path / "new.mat", old_study(GMModels={"Ch2": model}))
    with pytest.warns(EphyslakeWarning, match="MATLAB objects"):
        (source,) = offdata.sources(tmp_path / "new.mat")
    assert source.attachments["result:off-detect"].sizes["original"] == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"EndOP": marks([120, 140], [])}, "Ch2 do not alternate"),
        ({"Channels": np.array([1.0, 2, 3])}, "for 3 channels"),
        ({"PNEfs": 0.0}, "rate 0"),
        ({"BaselineAmp": "forty"}, "do not fit together"),
    ],
)
def test_a_broken_study_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        offdata.sources(write_mat(tmp_path / "broken.mat", old_study(**change)))
