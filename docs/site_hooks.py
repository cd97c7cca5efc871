"""MkDocs hooks that bring the README, and the other files outside docs/ that pages link to, into the site.

The pages' links are written for the repository. The site has docs/ as its root, so each link is rewritten.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).parents[1]
_OUTSIDE = ["README.md", "CONTRIBUTING.md", "deploy/*.toml", "examples/*.*"]
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for pattern in _OUTSIDE:
        for path in sorted(_ROOT.glob(pattern)):
            place = _place_in_site(path.relative_to(_ROOT).as_posix())
            files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    folder_in_repository = "" if page.file.generated_by else posixpath.dirname(f"docs/{page.file.src_uri}")
    folder_in_site = posixpath.dirname(page.file.src_uri) or "."

    def rewritten(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder_in_repository, link[0]))
        return posixpath.relpath(_place_in_site(target), folder_in_site)

    return _LINK.sub(rewritten, markdown)


def _place_in_site(path_in_repository: str) -> str:
    return "index.md" if path_in_repository == "README.md" else path_in_repository.removeprefix("docs/")
