"""The text exports of LabChart and of BIOPAC's AcqKnowledge, whose headers are no row of names."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ephyslake.store.errors import InputError, Skip
from ephyslake.store.files.tables import TableLayout, decimal_marks, is_number, read_head
from ephyslake.store.readers.textarray import line_blocks
from ephyslake.store.readers.variables import seconds_in

_HEAD_BYTES = 1 << 16
_STEP = r"(?P<step>\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?) *(?P<unit>[^\W\d]+)"
_COMMENTS = "comment"


class Export(NamedTuple):
    """A text table that an instrument's software wrote.

    `units` has one unit for each column of the layout.
    """

    layout: TableLayout
    units: list[str]
    sfreq: float


def instrument_export(path: Path) -> Export | None:
    encoding, text = read_head(path, _HEAD_BYTES)
    if text.startswith("Signal ID:") and re.search(r"(?m)^Signal Type: *(Discret|Impuls)", text):
        raise Skip("side_file", "is no recording but DOMINO's scoring; attach it with --stages or --events")
    lines = text.split("\n")
    layout = TableLayout(
        encoding=encoding,
        delimiter="\t",
        decimal=None,
        has_header=True,
        columns=(),
        positions=(),
        first_line=1,
        notes=(),
    )
    if export := _labchart(lines, layout):
        lines_of_file = (line for block in line_blocks(path, export.layout) for line in block.texts)
        if more := sum(line.startswith("ChannelTitle=") for line in lines_of_file):
            raise InputError(f"holds {more + 1} blocks; export them one at a time, or all as MAT")
    return export or _acqknowledge(lines, layout)


def _labchart(lines: list[str], layout: TableLayout) -> Export | None:
    """Describe a LabChart text export, or give None for another file.

    It begins with lines such as `Interval=`. Each row then has an optional time, samples and any comment.
    """
    first = next((n for n, line in enumerate(lines) if not re.match(r"\w+=", line)), 0)
    header = {
        line.split("=")[0]: [c.strip() for c in line.rstrip().split("\t")[1:]] for line in lines[:first]
    }
    step = re.fullmatch(_STEP, "".join(header.get("Interval", [])))
    names = header.get("ChannelTitle")
    if not (step and names):
        return None
    units = [""] * len(names)
    for key in ("Range", "UnitName"):  # `10.000 V`; the second is `*` unless the channel was calibrated
        for place, cell in enumerate(header.get(key, [])[: len(names)]):
            unit = re.sub(r"^[-+\d.,]+\s+", "", cell)
            units[place] = units[place] if unit in ("", "*") else unit
    row = lines[first].split("\t#")[0].rstrip().split("\t")
    if len(row) < len(names):
        raise InputError(f"line {first + 1} has fewer cells than channels; export it again, with tabs")
    lead = len(row) - len(names)
    # Times in seconds show gaps and check the interval. Other forms depend on the computer's language.
    timed = ["time (s)"] if lead == 1 and is_number(row[0]) else []
    layout = replace(
        layout,
        columns=(*timed, *names, _COMMENTS),
        positions=tuple(range(lead - len(timed), len(row) + 1)),
        first_line=first + 1,
    )
    return _export(layout, ["s"] * len(timed) + units + [""], step, lines)


def _acqknowledge(lines: list[str], layout: TableLayout) -> Export | None:
    """Describe an AcqKnowledge text export, or give None for another file.

    Its header has `4 msec/sample`, `2 channels`, each one's name and unit, `CH1 CH2` and their lengths.
    """
    head = "\n".join(line.strip(" \t,") for line in lines[:8])
    if not (step := re.search(rf"(?m)^{_STEP}/sample\n(?P<width>\d{{1,3}}) channels?$", head)):
        return None
    width, at = int(step["width"]), head.count("\n", 0, step.end()) + 1
    first = at + 2 * width
    described = [line.strip(" \t,") for line in lines[at:first]]
    delimiter = next((mark for mark in "\t;," if mark in lines[first]), " ")
    if "CH" in lines[first]:
        counts = [int(cell) for cell in re.findall(r"\d+", lines[first + 1])]
        if len(counts) != width or min(counts) < 0.9 * max(counts):
            raise InputError("its channels differ in rate or length; export one rate at a time, or as EDF")
        first += 2
    # A first column of times is rounded to six digits, and says nothing that the interval does not.
    end = len(lines[first].strip().rstrip(delimiter).split(None if delimiter == " " else delimiter))
    if end - width not in (0, 1):
        raise InputError(f"line {first + 1} has {end} cells for {width} channels; export it again, with tabs")
    layout = replace(
        layout,
        delimiter=delimiter,
        columns=tuple(described[::2]),
        positions=tuple(range(end - width, end)),
        first_line=first + 1,
    )
    return _export(layout, described[1::2], step, lines)


def _export(layout: TableLayout, units: list[str], step: re.Match[str], lines: list[str]) -> Export:
    step_s = float(step["step"].replace(",", ".")) * (seconds_in(step["unit"]) or 0)
    if not step_s:
        raise InputError(f"its interval, {step['step']} {step['unit']}, is no length of time; correct it")
    cells = (cell for line in lines[layout.first_line - 1 :][:200] for cell in line.split(layout.delimiter))
    decimal = "," if decimal_marks(cells) == {","} or "," in step["step"] else "."
    # The interval has about six digits: 0.333333 ms is 3 kHz.
    sfreq = round(1 / step_s) if abs(round(1 / step_s) * step_s - 1) < 1e-5 else 1 / step_s
    columns = []
    for place, name in enumerate(layout.columns):
        copies = layout.columns[:place].count(name)
        columns.append(f"{name}-{copies + 1}" if copies else name)
    return Export(replace(layout, decimal=decimal, columns=tuple(columns)), units, float(sfreq))
