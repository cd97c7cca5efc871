"""Fills the canvas for one view. Lane n is centred on y = -n, and is one unit high."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ephyslake.dashboards.parts import palette
from ephyslake.dashboards.parts.messages import note_html
from ephyslake.dashboards.parts.series import Floats, round_down
from ephyslake.dashboards.parts.text import plain
from ephyslake.dashboards.traces.canvas import Canvas, distinct_spans, one_a_pixel
from ephyslake.dashboards.traces.lines import (
    Filters,
    Line,
    fitting_height,
    middle,
    read_lines,
    readable_unit,
    usual_height,
    whole_height,
)
from ephyslake.store.model.marks import is_bad
from ephyslake.store.model.recording import Recording

Intervals = Callable[[str, float, float], ArrayLike]

_BAD_COLOUR, _BAR_COLOUR = "#B9C0C9", "#A8327A"
_ALIKE_TYPES = ("eeg", "ecog", "seeg", "dbs", "eog", "unknown")
_NAME_LETTERS = 15
MARKED_COLOUR, FOUND_COLOUR = palette.ORANGE, palette.SKY


class _Scales:
    """Channels of one type and unit share a lane height, which grows only when a long window needs it."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        table = recording.channels
        self.unit = dict(table["unit"])
        self.group = {
            name: (kind if kind in _ALIKE_TYPES else (name,), self.unit[name])
            for name, kind in table["type"].items()
        }
        self._heights: dict[Any, float] = {}

    def heights(self, lines: dict[str, Line]) -> dict[str, float]:
        alike: dict[Any, list[Line]] = {}
        for name, line in lines.items():
            alike.setdefault(self.group[name], []).append(line)
        usual = {group: self._usual(group) for group in alike}
        if len(lines) == 1:  # a large wave has no neighbour's lane to run into, and would be cut off
            usual = {group: round_down(2.5 * height) for group, height in usual.items()}
        chosen = {group: max(usual[group], fitting_height(some)) for group, some in alike.items()}
        # Breathing, temperature or triggers change by orders of magnitude, and would cross the other lanes.
        own = {name: whole_height(line) for name, line in lines.items() if self.group[name][0] == (name,)}
        return {name: max(chosen[self.group[name]], own.get(name, 0.0)) for name in lines}

    def _usual(self, group: Any) -> float:
        if group not in self._heights:
            members = [other for other in self.group if self.group[other] == group]
            self._heights[group] = usual_height(self.recording, members[:: 1 + len(members) // 9])
        return self._heights[group]


class Painter:
    def __init__(
        self,
        canvas: Canvas,
        recording: Recording,
        highlight: Intervals | None,
        shade: Intervals | None,
        overlay: Recording | None,
        overlay_names: dict[str, str] | None,
        stems: bool,
    ) -> None:
        self.canvas, self.highlight, self.shade, self.stems = canvas, highlight, shade, stems
        self.scales = _Scales(recording)
        self.overlay = _Scales(overlay) if overlay else None
        self.overlay_names = overlay_names or {}
        if self.overlay and not overlay_names:
            self.overlay_names = {name: name for name in self.overlay.unit}
        self._sent: dict[str, list[tuple[Any, ...]]] = {}
        self.set_marks(recording)

    def set_marks(self, recording: Recording, found: pd.DataFrame | None = None) -> None:
        """Take the events and bad spans from this version of the recording, and add the `found` spans."""
        events = recording.events
        self.events = events[~events["label"].map(is_bad).astype(bool)].sort_values("onset")
        self.spans = recording.bad_spans.assign(colour=MARKED_COLOUR)
        if found is not None:
            self.spans = pd.concat([found.assign(colour=FOUND_COLOUR), self.spans], ignore_index=True)
        self.canvas.summarize(self.events, self.spans)

    def clear(self) -> None:
        self._sent = {}
        for source in self.canvas.sources.values():
            source.data = {column: [] for column in source.data}

    def paint(self, view: Any) -> str:
        """Draw the viewer's window, and give any note for its user as HTML."""
        names, start, stop = view.shown, view.start, view.start + view.span
        filters = Filters(view.highpass, view.lowpass, view.notch)
        if self.scales.recording is not view.drawn:
            self.scales = _Scales(view.drawn)
        lines = read_lines(view.drawn, names, start, stop, filters)
        remarks = view.remarks()
        rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in self.canvas.sources}
        heights, last_scale, last_times = self.scales.heights(lines), None, None
        for row, name in enumerate(names):
            line, height = lines[name], (view.scale or heights[name]) / view.gain
            factor, unit = readable_unit(height, self.scales.unit[name])
            ys = _lane(line, height, row, centred=not self.stems)
            times, path = self._path(line, ys, row)
            # Given no times, the canvas repeats those of the row above.
            times, last_times = [] if times is last_times else times, times
            rows["traces"].append((times, path, _BAD_COLOUR if name in remarks else palette.INK))
            centre = float(middle(line.stored[None])[0])
            stored = ((line.stored - centre) * factor).astype(np.float32)
            stored = np.repeat(stored, 3) if self.stems and not line.binned else stored
            lane = (name, centre * factor, height * factor, unit, line.binned, stored)
            rows["lanes"].append((0.5 - row, -0.5 - row, *lane))
            if (height, unit) != last_scale:  # a bar holds for the lanes below it, down to the next
                last_scale = (height, unit)
                rows["bars"].append(_bar(row, height * factor, unit, _BAR_COLOUR))
            if self.highlight:
                inside = _covered(line, self.highlight(name, start, stop))
                rows["highlights"].append(self._path(line, np.where(inside, ys, np.nan), row))
            if self.shade:
                spans = np.reshape(self.shade(name, start, stop), (-1, 2)).tolist()
                rows["shades"] += [(onset, end, 0.5 - row, -0.5 - row) for onset, end in spans]
        self._add_overlay(view, rows)
        headroom = 0.045 * len(names)
        rows["events"] = self._events(start, stop, 0.5 + headroom)
        rows["spans"] = self._spans(names, start, stop, headroom)

        for name, source in self.canvas.sources.items():
            if not _same(rows[name], self._sent.get(name, [])):  # so that a new highlight travels alone
                source.data = {column: [row[i] for row in rows[name]] for i, column in enumerate(source.data)}
        self._sent = rows
        self._label_lanes(names, remarks, headroom)
        filtered = [line.filtered for line in lines.values()]
        self.canvas.filtered.tags = [any(filtered)]
        if view.cleaned and view.drawn is not view.cleaned:
            return note_html("This window is too long to clean, and is shown as recorded. Zoom in to clean.")
        if filters and not all(filtered):
            return note_html("This window is too long to filter, and is shown unfiltered. Zoom in to filter.")
        return ""

    def _path(self, line: Line, ys: Any, row: int) -> tuple[Any, Any]:
        if not self.stems or line.binned:
            return line.times, ys
        base = np.where(np.isnan(ys), ys, np.float32(-row))
        return np.repeat(line.times, 3), np.stack([base, ys, base], axis=1).ravel()

    def _add_overlay(self, view: Any, rows: dict[str, list[tuple[Any, ...]]]) -> None:
        if self.overlay is None:
            return
        paired = {row: self.overlay_names[n] for row, n in enumerate(view.shown) if n in self.overlay_names}
        wanted = list(dict.fromkeys(paired.values()))
        lines = read_lines(self.overlay.recording, wanted, view.start, view.start + view.span, Filters())
        heights = self.overlay.heights(lines)
        for row, name in paired.items():
            height = (view.overlay_scale or heights[name]) / view.gain
            rows["overlay"].append((lines[name].times, _lane(lines[name], height, row, centred=True)))
            if row == max(paired):
                factor, unit = readable_unit(height, self.overlay.unit[name])
                alone = len(view.shown) == 1
                bar = _bar(row + 0.3 * alone, height * factor, unit, palette.BLUE, 0.25 if alone else 1)
                rows["bars"].append(bar)

    def _events(self, start: float, stop: float, height: float) -> list[tuple[Any, ...]]:
        onsets, durations = self.events["onset"].to_numpy(), self.events["duration"].fillna(0).to_numpy()
        seen = np.flatnonzero((onsets <= stop) & (onsets + durations >= start))
        seen = seen[one_a_pixel(onsets[seen], start, stop, 1200 if len(seen) < 300 else 300)]
        rows, free = [], start
        for onset, duration, label in zip(
            onsets[seen], durations[seen], self.events["label"].iloc[seen], strict=True
        ):
            shown = label[:24] if onset >= free else ""
            if shown:  # a letter is about 1/150 of the plot wide
                free = onset + (len(shown) + 1) * (stop - start) / 150
            about = f"{onset:.3f} s" + (f", for {duration:g} s" if duration else "")
            rows.append((onset, onset + duration, label, shown, height, about))
        return rows

    def _spans(self, names: list[str], start: float, stop: float, headroom: float) -> list[tuple[Any, ...]]:
        if self.spans.empty:
            return []
        # Each channel's tops and bottoms. A span on an electrode also shows on the pairs that it is part of.
        places = {"": [(0.5, 0.5 - len(names) - headroom / 2)]}
        for row, name in enumerate(names):
            for channel in {name, *name.split("-")} - {""}:
                places.setdefault(channel, []).append((0.5 - row, -0.5 - row))
        spans = distinct_spans(self.spans[self.spans["channel"].isin(places)], start, stop)
        rows, free = [], start
        for onset, duration, label, channel, colour in spans.sort_values("onset").itertuples(index=False):
            left = max(onset, start)
            shown = label[:24] if left >= free and not channel else ""
            if shown:
                free = left + (len(shown) + 1) * (stop - start) / 150
            rows += [(left, onset + duration, *place, colour, shown) for place in places[channel]]
        return rows

    def _label_lanes(self, names: list[str], remarks: dict[str, str], headroom: float) -> None:
        plot, labels = self.canvas.plot, {}
        for row, name in enumerate(names):
            short = name if len(name) <= _NAME_LETTERS else name[: _NAME_LETTERS - 1] + "…"
            labels[-row] = plain(short + (f" ({remarks[name]})" if name in remarks else ""))
        plot.y_range.update(start=0.5 - len(names) - headroom / 2, end=0.5 + headroom)
        plot.yaxis.ticker.ticks = list(labels)
        plot.yaxis.major_label_overrides = labels
        plot.yaxis.major_label_text_font_size = "11px" if len(names) <= 40 else "8px"


def _same(new: list[tuple[Any, ...]], old: list[tuple[Any, ...]]) -> bool:
    def bits(cell: Any) -> Any:
        return cell.tobytes() if isinstance(cell, np.ndarray) else cell

    pairs = (pair for rows in zip(new, old, strict=True) for pair in zip(*rows, strict=True))
    return len(new) == len(old) and all(bits(a) == bits(b) for a, b in pairs)


def _lane(line: Line, height: float, row: int, centred: bool) -> Any:
    centre = middle(line.values[None])[0] if centred else 0.0
    # A canvas drops a line whose end is millions of pixels away.
    return (np.clip((line.values - centre) / height, -500, 500) - row).astype(np.float32)


def _bar(row: float, height: float, unit: str, colour: str, most: float = 1) -> tuple[Any, ...]:
    size = round_down(height * min(most, 0.9))
    half = size / height / 2
    text = f"{size:g} {unit}"
    if len(text) > 11:  # the margin's width
        text = text.replace(" ", "\n")
    return half - row, -half - row, -row, text, colour


def _covered(line: Line, intervals: ArrayLike) -> Any:
    """Which points lie in any [onset, end); for a bin, whether it meets one."""
    onsets, ends = np.sort(np.reshape(np.asarray(intervals, dtype=np.float64), (-1, 2)), axis=0).T
    step = float(np.ptp(line.times)) / max(len(line.times), 1)
    slack: Floats = line.times + 1e-3 * step  # a sample's own time, but for rounding
    reach = slack + (2 * step if line.binned else 0)
    return np.searchsorted(onsets, reach, side="right") > np.searchsorted(ends, slack, side="right")
