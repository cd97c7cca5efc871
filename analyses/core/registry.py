"""Finds the built-in analyses without importing their code.

In `toolbox`, an analysis is found by its name: `band-power` is `band_power_step`, in `band_power/step.py` or
in a single module `band_power.py`. A workflow lists its steps in `STEPS`, in its `__init__.py`.
"""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ephyslake.analyses.core.declaration import Analysis

_PACKAGE = "ephyslake.analyses"
_FOLDER = Path(__file__).parents[1]


@cache
def steps() -> dict[str, str]:
    """Where each analysis is declared, as a target for `load`. The toolbox comes first."""
    found = {}
    for method in pkgutil.iter_modules([str(_FOLDER / "toolbox")]):
        module = f"toolbox.{method.name}.step" if method.ispkg else f"toolbox.{method.name}"
        found[method.name.replace("_", "-")] = f"{module}:{method.name}_step"
    for workflow in pkgutil.iter_modules([str(_FOLDER / "workflows")]):
        package = f"workflows.{workflow.name}"
        for name, target in load(f"{package}:STEPS").items():
            found[name] = f"{package}.{target}"
    return found


def step(name: str) -> Analysis:
    """A built-in analysis, by name."""
    found: Analysis = load(steps()[name])
    return found


def load(target: str) -> Any:
    """Import an object of this package, given as in "toolbox.band_power.finding:summary"."""
    module, attribute = target.split(":")
    return getattr(importlib.import_module(f"{_PACKAGE}.{module}"), attribute)


def late(target: str) -> Callable[..., Any]:
    """A stand-in for the function at `target`, whose module is imported only when it is called."""
    return partial(_call, target)


def _call(target: str, *arguments: Any) -> Any:
    return load(target)(*arguments)
