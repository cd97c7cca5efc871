"""The keywords of `Lake.ingest` and `Lake.annotate`: the type and the help of each flag."""

# Written by `make update`; do not edit.

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Annotated, Any, TypedDict


class _IngestOnlyFlags(TypedDict, total=False):
    pattern: Annotated[str | None, "metadata from names, as in 'S{subject}R{run}.edf'"]
    id: Annotated[str | None, "the id of a single recording (default: the file's stem)"]
    dry_run: Annotated[bool | None, "show what each file would become"]
    sfreq: Annotated[float | None, "sampling rate in Hz, for files that do not state one"]
    unit: Annotated[
        str | None, "unit of the samples (after gain and offset), such as uV, where none is stated"
    ]
    variable: Annotated[
        str | PathLike[str] | Iterable[str | int | PathLike[str]] | None,
        "the variable, dataset or column with the signal; may be repeated",
    ]
    gain: Annotated[float | None, "value = stored number * gain + offset, for files that state no scale"]
    offset: Annotated[float | None, "see --gain"]
    channel_names: Annotated[
        str | PathLike[str] | Iterable[str | int | PathLike[str]] | None,
        "names of the channels in file order, where none are stated",
    ]
    axes: Annotated[
        str | PathLike[str] | Iterable[str | int | PathLike[str]] | None,
        "a bare matrix's axes in order, such as time,channel or trial,time",
    ]
    follow_links: Annotated[
        bool | None, "also read files that a header or HDF5 link names outside its folder"
    ]
    overrule: Annotated[
        str | PathLike[str] | Iterable[str | int | PathLike[str]] | Mapping[Any, Any] | None,
        "replace what a file states, as in unit=uV, C3,C4:unit=mV, scale=-1, sfreq=256 or start=2021-03-14T22:00:00; may be repeated; `none` ends it",
    ]


class _SharedFlags(TypedDict, total=False):
    metadata: Annotated[str | PathLike[str] | None, "a table joined on file name, id or subject"]
    set: Annotated[Mapping[str, Any] | None, "metadata, by column"]
    encoding: Annotated[
        str | None, "the encoding of text that is not Unicode, such as cp1251, in place of a guess"
    ]
    stages: Annotated[
        str | PathLike[str] | None,
        "a hypnogram: a table, EDF+, a sleep program's export, or OFFAD's epoch lists",
    ]
    epoch_s: Annotated[
        float | None, "seconds a scored epoch (30, or 4 for OFFAD's lists, if nothing says it)"
    ]
    stage_codes: Annotated[
        str | Mapping[Any, Any] | None, "what the hypnogram's codes mean, as in 0=W,1=N1,2=N2,3=N3,4=REM"
    ]
    events: Annotated[str | PathLike[str] | None, "a table of events, added to the recording's own"]
    times: Annotated[str | None, "whether the times of stages and events are `elapsed` or by the `clock`"]
    shift_s: Annotated[float | None, "seconds to add to the times of --stages and --events"]
    electrodes: Annotated[str | PathLike[str] | None, "electrode positions and anatomy"]
    electrode_unit: Annotated[str | None, "the unit of the electrode positions: m, cm or mm"]
    mesh: Annotated[
        str | PathLike[str] | Iterable[str | int | PathLike[str]] | None,
        "cortical surfaces, a file a hemisphere",
    ]
    transform: Annotated[
        str | PathLike[str] | None, "a 4 x 4 matrix that takes electrode millimetres to mesh millimetres"
    ]
    bad: Annotated[
        str | PathLike[str] | Iterable[str | int | PathLike[str]] | None,
        "the bad channels, or a file that lists them; `none` clears them",
    ]
    good: Annotated[
        str | PathLike[str] | Iterable[str | int | PathLike[str]] | None,
        "channels that are good whatever `quality` finds; `none` clears them",
    ]
    channel_types: Annotated[
        str | Mapping[Any, Any] | None, "channels' true types, as in EXG1=eog,LA*=seeg,65-68=misc"
    ]
    rename_channels: Annotated[str | Mapping[Any, Any] | None, "new names for channels, as in T3=T7,EXG1=M1"]


class IngestFlags(_IngestOnlyFlags, _SharedFlags, total=False): ...


class AnnotateFlags(_SharedFlags, total=False):
    components: Annotated[
        str | PathLike[str] | None,
        "a workbook or CSV of chosen ICA components, in CODELAB's layout or as `ephyslake components` writes it",
    ]
    neighbours: Annotated[
        str | PathLike[str] | None,
        "a 0/1 channel × channel table with names in its header, or LIMO's expected_chanlocs.mat",
    ]
    off_thresholds: Annotated[
        str | PathLike[str] | None,
        "a table of channel, min_duration_ms and max_interruption_ms, by which OFF periods are curated",
    ]
