"""An export appears whole or not at all."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from ephyslake.store.errors import EphyslakeError, StorageError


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
                with path.open("r+b") as file:
                    os.fsync(file.fileno())
            for path in reversed(written):
                path.replace(out.with_name(path.name))
    except EphyslakeError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise StorageError(
            f"{out}: cannot be written ({cause}); check the folder and its free space"
        ) from error
    return [out.with_name(path.name) for path in written]
