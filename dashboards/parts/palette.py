"""Colours that the colour-blind can tell apart (Okabe and Ito, 2008)."""

from collections.abc import Iterable
from typing import TypeVar

import colorcet
from bokeh.palettes import Viridis256

Key = TypeVar("Key")

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW, BLACK = "#CC79A7", "#56B4E9", "#F0E442", "#000000"
INK, GREY, LIGHT = "#1F2933", "#8A94A0", "#D9DEE4"
CATEGORIES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK, GREY)
SEQUENTIAL = list(Viridis256)
FAULTS = "OrRd"  # pale where all is well
DIVERGING = list(colorcet.CET_D1A)

# In the order of a hypnogram's rows, from the top.
STAGE_COLOURS = {
    "?": LIGHT,
    "MT": GREY,
    "MA": YELLOW,
    "W-artifact": "#F3CF80",
    "W": ORANGE,
    "REM-artifact": "#E6BCD3",
    "REM": PURPLE,
    "N1": SKY,
    "NREM-artifact": "#80B9D9",
    "NREM": BLUE,
    "N2": GREEN,
    "N3": "#1B2A8F",
    "N4": BLACK,
    "unresponsive": "#8C5A2B",
}


def stage_colour(stage: str) -> str:
    """The colour that a sleep stage has in every figure."""
    return STAGE_COLOURS.get(stage, GREY)


def stages_among(stages: Iterable[object]) -> list[str]:
    """The distinct stages in the order of a hypnogram's rows. Those without a colour come first."""
    present = {stage for stage in stages if isinstance(stage, str) and stage}
    return [*sorted(present - STAGE_COLOURS.keys()), *(stage for stage in STAGE_COLOURS if stage in present)]


def colours(keys: Iterable[Key]) -> dict[Key, str]:
    """A colour for each distinct key, in order; along a colour map where there are more than eight."""
    distinct = list(dict.fromkeys(keys))
    if len(distinct) <= len(CATEGORIES):
        return dict(zip(distinct, CATEGORIES, strict=False))
    return {key: SEQUENTIAL[235 * number // (len(distinct) - 1)] for number, key in enumerate(distinct)}
