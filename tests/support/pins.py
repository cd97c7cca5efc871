"""Files of released names, a name a line. `make update` adds to them, and never takes a line away."""

from support.lab import ROOT


def pinned_names(file, offered, update):
    """The names in `tests/front_door/<file>`. With `update`, those in `offered` are added first."""
    path = ROOT / "tests/front_door" / file
    names = set(path.read_text("utf-8").splitlines())
    if update:
        names |= offered
        path.write_text("".join(f"{name}\n" for name in sorted(names)), "utf-8", newline="\n")
    return names
