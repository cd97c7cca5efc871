"""Calls into the libraries that read makers' formats: their absence, errors and warnings become ours."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from ephyslake.store.errors import EphyslakeError, InputError, warn

COPY_AGAIN = "copy it again, or export it as EDF"
# Python's warning filters are shared by all threads.
_LOCK = threading.RLock()
# Advice on file names does not apply here, and the rest may quote a patient's details.
_NOT_PASSED_ON = re.compile("naming conventions|patient|subject|birth", re.IGNORECASE)
_NOT_IN_EXTRA = ("pymef",)


def require(package: str, format: str) -> None:
    """Raise an `InputError` that names the format and the package, if that is not installed."""
    if find_spec(package) is None:
        wanted = package if package in _NOT_IN_EXTRA else "'ephyslake[formats]'"
        raise InputError(
            f"is in the {format} format, which needs the package {package}; "
            f"install it with pip install {wanted}"
        )


@contextmanager
def as_input_errors(library: str, what: str, way_out: str = COPY_AGAIN) -> Iterator[None]:
    """Turn any error into an `InputError`. Readers raise every kind on a file that they do not expect."""
    try:
        yield
    except (EphyslakeError, PermissionError):
        raise
    except Exception as error:
        first = (error.__context__ if "\n" in str(error) else None) or error  # some quote a whole traceback
        cause = " ".join(str(first).split())[:200].rstrip(".") or type(error).__name__
        way_out = "install what it names" if "install" in str(error) else way_out
        raise InputError(f"{what} ({library}: {cause}); {way_out}") from error


@contextmanager
def forwarding_warnings(library: str, category: type[Warning] | None) -> Iterator[None]:
    """Pass on a library's warnings of one category as ours, and drop the rest."""
    with _LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        if warning.category is category and not _NOT_PASSED_ON.search(str(warning.message)):
            warn(f"{library}: {' '.join(str(warning.message).split())[:200]}")
