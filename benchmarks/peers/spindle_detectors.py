"""One side of the spindle benchmark, in a process of its own.

Usage: spindle_detectors.py ephyslake|yasa FOLDER SFREQ. It prints the CPU time and the first channel's peaks.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np


def with_ephyslake(values, codes, sfreq):
    import pandas as pd
    import xarray as xr

    from ephyslake.analyses import spindles

    names = np.array(["W", "N1", "N2", "N3", "REM"])[codes]
    stages = pd.DataFrame({"onset": 30.0 * np.arange(len(codes)), "duration": 30.0, "stage": names})
    signal = xr.DataArray(values, dims=("channel", "time"), attrs={"sfreq": sfreq, "units": "uV"})
    result = spindles(signal, stages=stages)
    return result["peak_s"].values[result["channel"].values == "1"]


def with_yasa(values, codes, sfreq):
    import yasa

    table = yasa.spindles_detect(values, sfreq, hypno=np.repeat(codes, 30 * sfreq), include=(2, 3)).summary()
    return table["Peak"][table["IdxChannel"] == 0].to_numpy()


if __name__ == "__main__":
    detect = {"ephyslake": with_ephyslake, "yasa": with_yasa}[sys.argv[1]]
    folder, sfreq = Path(sys.argv[2]), int(sys.argv[3])
    values, codes = np.load(folder / "night.npy"), np.load(folder / "stages.npy")
    detect(values[:1, : 900 * sfreq], codes[:30], sfreq)  # imports and compiling are not timed
    started = time.process_time()
    peaks = detect(values, codes, sfreq)
    print(json.dumps({"cpu_s": time.process_time() - started, "peaks": peaks.tolist()}))
