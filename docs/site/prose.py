"""Plain text from docstrings and help, made safe to stand in Markdown."""

from __future__ import annotations

import re


def escaped(text: str) -> str:
    """The text with no accidental emphasis, link or tag. What stands between backticks is left as code."""
    parts = re.split(r"(``.+?``|`.+?`)", text, flags=re.DOTALL)
    parts[::2] = [re.sub(r"([\\*_\[\]])", r"\\\1", part).replace("<", "&lt;") for part in parts[::2]]
    return "".join(parts)
