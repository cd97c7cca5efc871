"""Finds what `store/labs` adds to the store, so that general code names no lab.

A workflow's folder joins in by the names of its modules:

`saved.py`
    Results saved from MATLAB: `claims(variables)` and `sources(path)`.
`eeglab_fields.py`
    Extra fields of an EEGLAB dataset: `FIELDS` and `extend(source, path, fields)`.
`eeglab_files.py`
    `SIDE_FILES`: the names, in lower case, of files beside EEGLAB datasets that are no recordings.
`hdf5_blocks.py`
    Recordings split over HDF5 files: `SAMPLES`, `block_files(folder)` and `block_source(paths, options)`.
`choice_*.py`
    People's choices, as a flag of `annotate`: `FLAG`, `HELP` and `apply(store, path, ids)`.
`struct_<step>.py`
    A step's result as the lab's MATLAB struct: `variables(result, load)`.
"""

import importlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

_LABS = Path(__file__).with_name("labs")


@cache
def lab_modules(prefix: str) -> tuple[ModuleType, ...]:
    """Import the labs' modules whose names start with `prefix`."""
    paths = [path for path in sorted(_LABS.glob("*/*.py")) if path.name.startswith(prefix)]
    return tuple(importlib.import_module(f"{__package__}.labs.{p.parent.name}.{p.stem}") for p in paths)


def struct_builder(step: str) -> Callable[..., dict[str, Any]] | None:
    """The function that gives a step's MAT variables, if the step has a struct of its own."""
    modules = lab_modules(f"struct_{step.replace('-', '_')}.py")
    return modules[0].variables if modules else None


def choice_modules() -> dict[str, ModuleType]:
    """The modules of people's choices, by flag.

    They import heavy libraries late, since `annotate --help` loads them all.
    """
    return {module.FLAG: module for module in lab_modules("choice_")}
