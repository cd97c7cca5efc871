"""A simulated lab. Each module is one workflow's study.

`simulate(folder)` writes its files into `FOLDER` and returns its tables of the study file, `PLANTED` says
what is hidden in them, and `found(lake)` checks that the analysis found it.
"""

import importlib
import pkgutil
from pathlib import Path
from types import ModuleType

from ephyslake.demo import _practice
from ephyslake.store.errors import UsageError

_HEAD = '# The ephyslake demo. Every recording is simulated.\nlake = "lake"\n'


def workflows() -> list[ModuleType]:
    names = [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]
    return [importlib.import_module(f"{__name__}.{name}") for name in names]


def simulate_lab(folder: Path) -> Path:
    """Write the lab's files, unless they are there already, and give its study file."""
    study = folder / "study.toml"
    if study.is_file() and study.read_text("utf-8", "replace").startswith(_HEAD):
        if study.read_text("utf-8") != _HEAD:
            return study
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} is not empty; name a new folder for the demo")
    folder.mkdir(parents=True, exist_ok=True)
    study.write_text(_HEAD, "utf-8")  # marks the folder as ours, should this be interrupted
    tables = []
    for workflow in workflows():
        own = folder / workflow.FOLDER
        own.mkdir(exist_ok=True)
        tables.append(workflow.simulate(own).strip())
    _practice.simulate(folder)
    study.write_text("\n".join([_HEAD, "\n\n".join(tables), ""]), "utf-8")
    return study
