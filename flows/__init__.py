"""Plans and their execution. The Prefect flows are public, for a lab's own Prefect code."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ephyslake.flows.orchestration import analysis_flow, ingest_flow, study_flow

__all__ = ["analysis_flow", "ingest_flow", "study_flow"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("ephyslake.flows.orchestration"), name)
