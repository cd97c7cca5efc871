"""The addresses in `notify`, whose secrets are in the environment. Prefect itself is not imported here."""

import os
import re
from urllib.parse import quote

from ephyslake.store.errors import UsageError

SAVED_BLOCK = re.compile(r"[a-z0-9-]+/[a-z0-9-]+")
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$([A-Za-z_]\w*)")
_SIGN_IN = re.compile(r"\w+://([^/?@:]*):([^/?@]*)@")


def check_address(address: str) -> None:
    """Refuse what cannot be an address, or holds a password, whatever the environment has."""
    if not (_VARIABLE.match(address) or SAVED_BLOCK.fullmatch(address) or re.match(r"\w+://", address)):
        raise ValueError(
            'notify takes URLs, as "mailtos://..." or "${SLACK_WEBHOOK}", and blocks, as "type/name"'
        )
    if (sign_in := _SIGN_IN.match(address)) and not _VARIABLE.fullmatch(sign_in[2]):
        raise ValueError("notify holds a password; put it in the environment, and write ${NAME} in its place")


def with_secrets(address: str) -> str:
    """The address with each `${NAME}` replaced by that variable. Never show or store it."""
    sign_in = _SIGN_IN.match(address)

    def value_of(variable: re.Match[str]) -> str:
        name = variable[1] or variable[2]
        if not (value := os.environ.get(name)):
            raise UsageError(f"[schedule] notify needs the environment variable {name}; set it")
        in_sign_in = sign_in and variable.start() < sign_in.end()  # where an @ or a / would end it
        return quote(value, safe="") if in_sign_in else value

    return _VARIABLE.sub(value_of, address)
