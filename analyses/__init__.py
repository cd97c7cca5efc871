"""The science, as plain functions on xarray objects.

Each method is a subpackage whose `__init__` imports nothing and holds two tables of "module:attribute":
`STEPS`, its declared analyses by name, and `FUNCTIONS`, its public functions by name.
"""

from typing import Any

from ephyslake.analyses import registry

__all__ = sorted(registry.table("FUNCTIONS"))


def __getattr__(name: str) -> Any:
    functions = registry.table("FUNCTIONS")
    if name not in functions:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return registry.load(functions[name])


def __dir__() -> list[str]:
    return __all__
