"""The manual: its links, its generated pages, and that each page says what it covers."""

import re

import pytest

from docs.tools import block_pages, register_page
from tests.support import ROOT

MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [*ROOT.glob("*.md"), *MANUAL]


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text())


def anchors(page):
    """As GitHub makes them."""
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", prose(page))
    }


def links(page):
    """Each one's file and anchor."""
    found = re.findall(r'\]\(([^)\s]+)\)|src="([^"]+)"', re.sub(r"`[^`\n]*`", "", prose(page)))
    own = [target.partition("#") for target in map("".join, found) if "://" not in target]
    return [((page.parent / name).resolve() if name else page, anchor) for name, _, anchor in own]


def test_no_link_is_broken():
    found = [(page, *link) for page in PAGES for link in links(page)]
    assert len(found) > 200
    assert [
        f"{page.name}: {file}#{anchor}"
        for page, file, anchor in found
        if not file.exists() or (anchor and anchor not in anchors(file))
    ] == []


def test_every_page_and_picture_is_linked_to():
    linked = {file for page in PAGES for file, _ in links(page) if file != page}
    assert {*MANUAL, *(ROOT / "docs").rglob("*.png")} <= linked


def test_the_pages_that_the_source_and_the_examples_name_exist():
    folders = "golden_model", "hw", "sim", "cli", "examples", "benchmarks"
    sources = [file for folder in folders for kind in ("py", "toml") for file in (ROOT / folder).rglob(f"*.{kind}")]
    named = {name for file in sources for name in re.findall(r"docs/[\w/]+\.md", file.read_text())}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_every_page_says_at_its_top_what_it_covers():
    assert [page.name for page in MANUAL if not page.read_text().splitlines()[2].startswith("Covers: ")] == []


def test_the_page_of_registers_is_current():
    assert register_page.FILE.read_text() == register_page.page(), "run `make docs`"


@pytest.mark.slow
def test_the_blocks_pages_are_current():
    assert {file: file.read_text() for file in block_pages.FOLDER.iterdir()} == block_pages.pages(), "run `make docs`"


def test_the_page_of_public_names_has_all_that_the_packages_export():
    import nagmimo.host
    import nagmimo_hw
    import nagmimo_sim

    page = (ROOT / "docs/reference/public_names.md").read_text()
    exported = [name for one in (nagmimo, nagmimo.host, nagmimo_hw, nagmimo_sim) for name in one.__all__]
    assert [name for name in exported if f"`{name}`" not in page] == []
