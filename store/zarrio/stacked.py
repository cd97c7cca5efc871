"""One variable of many recordings, read as one array."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.zarrio.array import Selection, StoredArray
from ephyslake.store.zarrio.dataset import OuterArray
from ephyslake.store.zarrio.joining import Positions, relabelled


class Part(NamedTuple):
    """One recording's array. `labels` replace channel names among its values.

    For each axis of the stack, `sources` says where the array lies: a range of places, or the array's own
    position at each place.
    """

    array: StoredArray
    sources: Sequence[Positions | range]
    labels: Mapping[str, str]


class _Placement(NamedTuple):
    """Along one axis: which positions of a part to read, and where they go in the wanted block."""

    own: range | Positions
    target: range | Positions


class StackedArray(OuterArray):
    """A lazy array whose parts follow each other along `axis`. Where no part lies, it is NaN or empty text.

    A read takes time for the parts that it touches, however many there are besides.
    """

    def __init__(self, parts: Sequence[Part], shape: tuple[int, ...], axis: int, padded: bool) -> None:
        self._parts, self.shape, self._axis = parts, shape, axis
        spans: list[Any] = [part.sources[axis] for part in parts]
        self._starts = np.array([span.start for span in spans])
        self._stops = np.array([span.stop for span in spans])
        dtype = np.result_type(*{part.array.layout.dtype for part in parts})
        self.dtype = np.dtype(np.float64) if padded and dtype.kind in "biu" else dtype

    def read(self, *selection: Selection) -> NDArray[Any]:
        wanted = [np.asarray(positions, np.intp) for positions in selection]
        fill = {"O": "", "f": np.nan, "c": np.nan}.get(self.dtype.kind, 0)
        values = np.full([len(positions) for positions in wanted], fill, self.dtype)

        def copy(job: tuple[Part, list[_Placement]]) -> None:
            part, placements = job
            own, targets = zip(*placements, strict=True)
            # A part has no `recording` axis of its own.
            block = part.array.read(*own[len(own) - len(part.array.layout.dims) :])
            values[_index(targets)] = relabelled(block, part.labels)

        self._parts[0].array.storage.each(copy, self._plan(wanted))
        return values

    def _plan(self, wanted: Sequence[Positions]) -> list[tuple[Part, list[_Placement]]]:
        """The parts that hold some of the wanted places, with their placement on every axis."""
        jobs = []
        known: dict[tuple[int, int], _Placement] = {}  # most recordings share their sources
        for part, along in self._parts_along(wanted[self._axis]):
            placements = []
            for axis, source in enumerate(part.sources):
                if axis != self._axis and (axis, id(source)) not in known:
                    known[axis, id(source)] = _placement(source, wanted[axis])
                placements.append(along if axis == self._axis else known[axis, id(source)])
            if all(len(placement.own) for placement in placements):
                jobs.append((part, placements))
        return jobs

    def _parts_along(self, places: Positions) -> list[tuple[Part, _Placement]]:
        """The parts that hold these places of the stacking axis, each with its placement on that axis."""
        order = np.argsort(places, kind="stable")
        ordered = places[order]
        numbers = np.unique(np.searchsorted(self._stops, ordered, side="right"))
        numbers = numbers[numbers < len(self._parts)]
        starts = self._starts[numbers]
        lows, highs = np.searchsorted(ordered, starts), np.searchsorted(ordered, self._stops[numbers])
        return [
            (self._parts[number], _Placement(compact(ordered[low:high] - start), compact(order[low:high])))
            for number, start, low, high in zip(numbers, starts, lows, highs, strict=True)
        ]


def _placement(source: range | Positions, wanted: Positions) -> _Placement:
    if isinstance(source, range):
        own = np.where((wanted >= source.start) & (wanted < source.stop), wanted - source.start, -1)
    else:
        own = source[wanted]
    present = np.flatnonzero(own >= 0)
    return _Placement(compact(own[present]), compact(present))


def compact(positions: Positions) -> range | Positions:
    """The positions as a range if they are consecutive, since slices are much quicker than lists."""
    if len(positions) == 1 or (len(positions) and (np.diff(positions) == 1).all()):
        return range(positions[0], positions[-1] + 1)
    return positions


def _index(targets: Sequence[Any]) -> tuple[Any, ...]:
    if all(isinstance(target, range) for target in targets):
        return tuple(slice(target.start, target.stop) for target in targets)
    return np.ix_(*targets)
