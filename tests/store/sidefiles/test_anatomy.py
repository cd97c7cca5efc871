import json

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.spatial import KDTree
from support.recordings import silent

from ephyslake.store.errors import EphyslakeWarning, InputError
from ephyslake.store.model.positions import AXES
from ephyslake.store.sidefiles import SideFiles, load_side_files, with_conventions


def load(recording, **options):
    return load_side_files(SideFiles(**options), recording)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Label;X (mm);Y (mm);Z (mm)\nc3;-60,5;10;70\nC4;60;10;70", None),
        ("C3 -6.05 1 7\nC4 6 1 7\nNz 0 9 0", "cm"),
        ("labels\tX\tY\tZ\tsph_theta\nC3\t10\t60.5\t70\t0\nC4\t10\t-60\t70\t0", "mm"),
    ],
)
def test_positions_join_channels_by_name(tmp_path, text, unit):
    (tmp_path / "places.txt").write_text(text)
    recording = silent(names=["EEG C3-A2", "C4.."])
    table = load(recording, electrodes=tmp_path / "places.txt", electrode_unit=unit)["electrodes"]
    assert list(table["name"]) == ["EEG C3-A2", "C4"]
    np.testing.assert_allclose(table[AXES], [[-0.0605, 0.01, 0.07], [0.06, 0.01, 0.07]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,x,y,z\nG1,1,2,3", "none of its electrodes"),
        ("name,x,y,z\nC3,1,2,3\nC3,1,2,4", "C3 more than once"),
        ("name,x,y,z\nC3,1000,2000,3000", "give --electrode-unit"),
        ("name,x,y\nC3,1,2", "no column 'z'"),
    ],
)
def test_refusals(tmp_path, text, cause):
    (tmp_path / "places.csv").write_text(text)
    with pytest.raises(InputError, match=f"places.csv.*{cause}"):
        load(silent(), electrodes=tmp_path / "places.csv")


@pytest.mark.parametrize(
    ("name", "count", "first", "place"),
    [
        ("colin27_1020.elc", 94, "Fp1", [-0.0294367, 0.0839171, -0.00699]),
        ("GSN-HydroCel-32.sfp", 33, "E1", [-0.0269540548, 0.0888481998, 0.010883081]),
    ],
)
def test_public_montages(data_dir, name, count, first, place):
    table = load(silent(names=[first]), electrodes=data_dir / "formats/electrodes" / name)["electrodes"]
    assert (len(table), table["name"][0]) == (count, first)
    np.testing.assert_allclose(table.loc[0, AXES].to_numpy(float), place, atol=1e-8)


def test_a_unit_judged_by_size_is_said(data_dir):
    with pytest.warns(EphyslakeWarning, match="states no unit; took m,"):
        loaded = load(silent(), electrodes=data_dir / "studies/ecog_clinical/sample_ecog_electrodes.tsv")
    assert list(loaded["electrodes"].iloc[0]) == ["C1", -0.0132, -0.0654, 0.0702, "unknown", ""]


def test_the_transform_puts_the_grid_on_the_mesh(data_dir):
    folder = data_dir / "studies/ecog_grid_mesh"
    info = mne.io.read_info(folder / "sample_ecog_ieeg.fif", verbose="error")
    grid = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"][:256]}
    placed = pd.DataFrame(grid, AXES).T.reset_index(names="name").assign(frame="head")
    with pytest.warns(EphyslakeWarning, match="give --transform"):
        mesh = load(silent(names=list(grid), electrodes=placed), mesh=folder / "rh.pial")["mesh"]
    assert (mesh.sizes["vertex"], mesh.sizes["triangle"], *set(mesh.hemisphere.values)) == (
        109380,
        218756,
        "rh",
    )
    moved = placed
    for _ in range(2):  # a second time changes nothing
        recording = silent(names=list(grid), electrodes=moved)
        moved = load(recording, transform=data_dir / "known_answers.json")["electrodes"]
    distances = [1000 * np.median(KDTree(mesh.vertices).query(table[AXES])[0]) for table in (placed, moved)]
    assert distances == pytest.approx([10.5, 1.7], abs=0.05)


@pytest.mark.parametrize(
    "names",
    [("clinical_elecs_all", "P1_lh_pial", "P1_rh_pial"), ("clinical_elects_all", "lh_P1_pial", "rh_P1_pial")],
)
def test_brainplot_is_found_beside_the_block(tmp_path, names):
    for folder in ("BrainPlot", "B1"):
        (tmp_path / folder).mkdir()
    anatomy = np.array(
        [["G1", "Grid1", "grid", "insula"], ["G2", "Grid2", "grid", "precentral"]], dtype=object
    )
    savemat(
        tmp_path / f"BrainPlot/{names[0]}.mat", {"elecmatrix": [[1, 2, 3], [4, 5, 6]], "anatomy": anatomy}
    )
    for name in names[1:]:
        savemat(tmp_path / f"BrainPlot/{name}.mat", {"cortex": {"vert": 10 * np.eye(3), "tri": [[1, 2, 3]]}})
    side = with_conventions(SideFiles(), tmp_path / "B1")
    assert side == with_conventions(SideFiles(), tmp_path / "B1/P1_001.h5")
    loaded = load_side_files(side, silent(names=["1", "2", "3"]))
    table = silent(names=["1", "2", "3"], **loaded).electrodes
    assert list(table.region) == ["insula", "precentral", ""]
    assert list(table.loc["2", [*AXES, "frame"]]) == [0.004, 0.005, 0.006, "mesh"]
    assert loaded["mesh"].triangles.values.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert list(loaded["mesh"].hemisphere.values) == ["lh"] * 3 + ["rh"] * 3


def test_a_mesh_that_claims_more_than_it_holds_is_refused(tmp_path):
    (tmp_path / "lh.pial").write_bytes(b"\xff\xff\xfemade\n\n" + b"\x7f\xff\xff\xff" * 2)
    with pytest.raises(InputError, match="ends before its 2147483647 vertices"):
        load(silent(), mesh=tmp_path / "lh.pial")


@pytest.mark.parametrize(
    ("rows", "cause"), [(np.eye(3), "4 x 4"), (np.eye(4) + np.eye(4, k=-3), "transposed")]
)
def test_a_wrong_matrix_is_refused(tmp_path, rows, cause):
    (tmp_path / "move.json").write_text(json.dumps(rows.tolist()))
    placed = pd.DataFrame({"name": ["C3"], "x": 0.0, "y": 0.0, "z": 0.0})
    with pytest.raises(InputError, match=cause):
        load(silent(electrodes=placed), transform=tmp_path / "move.json")
