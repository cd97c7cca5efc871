"""The list of public files, and the flags for what they do not say."""

import json
from pathlib import Path

import pytest

MANIFEST = Path(__file__).resolve().parents[3] / "shared/data/manifest.json"
ENTRIES = json.loads(MANIFEST.read_text("utf-8")) if MANIFEST.is_file() else []
PZ_GAIN = (196 + 197) / 4095  # from the header of the EDF file that these counts came from
OPTIONS = {
    "bti_raw_v73.mat": {"unit": "T"},
    "fieldtrip_matrix.mat": {"unit": "uV"},
    "ECoG-1.mat": {"variable": ("E1", "E2")},
    "segment_data.mat": {"unit": "uV"},
    "23c61485-a9a5-478b-8115-f34b883876b8.h5": {"unit": "uV"},
    "SC4001E0-PSG_edfm.mat": {
        "sfreq": 100,
        "unit": "uV",
        "gain": PZ_GAIN,
        "offset": -197 + 2048 * PZ_GAIN,
        "channel_names": ("EEG Pz-Oz",),
    },
}


def entries(wanted):
    return pytest.mark.parametrize(
        "entry", [e for e in ENTRIES if wanted(e)], ids=lambda e: Path(e["path"]).name
    )
