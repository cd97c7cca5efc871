"""The two plots that follow the sliders. Each is made once; new thresholds only replace its data."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, LinearColorMapper
from bokeh.models.annotations.geometry import Span
from bokeh.models.annotations.labels import Label
from bokeh.models.annotations.legends import ColorBar
from bokeh.models.nodes import Node
from bokeh.palettes import interp_palette
from numpy.typing import NDArray

from ephyslake.analyses.workflows.off_periods.lfp import GROUPS
from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.series import keep_extremes
from ephyslake.dashboards.results.off_periods.statistics import ADJUSTED, COLOURS, ORIGINAL

COPPER = interp_palette(("#20140D", "#A0643F", "#FFC77F"), GROUPS)
_LONGEST_MS = 200
_NO_TOOLS: dict[str, Any] = {"tools": [], "toolbar_location": None}
_FLOOR = 0.6  # where an empty bin lies on the log axis


class DurationHistogram:
    """Original and adjusted durations, in bins of one sample."""

    def __init__(self, kind: str, sfreq: float, height: int) -> None:
        self.bins = int(_LONGEST_MS * sfreq / 1000) + 1
        edges = (np.arange(self.bins + 1) - 0.5) * 1000 / sfreq
        empty = np.full(self.bins, _FLOOR)
        data = {"left": edges[:-1], "right": edges[1:], ORIGINAL: empty, ADJUSTED: empty}
        self.source = ColumnDataSource(data, name=f"{kind}-durations", syncable=False)
        axes = {"x_range": (0, _LONGEST_MS), "y_range": (_FLOOR, 10), "y_axis_type": "log"}
        self.plot = look.plot(height, f"{kind} duration (ms)", "Count", **axes, **_NO_TOOLS)
        # Inside the frame, since a new axis label would lay out the whole page again.
        corner: dict[str, Any] = {
            "x": Node.frame.right,
            "y": Node.frame.top,
            "anchor": "top_right",
            "padding": 2,
        }
        self.longer = Label(text="", text_font_size="11px", **corner)
        self.plot.add_layout(self.longer)
        for version, colour in COLOURS.items():
            self.plot.quad(
                "left", "right", version, _FLOOR, source=self.source, color=colour, alpha=0.6, line_alpha=0
            )
        self.plot.yaxis.ticker = [10**power for power in range(7)]

    def show(self, original: NDArray[np.int64], adjusted: NDArray[np.int64]) -> None:
        """The lengths are in samples."""
        counts = [np.bincount(part[part < self.bins], minlength=self.bins) for part in (original, adjusted)]
        self.source.data.update(
            {ORIGINAL: np.maximum(counts[0], _FLOOR), ADJUSTED: np.maximum(counts[1], _FLOOR)}
        )
        self.plot.y_range.end = max(10, 3 * np.max(counts) ** 1.25)  # room for the label
        longer = len(adjusted) - counts[1].sum()
        self.longer.text = f"{longer:,} longer" if longer else ""


class OnsetAverage:
    """The mean LFP around the onset, for each tenth of the periods by duration."""

    def __init__(self, height: int) -> None:
        self.source = ColumnDataSource(
            {"xs": [], "ys": [], "colour": []}, name="onset-average", syncable=False
        )
        labels = "Time from OFF onset (ms)", "Mean LFP (µV)"
        self.plot = look.plot(height, *labels, x_range=(-500, 500), **_NO_TOOLS)
        self.plot.add_layout(Span(location=0, dimension="height", line_color=palette.GREY))
        self.plot.multi_line("xs", "ys", line_color="colour", line_width=1.5, source=self.source)
        self.bar = ColorBar(
            color_mapper=LinearColorMapper(palette=COPPER, low=-0.5, high=GROUPS - 0.5),
            ticker=FixedTicker(ticks=list(range(0, GROUPS, 3))),
            title="Duration (ms)",
            width=12,
        )
        self.plot.add_layout(self.bar, "right")
        look.style(self.plot)

    def show(
        self, lags_s: NDArray[np.float64], means: NDArray[np.float64], durations_ms: NDArray[np.float64]
    ) -> None:
        lags, means = keep_extremes(1000 * lags_s, means, 600)
        self.source.data = {
            "xs": [lags.astype(np.float32)] * GROUPS,
            "ys": list(means.astype(np.float32)),
            "colour": list(COPPER),
        }
        self.bar.major_label_overrides = {
            group: f"{ms:.0f}" if np.isfinite(ms) else "" for group, ms in enumerate(durations_ms)
        }
