"""What a hypnogram's codes mean."""

import re
from collections.abc import Iterable

from ephyslake.store.errors import UsageError, unknown_name
from ephyslake.store.model.stages import STAGES, standard_stage

EXAMPLE = "0=W,1=N1,2=N2,3=N3,4=REM"
EDF_CODES = "0=W,1=N1,2=N2,3=N3,4=N4,5=REM,6=MT,9=?"


def code_key(label: str) -> str:
    """A stage code in the form in which codes are compared. `2`, `2.0` and `2.000e+00` are one code."""
    try:
        return f"{float(label.replace(',', '.').replace('−', '-')) + 0:g}"
    except ValueError:
        return " ".join(label.casefold().split())


def parse_codes(text: str) -> dict[str, str]:
    """Stages by code, from `--stage-codes`."""
    codes: dict[str, str] = {}
    for pair in filter(str.strip, re.split(r"[,;]|\s+(?=[^\s=:]+[=:])(?<![=:]\s)", text)):
        parts = [part.strip() for part in re.split("[=:]", pair)]
        if len(parts) != 2 or not all(parts):
            raise UsageError(f"--stage-codes has {pair.strip()!r}; write code=stage pairs, as in {EXAMPLE}")
        code, name = parts
        if re.fullmatch(r"-?\d+", name) and standard_stage(code) and not code.isdigit():
            code, name = name, code
        stage = standard_stage(name)
        if stage is None:
            raise UsageError(f"--stage-codes: {unknown_name('stage', name, STAGES)}")
        if codes.setdefault(code_key(code), stage) != stage:
            raise UsageError(f"--stage-codes gives {code!r} two meanings; keep one")
    return codes


def legend_codes(notes: Iterable[str]) -> dict[str, str]:
    """Stages by code, from comments such as `# 0: Wake, 1: N1`."""
    pairs = re.findall(
        r"(?<![\w.])(-?\d{1,3}) ?[:=] ?([A-Za-z?][\w?-]*(?: \d\b(?! ?[:=]))?)", "\n".join(notes)
    )
    return {code_key(code): stage for code, name in pairs if (stage := standard_stage(name))}
