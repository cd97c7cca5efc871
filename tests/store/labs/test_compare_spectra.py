import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat, savemat
from support.spectra import BETWEEN, WITHIN, compared, groups, pairs, people, save_struct, saved_struct

from ephyslake.store.errors import EphyslakeWarning, InputError
from ephyslake.store.labs.compare_spectra import struct_compare_spectra as exporter
from ephyslake.store.model.positions import standard_positions
from ephyslake.store.readers.opening import open_sources
from ephyslake.store.readers.options import ReadOptions

CONDITIONS = ["pre_EC", "sun", "sno", "post_EC"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def read(path):
    """The spectra with their metadata as coordinates, and the saved tests."""
    found = open_sources(path, ReadOptions())
    spectra = [
        s.attachments["result:resting-spectrum"].assign_coords(s.metadata) for s in found if s.part != "tests"
    ]
    return spectra, found[-1].attachments.get("result:compare-spectra")


def save_v73(path, name, value):
    """A struct array is a group with an array of references for each field."""

    def put(group, key, value):
        if isinstance(value, np.ndarray) and value.dtype.names:
            item, kind = group.create_group(key), "struct"
            for field in value.dtype.names:
                links = [[put(held, str(len(held)), inner).ref] for inner in value[field][0]]
                item.create_dataset(field, data=np.array(links, h5py.ref_dtype))
        elif isinstance(value, str):
            item, kind = group.create_dataset(key, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif np.size(value):
            item, kind = group.create_dataset(key, data=np.atleast_2d(value).T.astype(float)), "double"
        else:
            item, kind = group.create_dataset(key, data=np.zeros(2, "u8")), "double"
            item.attrs["MATLAB_empty"] = np.uint8(1)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        held = file.create_group("#refs#")
        put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_fft_data_is_read_and_retested(tmp_path, rng, version):
    elements = saved_struct("fft_data", CONDITIONS, 3, rng)
    path = save_struct(tmp_path / "fft_data_V6.mat", "fft_data", elements)
    if version == "7.3":
        save_v73(path, "fft_data", exporter.struct_array(elements))
    spectra, saved = read(path)
    assert [s.phase.item() for s in spectra] == ["baseline", "during", "during", "post"]
    assert spectra[1].subject == "V6" and spectra[1].experiment == "2"
    np.testing.assert_array_equal(spectra[2].power_db, elements[2]["allpower"])
    np.testing.assert_allclose(saved.x, standard_positions(saved.channel.values).x)
    np.testing.assert_array_equal(saved.channel_p[1], elements[5]["chan_pvals"])
    np.testing.assert_array_equal(saved.scalp_null[2], elements[6]["scalpperm"])
    assert saved.attrs["threshold"] == 0.01 / 7 and saved.channel_tested.sum() == 3

    again, _ = compared(spectra, **WITHIN | {"baseline": "pre_EC"}, compat=True, permutations=50)
    names = ["difference_db", "band_power", "scalp_band_power", "scalp_spectrum_db"]
    xr.testing.assert_allclose(again[names], saved[names].drop_vars(["x", "y", "z"]))


def test_two_sites_have_six_contrasts_and_borrow_channel_names(tmp_path, rng):
    elements = saved_struct("gp_compare", ["A", "B", "C", "D"], 6, rng)
    path = save_struct(tmp_path / "gp_compare" / "gp_compare_UoL.mat", "gp_compare", elements)
    with pytest.warns(EphyslakeWarning, match="numbered"):
        spectra, saved = read(path)
    assert saved.contrast.values.tolist() == ["B - A", "D - C", "C - A", "D - B", "D - A", "B - C"]
    assert saved.channel[-1] == "16" and saved.fmax[-1] == 40
    options = {"design": "between", "factor": "group", "contrast": [("C", "B")], "permutations": 50}
    again, _ = compared(spectra, **options, compat=True)
    np.testing.assert_allclose(again.difference_db[0], elements[1]["bandpow"] - elements[2]["bandpow"])

    save_struct(
        tmp_path / "E2_fft_data" / "fft_data_V6.mat", "fft_data", saved_struct("fft_data", "a", 0, rng)
    )
    with pytest.warns(EphyslakeWarning, match="from fft_data_V6.mat"):
        assert read(path)[1].channel[-1] == "Iz"


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda elements: elements[0].pop("frex"), "lacks `allpower` or `frex`"),
        (lambda elements: elements[1].update(allpower=np.ones((3, 126))), "`allpower` of element 'sun'"),
        (lambda elements: elements[1].update(frex=np.arange(126) / 2), "differ in `frex`"),
        (lambda elements: elements.pop(), "2 contrasts for 4 datasets"),
    ],
)
def test_damaged_structs_are_refused(tmp_path, rng, damage, words):
    elements = saved_struct("fft_data", CONDITIONS, 3, rng)
    damage(elements)
    with pytest.raises(InputError, match=words):
        read(save_struct(tmp_path / "x.mat", "fft_data", elements))


@pytest.mark.parametrize("compat", [False, True])
@pytest.mark.parametrize("kind", ["fft_data", "gp_compare"])
def test_exports_have_the_original_shapes_and_read_back(tmp_path, rng, kind, compat):
    if kind == "fft_data":
        spectra, design = pairs(rng, 10) + people(rng, 9, condition="late"), WITHIN
        shapes = {
            "frex": (51, 1),
            "allpower": (8, 51),
            "powavg": (8, 7),
            "scalpavg": (1, 7),
            "chaninfo": (1, 8),
        }
    else:
        spectra, design = groups(rng, 8, 7), BETWEEN
        shapes = {
            "frex": (44, 1),
            "powvals": (8, 44),
            "scalppow": (1, 44),
            "bandpow": (7, 8),
            "scalpstat": (7, 1),
        }
    result, _ = compared(spectra, **design, compat=compat, permutations=600)
    savemat(tmp_path / "out.mat", exporter.variables(result, None))

    first, *_, last = loadmat(tmp_path / "out.mat")[kind][0]
    assert {name: first[name].shape for name in shapes} == shapes and first["scalppvals"].size == 0
    shapes = {"scalpstat": (7, 1), "scalpperm": (7, 600), "scalppvals": (1, 7), "scalpsig": (1, 7)}
    shapes |= {"truestat": (7, 8), "chanperm": (7, 600), "chan_pvals": (7, 8), "sigdif": (7, 8)}
    assert {name: last[name].shape for name in shapes} == shapes

    saved = read(tmp_path / "out.mat")[1].drop_vars(["x", "y", "z"])
    xr.testing.assert_allclose(saved, result[list(saved.data_vars)].sel(frequency=saved.frequency))
    assert saved.attrs["mode"] == result.attrs["mode"]
