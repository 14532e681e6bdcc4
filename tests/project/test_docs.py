"""The code in the README and the manual runs, and their links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from wheels import LEFT_OUT

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/**/*.md")])
FENCE = re.compile(r"^(?P<indent> *)```(?P<language>\w*).*\n(?P<code>(?:.*\n)*?) *```", re.MULTILINE)
LINK = re.compile(r"\]\(([^)\s]+)[^)]*\)|^\[[^]]+\]: +(\S+)", re.MULTILINE)


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def script(text):
    """The Python blocks of a page as one program, each line where it is on the page."""
    lines = [""] * (text.count("\n") + 1)
    for block in FENCE.finditer(text):
        if block["language"] == "python":
            first = text.count("\n", 0, block.start("code"))
            for number, line in enumerate(block["code"].splitlines(), first):
                lines[number] = line.removeprefix(block["indent"])
    return "\n".join(lines)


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
def test_code_runs(page, tmp_path, monkeypatch):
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


def test_the_readme_shows_what_its_example_prints(capsys):
    text = (ROOT / "README.md").read_text()
    exec(script(text), {})
    (shown,) = (block["code"] for block in FENCE.finditer(text) if block["language"] == "text")
    assert capsys.readouterr().out == shown


@each_page(PAGES)
def test_links_resolve(page):
    assert list(broken_links(page)) == []


def test_only_python_blocks_are_run():
    text = "```sh\nls\n```\n- item\n  ```python\n  x = 1\n  ```\n"
    assert script(text).splitlines()[:6] == ["", "", "", "", "", "x = 1"]


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `top`\n[a](#the-top) [b](page.md#bottom) ![c](gone.png) `[d](code)`\n")
    assert list(broken_links(page)) == ["page.md#bottom", "gone.png"]
