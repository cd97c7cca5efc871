"""The EKG lead: one channel, or the difference of two."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal.usable import masked, open_signal
from ephyslake.store.errors import InputError, Skip, listing
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

_EKG_NAME = re.compile(r"(?i)(?<![a-z])e[ck]g|^(ml)?ii$")


@dataclass(frozen=True)
class _Difference:
    pair: Signal

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[Any]:
        values = self.pair.read(start, stop)
        return np.asarray(values[:1] - values[1:])


def ekg_lead(recording: Recording, wanted: Sequence[str], conditions: Collection[str] = ()) -> Signal:
    """The named channel, or the first less the second. With no name, the first that is called EKG.

    Its bad spans are NaN.
    """
    names = lead_names(recording, wanted)
    signal = masked(open_signal(recording, names, conditions=conditions))
    if len(names) == 1:
        return signal
    if signal.unit == "mixed":
        raise InputError(f"--ekg: {listing(names)} differ in unit, so cannot be subtracted; give one of them")
    name = " - ".join(names)
    return replace(signal.take([0]), names=(name,), gains=(1.0,), offsets=(0.0,), reader=_Difference(signal))


def lead_names(recording: Recording, wanted: Sequence[str]) -> list[str]:
    names = recording.channel_names.find(wanted, "--ekg") if wanted else [_usual_lead(recording)]
    if len(names) > 2 or len(names) < len(wanted):
        raise InputError(f"--ekg names {listing(names)}; give one channel, or two different ones to subtract")
    return names


def is_ekg(name: str, kind: str) -> bool:
    return kind == "ecg" or bool(_EKG_NAME.search(name))


def _usual_lead(recording: Recording) -> str:
    names = recording.source.names()
    for name, channel in zip(names, recording.source.channels, strict=True):
        if is_ekg(name, channel.type) or len(names) == 1:
            return name
    raise Skip("no_ekg", f"no channel is called EKG or ECG; name one of {listing(names, 40)} with --ekg")
