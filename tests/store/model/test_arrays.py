import numpy as np
import pandas as pd
from support.lab import labelled

from ephyslake.store.model.arrays import as_recording


def test_attachments_given_with_a_recording_win_over_its_own():
    def events(label):
        return pd.DataFrame({"onset": [0.0], "duration": [0.0], "label": [label]})

    own = as_recording(labelled(np.ones((1, 10))), events=events("own"), bad_channels=["x"])
    changed = as_recording(own, events=events("given"), bad_channels=None)
    assert list(changed.events.label) == ["given"] and changed.bad_channels == ["x"]
    assert list(own.events.label) == ["own"]
