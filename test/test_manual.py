"""The manual's links lead somewhere, and what it says is what the product does."""

import re
from pathlib import Path

import pytest

from cadp_ros.config.reference import doubts

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_has_its_target(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_table_of_doubts_is_the_controllers_own():
    assert doubts() in (ROOT / "docs/troubleshooting.md").read_text()


def test_the_readmes_python_prints_the_gain_that_it_names(monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL)
    monkeypatch.chdir(ROOT)
    printed = []
    exec(code, {"print": printed.append})
    named = re.findall(r"-?\d\.\d+", code.rpartition("#")[2])
    assert printed[0].ravel() == pytest.approx(list(map(float, named)), abs=1e-4)
