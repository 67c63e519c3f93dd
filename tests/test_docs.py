"""Run the Python examples of the README and the manual: one namespace a page, in an empty folder.

A block that cannot run here has ``<!-- needs: gpu -->`` or ``<!-- needs: files -->`` (the reader's own files, or
cluster) on the line before it. It is only checked for its syntax, and for the `gf.` names that it uses.
"""

import re
import textwrap
from pathlib import Path

import pytest

import gpufilt

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- needs: (?P<needs>\w+) -->\s*)?^ *```(?:python|py)\n(?P<code>.*?)^ *```", re.M | re.S)


def run_page(page):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_above = "\n" * text.count("\n", 0, block.start("code"))  # so that tracebacks give the page's own lines
        code = compile(lines_above + textwrap.dedent(block["code"]), str(page), "exec")
        if block["needs"]:
            assert block["needs"] in ("gpu", "files")
            assert [name for name in re.findall(r"\bgf\.(\w+)", block["code"]) if not hasattr(gpufilt, name)] == []
        else:
            exec(code, namespace)
    return namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    links = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_blocks_share_names_and_marked_ones_do_not_run(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\na = 1\n```\n<!-- needs: gpu -->\n\n```python\na = 5\n```\n```python\na += 1\n```\n")
    assert run_page(page)["a"] == 2
