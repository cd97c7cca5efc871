"""The files that an export writes: names that any system takes, and appearing whole or not at all."""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ephyslake.store.errors import EphyslakeError, StorageError

if TYPE_CHECKING:
    import xarray as xr


ZARR_MARK = {"exported_by": "ephyslake"}


def is_exported_zarr(path: Path) -> bool:
    """Whether a folder is an earlier export, and so may be replaced."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        return all(attributes[name] == value for name, value in ZARR_MARK.items())
    return False


def write_aside(out: Path, write: Callable[[Path], None], check: Callable[[Path], None]) -> list[Path]:
    """Call `write` with a path of the same name in a hidden folder, then move all that it wrote beside `out`.

    `check` is asked about each final path before any is touched. `out` comes first in the list.
    """
    try:
        check(out)
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(
            prefix=".export-", dir=out.parent, ignore_cleanup_errors=True
        ) as aside:
            write(Path(aside, out.name))
            written = sorted(Path(aside).iterdir(), key=lambda path: (path.name != out.name, path.name))
            for path in written:
                check(out.with_name(path.name))
                if path.is_file():  # a Zarr folder's writer has synced it
                    with path.open("r+b") as file:
                        os.fsync(file.fileno())
            for path in reversed(written):
                _move(path, out.with_name(path.name))
    except EphyslakeError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise StorageError(
            f"{out}: cannot be written ({cause}); check the folder and its free space"
        ) from error
    return [out.with_name(path.name) for path in written]


def _move(new: Path, target: Path) -> None:
    """Move a new file or folder over the target.

    A folder cannot replace anything in one step, so what is there first goes where `new` came from.
    """
    if not (new.is_dir() and target.exists()):
        new.replace(target)
        return
    old = target.rename(new.with_name(".replaced"))
    try:
        new.rename(target)
    except BaseException:
        old.rename(target)
        raise


def beside(path: Path, name: str, others: Iterable[Path]) -> Path:
    """The path of a further output: `out_<name>.csv` for `out.csv`, numbered if it is among `others`."""
    safe = re.sub(r"[^\w@.+-]+", "_", name)[:80]
    other, copy = path.with_stem(f"{path.stem}_{safe}"), 1
    taken = {sibling.name.casefold() for sibling in others}
    while other.name.casefold() in taken:
        copy += 1
        other = path.with_stem(f"{path.stem}_{safe}-{copy}")
    return other


def flattened(result: xr.Dataset) -> xr.Dataset:
    """Split each complex variable into `_real` and `_imag`, for formats that have only real numbers."""
    for name, array in list(result.data_vars.items()):
        if array.dtype.kind == "c":
            result = result.drop_vars([name]).assign({f"{name}_real": array.real, f"{name}_imag": array.imag})
    return result
