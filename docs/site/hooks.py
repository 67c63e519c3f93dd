"""What MkDocs does to the pages, which are written to be read in the repository too.

It takes the navigation from index.md, completes the two reference pages, and gives each notebook a page.
"""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from pygments.formatters import HtmlFormatter
from reference_of_commands import commands
from reference_of_names import names

ROOT = Path(__file__).parents[2]
_GENERATED = {"reference.md": names, "commands.md": commands}
_ONLY_IN_REPOSITORY = re.compile(r"<!-- in the site, the rest is generated -->.*", re.DOTALL)


def on_config(config: MkDocsConfig) -> None:
    """Each heading of index.md is a section, and each row of its table that starts with a link is a page."""
    config.nav = [{"Home": "index.md"}]
    for section in _linked_for_site((ROOT / "docs/index.md").read_text(encoding="utf-8")).split("\n## ")[1:]:
        if pages := re.findall(r"^\| \[(.+?)\]\((\S+?\.md)\)", section, re.MULTILINE):
            config.nav.append({section.splitlines()[0]: [{title: page} for title, page in pages]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    files.append(File.generated(config, "site/pygments.css", content=HtmlFormatter().get_style_defs(".highlight")))
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=_notebook(path)))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    if generate := _GENERATED.get(page.file.src_uri):
        return _ONLY_IN_REPOSITORY.sub("", markdown) + generate()
    return _linked_for_site(markdown)


def _linked_for_site(markdown: str) -> str:
    """The text with its links out of docs/ led to the pages that stand for those files."""
    markdown = re.sub(r"\]\(\.\./notebooks/(\w+)\.ipynb\)", r"](notebooks/\1.md)", markdown)
    return markdown.replace("](../README.md)", "](index.md)")


def _notebook(path: Path) -> str:
    """A notebook's cells as a page. Notebooks are stored without outputs, so it has none."""
    cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(path.read_bytes())["cells"]]
    parts = [
        f"```python\n{text}\n```" if kind == "code" else text.replace("](../docs/", "](../") for kind, text in cells
    ]
    parts.insert(1, f"[Download the notebook]({path.name}) and run it to see the results and the pictures.")
    return "\n\n".join(parts)
