"""Finds the built-in methods without importing their code."""

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any


@cache
def table(name: str) -> dict[str, str]:
    """The `STEPS` or `FUNCTIONS` of all methods, with full module names."""
    found: dict[str, str] = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)], "ephyslake.analyses."):
        if module.ispkg:
            own = getattr(importlib.import_module(module.name), name, {})
            found |= {key: f"{module.name}.{target}" for key, target in own.items()}
    return found


def load(target: str) -> Any:
    module, attribute = target.split(":")
    return getattr(importlib.import_module(module), attribute)


def late(target: str) -> Callable[..., Any]:
    """A function such as "heart.rate:summary", whose module is imported only when it is called."""
    return partial(_call, f"{__package__}.{target}")


def _call(target: str, *arguments: Any) -> Any:
    return load(target)(*arguments)
