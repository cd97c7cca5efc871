from dataclasses import replace

import numpy as np
from support.messy import recording

from ephyslake.analyses.signal import reading


def test_reading_ahead_gives_the_same_samples_in_few_reads(monkeypatch):
    monkeypatch.setattr(reading, "_AHEAD_VALUES", 3 * 1000)
    values, reads = np.random.default_rng(0).normal(size=(3, 5000)), []
    signal = recording(values, ["C3", "Cz", "C4"], 100).select()

    def counted(*arguments):
        reads.append(arguments)
        return signal.reader(*arguments)

    ahead = reading.reading_ahead(replace(signal, reader=counted), behind=20)
    for start in range(20, 4990, 50):
        for first in (start, start - 20):
            np.testing.assert_array_equal(ahead.read(first, first + 10), signal.read(first, first + 10))
    assert len(reads) <= 6
    np.testing.assert_array_equal(ahead.read(0, 5000), signal.read(0, 5000))
    np.testing.assert_array_equal(ahead.take([2]).read(7, 9), signal.read(7, 9)[2:])
