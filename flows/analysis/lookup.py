"""Finding analyses: the built-in ones, and a lab's own, from a file or an entry point."""

from __future__ import annotations

import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ephyslake.analyses.core import registry
from ephyslake.flows.execution.jobs import describe
from ephyslake.store.errors import UsageError, unknown_name

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from ephyslake.analyses.core.declaration import Analysis

ENTRY_POINTS = "ephyslake.analyses"
_own: dict[str, Analysis] = {}  # the lab's analyses that this process has loaded


def available() -> list[str]:
    advertised = [point.name for point in entry_points(group=ENTRY_POINTS)]
    return sorted({*registry.steps(), *_own, *advertised})


def is_built_in(name: str) -> bool:
    return name in registry.steps()


def is_available(name: str) -> bool:
    """Whether an analysis has this name. A built-in one is found without reading every installed package."""
    return is_built_in(name) or name in available()


def find(name: str) -> Analysis:
    if is_built_in(name):
        return registry.step(name)
    if name not in _own:
        for point in entry_points(group=ENTRY_POINTS, name=name):
            try:
                module = importlib.import_module(point.module)
            except Exception as error:
                raise UsageError(
                    f"cannot load the analysis {name} from {point.module}: {describe(error)}"
                ) from error
            _register_module(module, [module])
    if name not in _own:
        raise UsageError(
            unknown_name("analysis", name, available())
            + "; name your own file with --plugin, or a study's `plugins`"
        )
    return _own[name]


def find_if_known(name: str) -> Analysis | None:
    """Like `find`, but None for an unknown analysis. Its results can be read without its code."""
    with suppress(UsageError):
        return find(name)
    return None


def chain(name: str, request: Mapping[str, Any] | None = None) -> list[Analysis]:
    """An analysis and every step that it may read, itself first. The `request` may choose some of them."""
    from ephyslake.analyses.core.chains import steps_of

    return steps_of(name, find, request)


def chain_parameters(name: str, request: Mapping[str, Any] | None = None) -> dict[str, FieldInfo]:
    """Every parameter that a request for this analysis can set."""
    fields: dict[str, FieldInfo] = {}
    for step in chain(name, request):
        for parameter, field in step.parameters.model_fields.items():
            fields.setdefault(parameter, field)
    return fields


def choosing_parameters(name: str) -> list[str]:
    """The parameters whose values choose an earlier step, and so bring more parameters."""
    return [needed.chosen_by for needed in find(name).inputs if needed.chosen_by]


def register(declared: Analysis, code: str | None = None) -> str:
    """Add a lab's analysis. Its code is hashed into its version, so that an edit makes its results stale."""
    from ephyslake.analyses.core.declaration import Analysis

    if not isinstance(declared, Analysis):
        raise UsageError(
            'give an analysis by its name, as in "band-power", '
            "or declare yours with @ephyslake.analysis(NAME)"
        )
    if is_built_in(declared.name):
        raise UsageError(f"{declared.name} is a built-in analysis; give yours another name")
    if code is None:
        module = inspect.getmodule(declared.function)
        try:
            code = inspect.getsource(module if module and hasattr(module, "__file__") else declared.function)
        except OSError:
            raise UsageError(f"the code of {declared.name} cannot be read; put it in a file") from None
    edition = hashlib.sha256(code.encode()).hexdigest()[:12]
    _own[declared.name] = replace(declared, version=f"{declared.version}+{edition}")
    return declared.name


def load_plugin(path: Path) -> list[str]:
    """Run a lab's file, and add the analyses that it declares. It may import modules that lie beside it."""
    path = path.resolve()
    if not path.is_file():
        raise UsageError(f"{path}: no such file; name the Python file that declares the analysis")
    name = f"ephyslake_plugin_{hashlib.sha256(str(path).encode()).hexdigest()[:12]}"
    for sibling in getattr(sys.modules.get(name), "__siblings__", ()):
        sys.modules.pop(sibling, None)  # they may have been edited since
    before = set(sys.modules)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    sys.path.insert(0, str(path.parent))
    writes_byte_code, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # it can outlive a quick edit
    try:
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except Exception as error:
        raise UsageError(f"{path}: cannot be loaded: {describe(error)}") from error
    finally:
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = writes_byte_code
    new = sorted(set(sys.modules) - before - {name})
    siblings = [sys.modules[other] for other in new if _lies_beside(sys.modules[other], path)]
    vars(module)["__siblings__"] = [sibling.__name__ for sibling in siblings]
    if not (names := _register_module(module, [module, *siblings])):
        raise UsageError(f"{path}: declares no analysis; decorate a function with @ephyslake.analysis(NAME)")
    return names


def _lies_beside(module: ModuleType, path: Path) -> bool:
    """Whether a module is a file or package in the same folder as the plugin at `path`."""
    top = path.parent / module.__name__.partition(".")[0]
    file = Path(getattr(module, "__file__", None) or "/")
    return file.suffix == ".py" and (file == top.with_suffix(".py") or file.is_relative_to(top))


def _register_module(module: ModuleType, sources: list[ModuleType]) -> list[str]:
    """Add the analyses that a module declares. The code of all `sources` enters their versions."""
    import cloudpickle

    from ephyslake.analyses.core.declaration import Analysis

    code = "".join(Path(source.__file__ or "").read_text("utf-8", "replace") for source in sources)
    for source in sources:
        cloudpickle.register_pickle_by_value(source)  # workers need no copy of the file
    declared = [value for value in vars(module).values() if isinstance(value, Analysis)]
    return [register(one, code) for one in declared if not one.is_built_in]
