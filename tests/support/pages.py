"""Running the examples of a page of the docs.

`sh` and `python` blocks run. `console` blocks are only parsed. A `toml` block whose first line is a comment
with a file's name is saved under that name.
"""

import re
import shlex
import warnings
from pathlib import Path

from support.lab import ROOT

from ephyslake import cli

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These start from files, and need none of the demo's results.
GUIDES = [ROOT / "README.md", ROOT / "docs/tutorial.md", *sorted((ROOT / "docs/guides").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^( *)```(\w+)\n(.*?)^\1```", page.read_text("utf-8"), re.M | re.S)
    return [(kind, re.sub(f"(?m)^{indent}", "", text)) for indent, kind, text in found if kind in languages]


def commands(text):
    """The arguments of each `ephyslake` command in a block."""
    lines = [
        shlex.split(line.removeprefix("$ "), comments=True)
        for line in text.replace("\\\n", " ").splitlines()
        if "ephyslake " in line
    ]
    return [words[1:] for words in lines if words[:1] == ["ephyslake"]]


def unknown_flags(words):
    words = [word for word in words if word != "--help"]
    return cli.build_parser(words[0], words[1:]).parse_known_args(words)[1]


def run_examples(page):
    """Run the page's examples in the current folder."""
    namespace = {}
    for number, (kind, text) in enumerate(blocks(page, "sh", "python", "toml")):
        if kind == "sh":
            assert commands(text), f"fence this as console: {text}"
            for words in commands(text):
                assert cli.main(words) == 0, words
        elif kind == "python":
            script = Path(f"{page.stem}_{number}.py").resolve()
            script.write_text(text, "utf-8")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", cli.EphyslakeWarning)
                exec(compile(text, script, "exec"), namespace)
        elif named := re.match(r"# (\S+\.toml)\n", text):
            Path(named[1]).write_text(text, "utf-8")
