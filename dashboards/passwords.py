"""Who may sign in: one password for everyone, or a JSON file of names and passwords."""

import json
import re
from pathlib import Path

from ephyslake.store.errors import UsageError

_LIKE_A_PATH = re.compile(
    r"(\.{0,2}|~\w*|\$\w+|[A-Za-z]:)[/\\].*"  # it begins like one,
    r"|.*[/\\].*\.\w{1,5}"  # has a folder and a suffix,
    r"|[a-z0-9_.-]+([/\\][a-z0-9_.-]*)+"  # has folders in lower case,
    r"|.*\.(?i:[json]{3,5}|txt|ya?ml|toml|conf|cfg|env)\W*"  # or ends like a file of settings
)
_FORM = 'write it as {"name": "password", ...}'


def accepted_passwords(password: str | None, file: Path | None) -> str | dict[str, str] | None:
    """The one password, each name's own, or None if neither is given.

    `password` may be a file's path too. Whatever looks like a path is taken for one, so that a mistyped
    path never becomes the password.
    """
    if password and file:
        raise UsageError("both a password and a password file are given; keep one")
    if file:
        return _read(file, "check the path")
    if password and (_LIKE_A_PATH.fullmatch(password.strip()) or _exists(password)):
        return _read(Path(password), "check the path, or choose a password that does not look like one")
    return password or None


def _exists(text: str) -> bool:
    """Whether the text is a file's path, or begins with a folder's."""
    first, *rest = re.split(r"[/\\]", text)
    try:
        return Path(text).is_file() or (bool(rest) and Path(first).is_dir())
    except OSError:  # too long for a name
        return False


def _read(file: Path, way_out: str) -> dict[str, str]:
    try:
        passwords = json.loads(file.expanduser().read_bytes())
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise UsageError(f"the password file {file} cannot be read ({cause}); {way_out}") from None
    except ValueError as error:
        line = f" in line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise UsageError(f"the password file {file} is not valid JSON{line}; {_FORM}") from None
    if not isinstance(passwords, dict) or not passwords:
        raise UsageError(f"the password file {file} names nobody; {_FORM}")
    for name, password in passwords.items():
        if not (name.strip() and isinstance(password, str) and password.strip()):
            raise UsageError(f"the password file {file} has no password in quotes for {name!r}; {_FORM}")
    return passwords
