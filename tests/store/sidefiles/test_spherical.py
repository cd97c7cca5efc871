"""Electrode files of angles, which all place Fz 45° in front of the vertex and C3 45° to its left."""

import numpy as np
import pytest
from support.recordings import in_memory

from ephyslake.store.errors import InputError
from ephyslake.store.model.source import Channel
from ephyslake.store.sidefiles.electrodes import read_electrodes

ENTRY = "<Electrode><Name>{}</Name><Theta>{}</Theta><Phi>{}</Phi><Radius>1</Radius></Electrode>"
FILES = {
    "a.loc": "1 0 0.25 Fz\n2 -90 0.25 C3\n",
    "a.csd": "// a\n// b\nFz 90 45 1 0 0.7071 0.7071 0\nC3 180 45 1 -0.7071 0 0.7071 0\n",
    "a.bvef": f"<Electrodes>{ENTRY.format('Fz', 45, 90)}{ENTRY.format('C3', -45, 0)}</Electrodes>",
    "a.elp": "2\nEEG Fz 45 90 1\nEEG C3 -45 0 1\n",
    "bare.elp": "Fz 45 90\nC3 -45 0\n",
}
RECORDING = in_memory([Channel(label="Fz"), Channel(label="C3")], [(100.0, np.zeros((2, 9)), None)])


@pytest.mark.parametrize("name", FILES)
def test_angles_become_metres(tmp_path, name):
    (tmp_path / name).write_text(FILES[name])
    points = read_electrodes(tmp_path / name, RECORDING)[["x", "y", "z"]]
    np.testing.assert_allclose(points, 0.095 * 0.5**0.5 * np.array([[0, 1, 1], [-1, 0, 1]]), atol=1e-5)


def test_a_polhemus_file_with_the_same_ending_is_refused(tmp_path):
    (tmp_path / "a.elp").write_text("3 2\n//Probe file\n%N Fz\n0.06 0 0.06\n")
    with pytest.raises(InputError, match="no name, theta and phi"):
        read_electrodes(tmp_path / "a.elp", RECORDING)
