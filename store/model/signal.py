"""Channels of one rate, read block by block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ephyslake.store.errors import InputError, listing
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import BlockReader
from ephyslake.store.model.units import UNKNOWN

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True)
class Signal:
    """Some channels of one rate, with their reader. It holds no samples, so it is cheap to send to a worker.

    Samples are numbered across segments.

    stream, rows
        Where `reader` finds the channels: the stream's number, and their rows in it.
    bad
        Each channel's bad spans as rows [start, stop) of samples. Empty until an analysis asks for them.
    mixed
        As in `Source`.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    types: tuple[str, ...]
    gains: tuple[float, ...]
    offsets: tuple[float, ...]
    clock: Clock
    reader: BlockReader
    stream: int
    rows: tuple[int, ...]
    bad: tuple[NDArray[np.int64], ...] = field(default=(), compare=False)
    mixed: bool = False

    @property
    def sfreq(self) -> float:
        return self.clock.sfreq

    @property
    def n_samples(self) -> int:
        return self.clock.n_samples

    @property
    def unit(self) -> str:
        """The unit of all channels, or `mixed`."""
        return self.units[0] if len(set(self.units)) == 1 else "mixed"

    def take(self, positions: Sequence[int] | slice) -> Signal:
        """Some of the channels, by position."""
        chosen = range(len(self.names))[positions] if isinstance(positions, slice) else positions
        fields = ("names", "units", "types", "gains", "offsets", "rows")
        taken: dict[str, Any] = {name: tuple(getattr(self, name)[i] for i in chosen) for name in fields}
        if self.bad:
            taken["bad"] = tuple(self.bad[i] for i in chosen)
        return replace(self, **taken)

    def counts(self, start: int, stop: int) -> NDArray[Any]:
        """Samples as stored (channel, sample). `gains` and `offsets` take them to `units`."""
        if not 0 <= start <= stop <= self.n_samples:
            raise IndexError(f"samples {start} to {stop} are outside 0 to {self.n_samples}")
        return self.reader(self.stream, self.rows, start, stop)

    def read(
        self, start: int, stop: int, dtype: DTypeLike = np.float64, out: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """Samples (channel, sample), in volts for any voltage, in `out` or a new array."""
        values = np.multiply(self.counts(start, stop), np.array(self.gains, dtype)[:, None], out, dtype=dtype)
        if any(self.offsets):
            values += np.array(self.offsets, dtype)[:, None]
        return np.asarray(values)

    def require_volts(self) -> None:
        """Refuse channels that are not in volts. For methods with thresholds in microvolts."""
        others = {name: unit for name, unit in zip(self.names, self.units, strict=True) if unit != "V"}
        if unknown := [name for name, unit in others.items() if unit == UNKNOWN]:
            raise InputError(f"the unit of {listing(unknown)} is unknown; ingest it again with --unit")
        if others:
            raise InputError(f"no voltage on {listing(others)}; choose other channels with --channels")

    def to_xarray(self) -> xr.DataArray:
        from ephyslake.store.model.labelled import lazy_signal

        return lazy_signal(self)
