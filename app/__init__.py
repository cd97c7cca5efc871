"""A lake for electrophysiology. Start with `open_lake`.

Names load when first used, so that the command line starts without the array libraries.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ephyslake.analyses.context import Context, Member
    from ephyslake.analyses.declaration import analysis
    from ephyslake.analyses.parameters import Parameters
    from ephyslake.flows.runs import BatchError
    from ephyslake.lake import Lake, open_lake
    from ephyslake.recording import Recording
    from ephyslake.store.errors import (
        DamageError,
        EphyslakeError,
        EphyslakeWarning,
        InputError,
        Skip,
        StorageError,
        UsageError,
    )

__all__ = [
    "BatchError",
    "Context",
    "DamageError",
    "EphyslakeError",
    "EphyslakeWarning",
    "InputError",
    "Lake",
    "Member",
    "Parameters",
    "Recording",
    "Skip",
    "StorageError",
    "UsageError",
    "analysis",
    "open_lake",
]
_HOMES = {
    "BatchError": "flows.runs",
    "Context": "analyses.context",
    "Lake": "lake",
    "Member": "analyses.context",
    "Parameters": "analyses.parameters",
    "Recording": "recording",
    "analysis": "analyses.declaration",
    "open_lake": "lake",
}


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module(f"ephyslake.{_HOMES.get(name, 'store.errors')}"), name)
    if name in ("analyses", "dashboards", "flows"):
        return importlib.import_module(f"ephyslake.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("ephyslake")
    raise AttributeError(f"module 'ephyslake' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
