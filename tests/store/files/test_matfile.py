from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support.files import write_mat

from ephyslake.store.errors import InputError
from ephyslake.store.files import matfile
from ephyslake.store.files.ondisk import whole

# Files that MATLAB itself wrote, from version 4 to 7.4 and in both byte orders.
FROM_MATLAB = sorted((Path(scipy.io.__file__).parent / "matlab/tests/data").glob("test*_[4-7].*_[A-Z]*.mat"))
CUBE = np.random.default_rng(0).normal(size=(5, 30_000, 4))


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
def test_every_version_gives_the_same_values(tmp_path, version):
    saved = {
        "number": 2.5,
        "row": np.arange(3, dtype=np.int16),
        "empty": np.empty((0, 1)),
        "text": "µV 中",
        "cell": ["a", ["b"]],
        "struct": {"inner": {"x": 1.0}},
        "structs": ({"n": 1.0, "s": "x"}, {"n": 2.0, "s": ""}),
    }
    path = write_mat(tmp_path / "a.mat", saved, version)
    np.testing.assert_equal(
        matfile.load(path), saved | {"empty": np.empty(0), "structs": list(saved["structs"])}
    )
    assert sorted(matfile.variable_names(path)) == sorted(saved)
    assert matfile.load(path, ["row", "absent"], squeeze=False)["row"].shape == (1, 3)


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_table_of_cells_is_a_list_of_rows_and_sparse_stays_sparse(tmp_path, version):
    rows, marks = [["a", "b", "c"], ["d", "e", "f"]], scipy.sparse.csc_array(np.eye(5, 3, dtype=bool))
    loaded = matfile.load(write_mat(tmp_path / "a.mat", {"t": np.array(rows, object), "s": marks}, version))
    assert loaded["t"] == rows
    np.testing.assert_array_equal(loaded["s"].toarray(), marks.toarray(), strict=True)


def assert_same(ours, theirs):
    if scipy.sparse.issparse(theirs):
        assert ours is None or (ours != theirs).nnz == 0
    elif theirs.dtype.names:
        for mine, element in zip(matfile.records(ours), theirs.ravel("F"), strict=ours is not None):
            for name, value in mine.items():
                assert_same(value, element[name])
    elif theirs.dtype.kind == "O":
        for mine, element in zip(ours, theirs.ravel("F"), strict=True):
            assert_same(mine, element)
    elif theirs.dtype.kind == "U":
        assert [line.rstrip() for line in np.atleast_1d(ours)] == ([line.rstrip() for line in theirs] or [""])
    else:
        np.testing.assert_array_equal(np.ravel(ours), theirs.ravel())


@pytest.mark.skipif(not FROM_MATLAB, reason="this SciPy has no test files")
def test_files_from_matlab_read_as_in_scipy():
    for path in FROM_MATLAB:
        if "hdf5" not in path.name and "func" not in path.name:
            theirs = scipy.io.loadmat(path, spmatrix=False)
            for name, value in matfile.load(path).items():
                assert_same(value, theirs[name])


@pytest.fixture(scope="module", params=["6", "7", "7.3"])
def cube(request, tmp_path_factory):
    saved = {"s": {"before": "x", "cube": CUBE, "after": 7.0}}
    loaded = matfile.load_lazily(write_mat(tmp_path_factory.mktemp("mat") / "a.mat", saved, request.param))[
        "s"
    ]
    assert loaded["after"] == 7
    assert not isinstance(loaded["cube"], np.ndarray)
    return loaded["cube"]


@given(box=st.tuples(*(st.builds(slice, st.integers(0, n), st.integers(0, n)) for n in CUBE.shape)))
def test_any_box_of_a_lazy_array(cube, box):
    np.testing.assert_array_equal(cube[box], CUBE[box], strict=True)


def test_a_flipped_bit_in_a_compressed_variable_is_noticed(tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (3, 50_001), np.uint8)
    path = write_mat(tmp_path / "a.mat", {"x": noise})
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        whole(matfile.load_lazily(path)["x"])


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3"])
def test_a_truncated_file_is_refused(tmp_path, version):
    path = write_mat(tmp_path / "a.mat", {"x": CUBE[:, :2000, 0]}, version)
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(InputError, match="truncated"):
        matfile.load_lazily(path)
