"""`make docs` builds a site that can be searched and needs no other host, and it refuses a broken link."""

import shutil
import subprocess
import sys

from support.browser import browser_page, static_server
from support.lab import ROOT


def build(root, site):
    words = [sys.executable, "-m", "mkdocs", "build", "--site-dir", site]
    return subprocess.run(words, cwd=root, capture_output=True, text=True)


def test_a_search_leads_to_a_guide_and_no_other_host_is_asked(tmp_path):
    built = build(ROOT, tmp_path)
    assert built.returncode == 0, built.stderr
    with static_server(tmp_path) as address, browser_page() as page:  # it fails on a request to another host
        page.goto(address)
        page.get_by_placeholder("Search docs").first.fill("oddball")
        page.keyboard.press("Enter")
        page.locator("#mkdocs-search-results").get_by_role("link", name="An ERP study").first.click()
        page.wait_for_url(lambda url: "/guides/erp/" in url)
        assert page.evaluate("document.images.length && [...document.images].every(i => i.naturalWidth)")


def test_a_broken_link_or_anchor_fails_the_build(tmp_path):
    for name in ("docs", "deploy", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for name in ("mkdocs.yml", "CONTRIBUTING.md"):
        shutil.copy(ROOT / name, tmp_path)
    broken = "\n[a](docs/gone.md) [b](docs/lake.md#gone)\n"
    (tmp_path / "README.md").write_text((ROOT / "README.md").read_text("utf-8") + broken, "utf-8")
    built = build(tmp_path, tmp_path / "site")
    assert built.returncode != 0 and "'gone.md'" in built.stderr and "lake.md#gone" in built.stderr
