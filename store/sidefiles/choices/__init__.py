"""People's choices from files: each module here has `FLAG`, `HELP` and `apply(store, path, ids)`."""

import importlib
import pkgutil
from types import ModuleType


def choice_modules() -> dict[str, ModuleType]:
    """The modules by flag. They import heavy libraries late, since `annotate --help` loads them all."""
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    modules = [importlib.import_module(f"{__name__}.{name}") for name in names]
    return {module.FLAG: module for module in modules if hasattr(module, "FLAG")}
