"""A small simulated cohort for the app and the report: alpha at the back of the head with eyes closed."""

import numpy as np
import pandas as pd
import xarray as xr

import ephyslake

MARKUP = '<img src="data:," onerror="console.error(1)">$$x$$</script>'
NAMES = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "O1", "O2"]
SFREQ = 128


def resting(name, closed, seconds=60, names=NAMES, seed=0):
    rng = np.random.default_rng([seed, *name.encode()])
    time = np.arange(seconds * SFREQ) / SFREQ
    alpha = np.array([30.0 * closed * channel.startswith("O") for channel in names])[:, None]
    microvolts = 10 * rng.standard_normal((len(names), len(time))) + alpha * np.sin(2 * np.pi * 10 * time)
    coords = {"channel": list(names), "time": time}
    return xr.DataArray(microvolts * 1e-6, coords, ("channel", "time"), name, {"units": "V"})


def cohort_lake(path):
    """Two people, eyes open and closed, and `odd`, whose every text is markup."""
    lake = ephyslake.open_lake(path, create=True)
    for subject in ("01", "02"):
        for eyes in ("open", "closed"):
            lake.ingest(
                resting(f"{subject}-{eyes}", eyes == "closed"), set={"subject": subject, "eyes": eyes}
            )
    lake.ingest(resting("odd", False, 20, [MARKUP, *NAMES]), set={"subject": MARKUP, "eyes": MARKUP})
    events = pd.DataFrame({"onset": [2.0], "duration": [1.0], "label": [MARKUP]})
    lake._store.annotate("odd", attachments={"events": events})
    return lake
