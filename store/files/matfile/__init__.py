"""MAT files of version 4, 5 to 7, and 7.3, all read to the same Python values.

| MATLAB | Python |
|---|---|
| one number or logical | `int`, `float`, `complex` or `bool` |
| any other numeric array | NumPy array, without its axes of length 1; an empty one has shape (0,) |
| char | `str`; a list of them for several rows |
| cell | list, also for one element; a list of rows where both axes are longer than 1 |
| struct | dict; a list of dicts for a struct array (see `records`) |
| sparse | `scipy.sparse.csc_array` |
| object, `string`, function | None |

SciPy's reader is not used, because it can only load a variable whole.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ephyslake.store.errors import EphyslakeError, InputError
from ephyslake.store.files.matfile import level4, level5
from ephyslake.store.files.matfile.values import ValueForm, as_text, as_texts, records, rows

__all__ = ["as_text", "as_texts", "load", "load_lazily", "records", "rows", "variable_names", "version"]


def version(path: Path) -> str:
    """A MAT file's version: `4`, `5` (which MATLAB also calls 6 and 7) or `7.3`."""
    with Path(path).open("rb") as file:
        head = file.read(128)
    if head[124:] in (b"\0\x02IM", b"\x02\0MI"):
        return "7.3"
    if head[124:] in (b"\0\x01IM", b"\x01\0MI"):
        return "5"
    if level4.byte_order(head):
        return "4"
    raise InputError("is no MAT file; save it from MATLAB with -v7 or -v7.3")


def variable_names(path: Path) -> list[str]:
    """The top-level names, without reading any values."""
    with _as_input_errors():
        return list(_level(path).variable_names(Path(path)))


def load(path: Path, names: Collection[str] | None = None, *, squeeze: bool = True) -> dict[str, Any]:
    """Load the named variables that the file has, or all. `squeeze=False` keeps the arrays' MATLAB shapes."""
    return _load(path, names, ValueForm(squeeze=squeeze, lazy=False))


def load_lazily(
    path: Path, *, without_fields: Collection[str] = (), follow_links: bool = False
) -> dict[str, Any]:
    """Like `load` without squeezing, but large arrays stay in the file, as `ondisk.Array` handles.

    Struct fields with a name in `without_fields` are not read.
    """
    return _load(
        path,
        None,
        ValueForm(squeeze=False, lazy=True, without_fields=without_fields, follow_links=follow_links),
    )


def _load(path: Path, names: Collection[str] | None, form: ValueForm) -> dict[str, Any]:
    with _as_input_errors():
        return dict(_level(path).load(Path(path), [names] if isinstance(names, str) else names, form))


def _level(path: Path) -> Any:
    number = version(path)
    if number == "7.3":
        from ephyslake.store.files.matfile import level73

        return level73
    return level4 if number == "4" else level5


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except (EphyslakeError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"is a damaged MAT file ({cause}); save or copy it again") from error
