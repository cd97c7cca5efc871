"""`ephyslake.Recording`: the recording that programs and analyses get."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ephyslake.analyses.core import registry
from ephyslake.store.errors import UsageError
from ephyslake.store.model import recording as model

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from mne.io import BaseRaw

    from ephyslake.analyses.core.cleaning import CleaningLike


class Recording(model.Recording):
    """One version of a recording: its samples, and what is known about them.

    `Lake.recording` gives one, and so does the first argument of an analysis. It has an `id` and `metadata`.
    One from `Lake.recording` also has the `path` of its Zarr store; elsewhere `path` is None.

    Inside an analysis it shows only the attachments and metadata columns that the analysis declared,
    because only those are part of the result's key.
    """

    path: str | None = None
    marks_heeded = False  # so that a run can warn of an analysis that never looked at the bad spans

    @staticmethod
    def of(recording: model.Recording) -> Recording:
        """The store's recording as one of this class. Nothing is read or copied."""
        if isinstance(recording, Recording):
            return recording
        return Recording(recording.id, recording.source, recording.metadata)

    @property
    def bad_spans(self) -> pd.DataFrame:
        """The stretches that analyses leave out: `onset`, `duration`, `label` and `channel` ("" for all).

        They are the events whose label starts with `bad` in any letter case, and spans drawn in the viewer.
        Inside an analysis, they also hold what its `clean` adds.
        """
        self.marks_heeded = True
        return super().bad_spans

    def signal(
        self,
        channels: str | Sequence[str] | None = None,
        *,
        clean: CleaningLike = None,
        mask_bad: bool = False,
    ) -> xr.DataArray:
        """A lazy float64 array (channel, time), in seconds and volts, at the channels' own rate.

        Parameters
        ----------
        channels : str or list of str
            Names, labels, globs, ranges or types, all at one rate. By default, those of the main rate.
        clean : Cleaning, str or dict
            A cleaning or a preset, applied as the samples are read. By default they are as recorded.
        mask_bad : bool
            Give NaN in the bad spans.

        Returns
        -------
        xarray.DataArray

        Examples
        --------
        >>> lake.recording("rest").signal("C3", clean="highpass=1").dims
        ('channel', 'time')
        """
        recording = self.cleaned(clean)
        signal = recording.select(channels)
        if mask_bad:
            masked, with_marks = (
                registry.load("signal.usable:masked"),
                registry.load("signal.usable:with_marks"),
            )
            signal = masked(with_marks(signal, recording))
        return recording.labelled(signal)

    def to_mne(self, channels: Sequence[str] | None = None, *, clean: CleaningLike = None) -> BaseRaw:
        """An `mne.io.Raw` with the events, marks, gaps, channel types and positions.

        Parameters
        ----------
        channels : list of str
            As for `signal`.
        clean : Cleaning, str or dict
            As for `signal`.

        Returns
        -------
        mne.io.Raw

        Examples
        --------
        >>> lake.recording("rest").to_mne().ch_names
        ['C3', 'C4']
        """
        self.marks_heeded = True
        return model.Recording.to_mne(self.cleaned(clean), channels)

    def cleaned(self, clean: CleaningLike) -> Recording:
        """The same recording, with a cleaning applied as its samples are read."""
        if clean is None:
            return self
        from ephyslake.analyses.core.plain import cleaned

        return cleaned(self, clean, self.stored_decisions(clean))

    def stored_decisions(self, clean: CleaningLike) -> Mapping[str, xr.Dataset]:
        """The results of `quality` and `eye-components` that need not be computed again."""
        return {}

    def view(self) -> Any:
        """The dashboard's trace viewer, for a notebook.

        Examples
        --------
        >>> viewer = lake.recording("rest").view()  # a notebook shows it as a cell's last value
        """
        # The viewer is in a layer above this one, so `LakeRecording` supplies it.
        raise UsageError(f"only a lake can show a recording; call lake.recording({self.id!r}).view()")
