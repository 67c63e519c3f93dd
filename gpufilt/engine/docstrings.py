"""Reading a filter's docstring, which is in NumPy's style, for the help of its command and its controls."""

from __future__ import annotations

import functools
import inspect
import re
import textwrap
from collections.abc import Iterable, Mapping

from gpufilt.engine.method import METHODS, Method

# The parameters that all filters share are described here, and added to the docstrings that leave them out.
_SHARED = {
    "live": """bool array or True, optional
    Which traces or samples hold data. By default all but NaN and a trace's leading and trailing zeros.""",
    "estimate": """Estimate or path, optional
    From `gpufilt.estimate`. It supplies what the filter would measure, and the options that are left out here.""",
    "backend": """{"cuda", "cpu", "numpy"}, optional
    By default the fastest that works.""",
    "progress": """bool or function, optional
    True draws a bar; a function is called with the fraction done.""",
}
_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?=\n\n[A-Z][\w ]*\n-+\n|\Z)", re.MULTILINE | re.DOTALL)
_ENTRY = re.compile(r"^(\w[\w, ]*?)(?: : .*)?$((?:\n(?: .*)?$)*)", re.MULTILINE)


def summary(docstring: str | None) -> str:
    """The first paragraph, on one line."""
    return " ".join(inspect.cleandoc(docstring or "").split("\n\n")[0].split())


@functools.cache
def entries(docstring: str | None) -> Mapping[str, str]:
    """The text for each name in the section "Parameters"."""
    section = _PARAMETERS.search(inspect.cleandoc(docstring or ""))
    found = _ENTRY.findall(section[1]) if section else []
    return {name: textwrap.dedent(text).strip() for names, text in found for name in names.split(", ")}


def completed(docstring: str | None, parameters: Iterable[str]) -> str:
    """The docstring with entries for those of the shared parameters that it lacks."""
    text, known = inspect.cleandoc(docstring or ""), entries(docstring)
    lacking = "".join(f"\n{name} : {_SHARED[name]}" for name in parameters if name in _SHARED and name not in known)
    return _PARAMETERS.sub(lambda section: section[0] + lacking, text, 1)


def help_for(kind: type[Method], name: str) -> str:
    """What a filter's docstring says of a parameter, on one line. "As for `eced`." leads to what that one says."""
    text = entries(kind.function.__doc__).get(name, "")
    if other := re.fullmatch(r"As for `(?:gpufilt\.)?(\w+)`\.", text):
        return help_for(next(m for m in METHODS.values() if m.function.__name__ == other[1]), name)
    return " ".join(text.replace("`", "").split())
