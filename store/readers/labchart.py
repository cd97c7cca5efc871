"""LabChart's MAT export: every channel of every block, end to end in the one vector `data`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError
from ephyslake.store.files import matfile
from ephyslake.store.files.ondisk import Box, bounds, is_array, whole
from ephyslake.store.model.source import Source
from ephyslake.store.readers.annotations import event_attachments, events
from ephyslake.store.readers.blocks import Matrix, vector
from ephyslake.store.readers.matrices import matrix_source
from ephyslake.store.readers.options import ReadOptions
from ephyslake.store.readers.variables import Variables

NAMES = frozenset({"data", "datastart", "dataend", "titles", "samplerate"})


@dataclass(frozen=True)
class _Stretch:
    """Part of a vector, as an array of its own."""

    samples: Matrix
    first: int
    shape: tuple[int]
    dtype: np.dtype[Any]

    def __getitem__(self, box: Box, /) -> NDArray[Any]:
        ((start, stop),) = bounds(box, self.shape)
        return np.asarray(self.samples.read([0], self.first + start, self.first + stop)[0])


def block_sources(values: Mapping[str, Any], options: ReadOptions) -> list[Source]:
    """One recording for each block, since channels, rates and units may change from one to the next."""
    samples, titles = vector(values["data"]), [title.strip() for title in matfile.as_texts(values["titles"])]
    units = matfile.as_texts(values.get("unittext", []))

    def table(name: str, default: float = 0) -> NDArray[Any]:
        """A variable as a table (channel, block), filled with `default` if the file lacks it."""
        if name not in values:
            return np.full(table("datastart").shape, default)
        return _held(values[name]).reshape(len(titles), -1)

    starts, ends, rates, unit_numbers = map(table, ("datastart", "dataend", "samplerate", "unittextmap"))
    factors, summands = table("scaleunits", 1), table("scaleoffset")  # of a 16-bit export
    if ends.max() > samples.length:
        raise InputError("its `dataend` lies past the end of `data`; export it again")
    sources = []
    for block in range(starts.shape[1]):
        described: dict[str, Any] = {}
        rows = np.flatnonzero(starts[:, block] > 0).tolist()  # -1 marks a channel that was off
        for row in rows:
            first, unit = int(starts[row, block]) - 1, int(unit_numbers[row, block])
            described |= {
                f"{row}": _Stretch(samples, first, (int(ends[row, block]) - first,), samples.dtype),
                f"{row}@fs": float(rates[row, block]),
                f"{row}@label": titles[row].replace(",", " "),
                f"{row}@unit": units[unit - 1].strip() if 0 < unit <= len(units) else "",
                f"{row}@scale_factor": float(factors[row, block]),
                f"{row}@add_offset": float(factors[row, block] * summands[row, block]),
            }
        if rows:
            source = matrix_source("labchart", Variables(described), list(map(str, rows)), options)
            own = [source.attachments["events"]] if "events" in source.attachments else []
            sources.append(
                replace(
                    source,
                    part=f"block{block + 1}" if starts.shape[1] > 1 else "",
                    attachments=event_attachments(*own, _comments(values, block)),
                )
            )
    if not sources:
        raise InputError("holds no samples; export it again with the channels switched on")
    return sources


def _comments(values: Mapping[str, Any], block: int) -> Mapping[str, Any]:
    """One block's comments as events.

    A row of `com` is the channel, block, tick, kind and number of the text.
    """
    if not {"com", "comtext", "tickrate"} <= values.keys():
        return events([], [], [])
    rows, texts = _held(values["com"]).reshape(-1, 5), matfile.as_texts(values["comtext"])
    rows = rows[rows[:, 1] == block + 1]
    onsets = rows[:, 2] / _held(values["tickrate"]).ravel()[block]
    return events(onsets, 0, [texts[int(number) - 1].strip() for number in rows[:, 4]])


def _held(value: Any) -> NDArray[np.float64]:
    return np.asarray(whole(value) if is_array(value) else value, np.float64)
