"""Results that a lab saved from MATLAB. Each module here has `claims(variables)` and `sources(path)`."""

import importlib
import pkgutil
from collections.abc import Collection
from pathlib import Path

from ephyslake.store.model.source import Source


def saved_results(path: Path, variables: Collection[str]) -> list[Source]:
    """What the first module that knows these top-level names makes of the file; empty if none does."""
    for found in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{found.name}")
        if hasattr(module, "claims") and module.claims(variables):
            return list(module.sources(path))
    return []
