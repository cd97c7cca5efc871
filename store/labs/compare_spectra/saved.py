"""`fft_data` and `gp_compare` of the VIPA study: an item for each spectrum, and one for the saved tests."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files import matfile
from ephyslake.store.labs.compare_spectra.model import BANDS, BETWEEN_GAMMA, DB, TEST_FIELDS
from ephyslake.store.model.source import IMPORTED, Source, channel_names
from ephyslake.store.readers.assembly import head_sized
from ephyslake.store.readers.chanlocs import location_names, location_points

Element = dict[str, Any]
Floats = NDArray[np.float64]

_SPECTRUM_FIELD = {"fft_data": "allpower", "gp_compare": "powvals"}
_TWO_SITE_PAIRS = [(0, 1), (2, 3), (0, 2), (1, 3), (0, 3), (2, 1)]


def claims(variables: Collection[str]) -> bool:
    return any(struct in variables for struct in _SPECTRUM_FIELD)


def sources(path: Path) -> list[Source]:
    loaded = matfile.load(path, list(_SPECTRUM_FIELD))
    found = []
    for struct, value in loaded.items():
        saved = _Saved.read(struct, matfile.records(value), path)
        found += list(_items(saved, path, f"{struct}_" if len(loaded) > 1 else ""))
    return found


@dataclass(frozen=True)
class _Saved:
    """The contents of a saved comparison.

    `power_db` is (condition, channel, frequency). `electrodes` has a row a channel.
    """

    struct: str
    datasets: list[Element]
    contrasts: list[Element]
    labels: list[str]
    frequencies: Floats
    power_db: Floats
    electrodes: pd.DataFrame

    @classmethod
    def read(cls, struct: str, elements: list[Element], path: Path) -> "_Saved":
        field = _SPECTRUM_FIELD[struct]
        datasets = [element for element in elements if _has(element, field)]
        if not datasets or not _has(datasets[0], "frex"):
            raise InputError(f"its `{struct}` lacks `{field}` or `frex`; save it after the spectra are made")
        frequencies = np.asarray(datasets[0]["frex"], np.float64).ravel()
        if len(frequencies) < 2 or not (np.diff(frequencies) > 0).all():
            raise InputError(f"`frex` of its `{struct}` does not rise; check that it holds the frequencies")
        chaninfo = matfile.records(datasets[0].get("chaninfo"))
        for element in datasets[1:]:
            if _has(element, "frex") and not np.array_equal(np.ravel(element["frex"]), frequencies):
                raise InputError(f"the elements of its `{struct}` differ in `frex`; save each on its own")
            if (own := matfile.records(element.get("chaninfo"))) and location_names(own) != location_names(
                chaninfo
            ):
                raise InputError(f"the elements of its `{struct}` differ in channels; save each on its own")
        width = len(chaninfo) or max(np.size(datasets[0][field]) // len(frequencies), 1)
        return cls(
            struct,
            datasets,
            [element for element in elements if _has(element, "scalppvals")],
            channel_names([_text(element.get("id")) for element in datasets]),
            frequencies,
            np.stack([_matrix(element, field, (width, len(frequencies))) for element in datasets]),
            _electrodes(chaninfo or _borrowed_chaninfo(path, width)),
        )

    @property
    def within(self) -> bool:
        return self.struct == "fft_data"

    @property
    def coords(self) -> dict[str, Any]:
        return {
            "channel": self.electrodes["name"].tolist(),
            "frequency": ("frequency", self.frequencies, {"units": "Hz"}),
        }

    def setting(self, field: str, default: Any) -> Any:
        return next((e[field] for e in self.datasets + self.contrasts if _has(e, field)), default)


def _items(saved: _Saved, path: Path, prefix: str) -> Iterator[Source]:
    placed = saved.electrodes[["x", "y", "z"]].notna().all(axis=1).any()
    shared = {}
    if saved.within:
        shared["subject"] = _text(saved.setting("Ppt_ID", path.stem.removeprefix("fft_data_")))
        if experiment := _text(saved.setting("Exp", "")):
            shared["experiment"] = experiment
    for number, label in enumerate(saved.labels):
        if number == 0:
            phase = "baseline"
        elif number == len(saved.labels) - 1:
            phase = "post"
        else:
            phase = "during"
        own = {"condition": label, "phase": phase} if saved.within else {"subject": label, "group": label}
        spectrum = xr.Dataset(
            {
                "power_db": (("channel", "frequency"), saved.power_db[number], {"units": DB}),
                "order": ((), number, {"units": "1", "long_name": "place in the saved file"}),
            },
            coords=saved.coords,
        )
        yield Source(
            format=saved.struct,
            metadata=shared | own,
            attachments={f"{IMPORTED}resting-spectrum": spectrum}
            | ({"electrodes": saved.electrodes} if placed else {}),
            part=prefix + re.sub(r"[^\w-]+", "_", label),
        )
    if saved.contrasts:
        comparison = _comparison(saved)
        if placed:
            comparison.coords.update(
                {a: ("channel", saved.electrodes[a].values, {"units": "m"}) for a in "xyz"}
            )
        attachments = {f"{IMPORTED}compare-spectra": comparison}
        yield Source(format=saved.struct, metadata=shared, attachments=attachments, part=f"{prefix}tests")


def _comparison(saved: _Saved) -> xr.Dataset:
    """The saved tests, laid out as a result of `compare-spectra`. `bands` and `shuffled` are our exports'."""
    bands = {
        _text(b["name"]): tuple(map(float, b["edges"])) for b in matfile.records(saved.setting("bands", []))
    }
    bands = bands or dict(BANDS)
    shuffled = [_text(element.get("shuffled")) or "bins" for element in saved.contrasts]
    compat = "bins" in shuffled
    tested = dict(bands)
    if compat and not saved.within and bands.get("gamma") == BANDS["gamma"]:
        tested["gamma"] = BETWEEN_GAMMA
    first, second = np.array(_pairs(saved)).T
    labels = np.array(saved.labels)
    shape = len(bands), saved.power_db.shape[1]

    def stack(elements: list[Element], field: str, shape: tuple[int, ...], default: Any) -> Floats:
        fallback = np.broadcast_to(default, (len(elements), *shape))
        return np.stack(
            [
                _matrix(e, field, shape) if _has(e, field) else own
                for e, own in zip(elements, fallback, strict=True)
            ]
        )

    band_db = stack(saved.datasets, "bandpow", shape, _band_db(saved, tested))
    power = 10 ** ((band_db if tested == bands else _band_db(saved, bands)).transpose(0, 2, 1) / 10)
    power = stack(saved.datasets, "powavg", shape[::-1], power).transpose(0, 2, 1)
    difference = stack(saved.contrasts, "chandiff", shape, band_db[second] - band_db[first])
    scalp_power = stack(saved.datasets, "scalpavg", shape[:1], power.mean(axis=-1))
    variables: dict[str, Any] = {
        "power_db": (("condition", "channel", "frequency"), saved.power_db, {"units": DB}),
        "scalp_spectrum_db": (("condition", "frequency"), saved.power_db.mean(axis=1), {"units": DB}),
        "band_power": (("condition", "band", "channel"), power, {"units": "uV^2/Hz"}),
        "scalp_band_power": (("condition", "band"), scalp_power, {"units": "uV^2/Hz"}),
        "difference_db": (("contrast", "band", "channel"), difference, {"units": "dB"}),
        "scalp_difference_db": (("contrast", "band"), difference.mean(axis=-1), {"units": "dB"}),
        "shuffled": ("contrast", shuffled, {"units": "1"}),
        "smallest_p": ("contrast", stack(saved.contrasts, "smallest_p", (), 0.0), {"units": "1"}),
    }
    n_draws = max(np.size(saved.setting(field, [])) // len(bands) for field in ("scalpperm", "chanperm")) or 1
    sizes = {"channel": shape[1], "permutation": n_draws}
    for field, (name, last) in TEST_FIELDS.items():
        values = stack(saved.contrasts, field, (shape[0], sizes[last]) if last else shape[:1], np.nan)
        dims = ("contrast", "band", last) if last else ("contrast", "band")
        variables[name] = (dims, values == 1 if name.endswith("significant") else values, {"units": "1"})
    ran = (np.nan_to_num(variables["channel_null"][1]) != 0).any(axis=-1) | variables["scalp_significant"][1]
    variables["channel_tested"] = (("contrast", "band"), ran, {"units": "1"})
    low, high = np.array(list(tested.values())).T
    return xr.Dataset(
        variables,
        coords=saved.coords
        | {
            "condition": labels,
            "contrast": [f"{b} - {a}" for a, b in zip(labels[first], labels[second], strict=True)],
            "first": ("contrast", labels[first]),
            "second": ("contrast", labels[second]),
            "band": list(bands),
            "fmin": ("band", low, {"units": "Hz"}),
            "fmax": ("band", high, {"units": "Hz"}),
        },
        attrs={
            "design": "within" if saved.within else "between",
            "factor": "condition" if saved.within else "group",
            "strata": "",
            "mode": "compat" if compat else "default",
            "bands": [[name, *edges] for name, edges in bands.items()],
            "threshold": float(saved.setting("Critical_Pval", 0.05 / 7 if saved.within else 0.05)),
            "permutations": int(saved.setting("Npermutes", n_draws)),
            "notes": [],
        },
    )


def _pairs(saved: _Saved) -> list[tuple[int, int]]:
    """The two conditions of each saved contrast, by position.

    Our exports name both sides in `id`; the original's files go by position.
    """
    count = len(saved.labels)
    named = {f"{saved.labels[b]} - {saved.labels[a]}": (a, b) for a in range(count) for b in range(count)}
    ids = [_text(element.get("id")) for element in saved.contrasts]
    if all(id in named for id in ids):
        return [named[id] for id in ids]
    pairs = _TWO_SITE_PAIRS if not saved.within and count == 4 else [(0, b) for b in range(1, count)]
    if len(pairs) != len(ids):
        raise InputError(
            f"its `{saved.struct}` has {len(ids)} contrasts for {count} datasets, so their pairs are "
            "unknown; save it before the tests, or after all of them"
        )
    return pairs


def _band_db(saved: _Saved, bands: dict[str, Any]) -> Floats:
    """Band power in dB (condition, band, channel). Both edges count, as in the original."""
    inside = [(saved.frequencies >= low) & (saved.frequencies <= high) for low, high in bands.values()]
    if not all(bins.any() for bins in inside):
        raise InputError(f"`frex` of its `{saved.struct}` does not cover the bands; check that it is in Hz")
    return np.stack([saved.power_db[..., bins].mean(axis=-1) for bins in inside], axis=1)


def _borrowed_chaninfo(path: Path, width: int) -> list[Element]:
    """The channel locations for a `gp_compare` file.

    `gp_compare` names no channels. The original takes them from one person's file, and so do we.
    """
    nearby = [
        *sorted(path.parent.glob("fft_data_*.mat")),
        *sorted(path.parent.parent.glob("E?_fft_data/*.mat")),
    ]
    if nearby:
        try:
            elements = matfile.records(matfile.load(nearby[0], ["fft_data"]).get("fft_data"))
        except InputError:
            elements = []
        if elements:
            chaninfo = matfile.records(elements[0].get("chaninfo"))
            if len(chaninfo) == width:
                warn(
                    f"it names no channels, so names and positions were taken in order from {nearby[0].name}"
                )
                return chaninfo
    warn("it names no channels, so they are numbered; for scalp maps, put an fft_data file beside it")
    return [{} for _ in range(width)]


def _electrodes(chaninfo: list[Element]) -> pd.DataFrame:
    points = location_points(chaninfo)
    points[~points.any(axis=1)] = np.nan
    table = pd.DataFrame(head_sized(points), columns=["x", "y", "z"])
    return table.assign(name=location_names(chaninfo), frame="head")[["name", "x", "y", "z", "frame"]]


def _has(element: Element, field: str) -> bool:
    """Whether an element has a value in this field. A field that does not apply to it is empty."""
    value = element.get(field)
    return bool(value) if value is None or isinstance(value, str | list) else np.size(value) > 0


def _text(value: Any) -> str:
    return matfile.as_text(value).strip()


def _matrix(element: Element, field: str, shape: tuple[int, ...]) -> Floats:
    values = np.asarray(element[field], np.float64)
    if values.shape != tuple(size for size in shape if size != 1):
        raise InputError(
            f"`{field}` of element {_text(element.get('id'))!r} has shape {values.shape}, not {shape}; "
            "check that the file was saved whole"
        )
    return values.reshape(shape)
