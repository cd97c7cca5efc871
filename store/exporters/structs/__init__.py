"""Labs' MATLAB structs: a module here, named after a step, has `variables(result, load)`."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any


def struct_builder(step: str) -> Callable[..., dict[str, Any]] | None:
    """The function that gives a step's MAT variables, if the step has a struct of its own."""
    name = step.replace("-", "_")
    if name not in {module.name for module in pkgutil.iter_modules(__path__)}:
        return None
    return getattr(importlib.import_module(f"{__name__}.{name}"), "variables", None)
