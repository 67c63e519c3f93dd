"""The manual is true: its examples and those of the docstrings run, its commands parse, and it builds as a site.

The examples of a page share one namespace and an empty folder. A block that cannot run here has ``<!-- needs: gpu -->``
or ``<!-- needs: files -->`` (the reader's own files, or cluster) on the line before it. It is only checked for its
syntax, and for the `gf.` names that it uses.
"""

import csv
import doctest
import importlib
import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import gpufilt
from gpufilt.cli.main import main, make_parser
from gpufilt.cli.overview import COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WALKTHROUGH = ROOT / "docs" / "walkthrough.md"
WITH_EXAMPLES = [path for path in sorted((ROOT / "gpufilt").rglob("*.py")) if b">>> " in path.read_bytes()]
BLOCK = re.compile(r"(?:<!-- needs: (?P<needs>\w+) -->\s*)?^ *```(?P<language>\w*)\n(?P<code>.*?)^ *```", re.M | re.S)


def commands_in(block):
    """The words after `gpufilt` of each command in a block of shell."""
    lines = block["code"].replace("\\\n", " ").splitlines() if block["language"] in ("sh", "console") else []
    commands = [shlex.split(line, comments=True) for line in lines if line.lstrip().startswith("gpufilt ")]
    return [words[1 : words.index(">") if ">" in words else None] for words in commands]


def run_page(page, commands=False):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        for words in commands_in(block) if commands else ():
            assert main(words) == 0, words
        if block["language"] not in ("python", "py"):
            continue
        lines_above = "\n" * text.count("\n", 0, block.start("code"))  # so that tracebacks give the page's own lines
        code = compile(lines_above + textwrap.dedent(block["code"]), str(page), "exec")
        if block["needs"]:
            assert block["needs"] in ("gpu", "files")
            assert [name for name in re.findall(r"\bgf\.(\w+)", block["code"]) if not hasattr(gpufilt, name)] == []
        else:
            exec(code, namespace)
    return namespace


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def parser():
    return make_parser()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The built site. The build is strict, so it fails on a broken link or anchor, and on a page left out."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    built = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if page != WALKTHROUGH], ids=lambda page: page.name)
def test_examples_run(page, empty_folder):
    run_page(page)


def test_the_walkthrough_cleans_its_survey_and_finds_its_faults(empty_folder, capsys):
    names = run_page(WALKTHROUGH, commands=True)

    printed = capsys.readouterr().out.splitlines()
    shown = [block["code"] for block in BLOCK.finditer(WALKTHROUGH.read_text("utf-8")) if block["language"] == "text"]
    assert [line for line in "".join(shown).splitlines() if line not in printed] == []
    model, clean = names["model"], gpufilt.read("clean.sgy").data
    assert gpufilt.synthetic.snr(model.clean, clean) > gpufilt.synthetic.snr(model.clean, names["noisy"]) + 10
    assert gpufilt.synthetic.snr(clean, gpufilt.read("clean_from_python.sgy").data) > 60
    labels = gpufilt.read("labels.sgy").data
    assert np.mean(model.fault_distance[labels > 0] < 2) > 0.95
    assert len(list(csv.DictReader(Path("faults.csv").read_text().splitlines()))) == len(model.faults) == 2
    assert [Path(name).read_text().count("GOCAD TSurf") for name in ("faults.ts", "faults_from_python.ts")] == [2, 2]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse(page, parser):
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        for words in commands_in(block):
            try:
                parser.parse_args(words)
            except SystemExit as stop:
                assert stop.code == 0, words  # as after --help


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.relative_to(ROOT / "gpufilt").as_posix())
def test_examples_in_docstrings_give_what_they_show(path, empty_folder):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"))
    runner, tests = doctest.DocTestRunner(verbose=False), doctest.DocTestFinder().find(module, globs={})
    assert sum(len(test.examples) for test in tests) == path.read_text(encoding="utf-8").count(">>> ")
    assert sum(runner.run(test).failed for test in tests) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    """As they must on a repository host. The site's build checks them too, with their anchors."""
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    links = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_site_describes_every_name_and_command_and_fetches_nothing(site):
    names, commands = ((site / page).read_text(encoding="utf-8") for page in ("reference.html", "commands.html"))
    modules = {"plot": gpufilt.plot, "synthetic": gpufilt.synthetic}
    public = [name for name in gpufilt.__all__ if name not in modules]
    public += [prefix + name for prefix, module in modules.items() for name in module.__all__]
    assert [name for name in public if f'<h3 id="{name.lower()}">' not in names] == []
    assert [name for name in COMMANDS if f'<h3 id="{name}">' not in commands] == []
    assert "True draws a bar" in names.partition('<h3 id="denoise">')[2].partition("<h3")[0]  # added on import
    assert "--noise-kind" in commands and "--inline-byte" in commands

    remote = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=["']?(?:https?:)?//[^>]*""")
    assert [tag for page in site.rglob("*.html") for tag in remote.findall(page.read_text(encoding="utf-8"))] == []


def test_blocks_share_names_and_marked_ones_do_not_run(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\na = 1\n```\n<!-- needs: gpu -->\n\n```python\na = 5\n```\n```python\na += 1\n```\n")
    assert run_page(page)["a"] == 2
