"""The code in the README and the manual runs and prints what they show, and their links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from pages import FENCE, outputs, script
from wheels import LEFT_OUT

import pyomo_frac

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/**/*.md")])
LINK = re.compile(r"\]\(([^)\s]+)[^)]*\)|^\[[^]]+\]: +(\S+)", re.MULTILINE)


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def anchors(page):
    headings = re.findall(r"^#+ +(.*)", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text()))
    for link in map("".join, LINK.findall(prose)):
        address = urlsplit(link)
        if address.scheme or address.netloc:
            continue
        target = page.parent / unquote(address.path) if address.path else page
        names_heading = address.fragment and target.suffix == ".md"
        if not target.exists() or (names_heading and address.fragment not in anchors(target)):
            yield link


@each_page([page for page in PAGES if script(page.read_text()).strip()])
def test_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch):
    if any(f'"{solver}"' in script(page.read_text()) for solver in LEFT_OUT):
        pytest.skip("the page uses a solver that has no wheel for this platform")
    # A process of its own, so that a page cannot lean on what another page or test has imported.
    monkeypatch.setenv("MPLBACKEND", "Agg")
    program = tmp_path / f"page_{page.stem}.py"
    program.write_text(script(page.read_text()))
    done = subprocess.run(
        [sys.executable, program],
        cwd=tmp_path,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    for shown in outputs(page.read_text()):
        assert shown in done.stdout


@pytest.mark.parametrize("name", pyomo_frac.__all__)
def test_the_api_page_has_every_public_name(name):
    text, public = (ROOT / "docs/reference/api.md").read_text(), getattr(pyomo_frac, name)
    assert re.search(rf":: {name}\b|automodule:: {public.__module__}\n", text)
    # A dataclass without a docstring gets its signature as one.
    assert public.__doc__ and not public.__doc__.startswith(f"{name}(")


@each_page(PAGES)
def test_links_resolve(page):
    assert list(broken_links(page)) == []


def test_only_python_blocks_are_run():
    text = "```sh\nls\n```\n- item\n  ```python\n  x = 1\n  ```\n"
    assert script(text).splitlines()[:6] == ["", "", "", "", "", "x = 1"]


def test_an_output_is_a_text_block_right_after_code():
    text = "```python\nprint(1)\n```\n\n```text\n1\n```\n\nA log:\n\n```text\n2\n```\n"
    assert outputs(text) == ["1\n"]


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `top`\n[a](#the-top) [b](page.md#bottom) ![c](gone.png) `[d](code)`\n")
    assert list(broken_links(page)) == ["page.md#bottom", "gone.png"]
