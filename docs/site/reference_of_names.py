"""The reference of every public name, from the imported objects: filters complete their docstrings on import."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from prose import escaped

import gpufilt
from gpufilt.engine.docstrings import summary

_WIDTH = 80
_LISTS = ("Parameters", "Returns", "Attributes", "Raises", "Yields")
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\S.*)((?:\n(?: .*)?$)*)", re.MULTILINE)
_TERM = re.compile(r"^(``.*``)\n    ", re.MULTILINE)


def names() -> str:
    """The whole reference, as Markdown."""
    public = {name: getattr(gpufilt, name) for name in sorted(gpufilt.__all__, key=str.lower)}
    filters = {name: item for name, item in public.items() if hasattr(item, "method")}
    groups = {
        "Filters": filters,
        "Other functions": {n: item for n, item in public.items() if inspect.isfunction(item) and n not in filters},
        "Classes": {name: item for name, item in public.items() if inspect.isclass(item)},
    }
    for name, module in public.items():
        if isinstance(module, ModuleType):
            groups[f"gpufilt.{name}"] = {f"{name}.{member}": getattr(module, member) for member in module.__all__}
    parts = []
    for title, members in groups.items():
        parts += [f"## {title}", *(text for name, item in members.items() for text in _described(name, item))]
    return _cross_linked("\n\n".join(parts), {name for members in groups.values() for name in members})


def _described(name: str, item: Any, level: int = 3) -> Iterator[str]:
    yield f"{'#' * level} {escaped(name)}"
    if inspect.isroutine(item) or "\nParameters\n" in (inspect.getdoc(item) or ""):  # a class that users make
        yield f"```python\n{_call('gf.' * (level == 3) + name, item)}\n```"
    if (method := getattr(item, "method", None)) and getattr(method, "command", False):
        yield f"On the command line: [`gpufilt {method.name}`](commands.md#{method.name})."
    yield from _docstring(inspect.getdoc(item) or "")
    if inspect.isclass(item):
        own = {key: getattr(item, key) for key in vars(item) if not key.startswith("_")}
        for key, member in own.items():
            if _is_property(member) and member.__doc__:
                yield f"`{key}`\n:   {escaped(' '.join(member.__doc__.split()))}"
        for key, member in own.items():
            if inspect.isroutine(member) and not _is_property(member) and summary(member.__doc__):
                yield from _described(f"{name}.{key}", member, level + 1)


def _is_property(member: Any) -> bool:
    return "property" in type(member).__name__


def _call(name: str, function: Any) -> str:
    """The signature with its defaults, and without the annotations, which repeat the docstring."""
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    text = name + str(signature.replace(parameters=parameters, return_annotation=signature.empty))
    return textwrap.fill(text, _WIDTH, subsequent_indent="    ", break_on_hyphens=False, break_long_words=False)


def _docstring(text: str) -> Iterator[str]:
    """A docstring in NumPy's style, as paragraphs and lists of definitions."""
    lead, *sections = _SECTION.split(text)
    yield _paragraphs(lead)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title in _LISTS:
            for head, meaning in _ENTRY.findall(body):
                term, _, kind = head.partition(" : ")
                head = f"`{term}`" + (f" ({escaped(kind)})" if kind else "")
                yield f"{head}\n:   {escaped(meaning.strip())}" if meaning.strip() else head
        else:
            yield _paragraphs(body)


def _paragraphs(text: str) -> str:
    def shown(paragraph: str) -> str:
        if paragraph.startswith(">>>"):
            return f"```pycon\n{re.sub(r' *# doctest: .*', '', paragraph)}\n```"
        return _TERM.sub(r"\n\1\n:   ", escaped(paragraph))

    return "\n\n".join(map(shown, text.strip().split("\n\n")))


def _cross_linked(markdown: str, known: set[str]) -> str:
    """Link each `gpufilt.name`, and the `name` in "As for `name`"."""

    def link(found: re.Match[str]) -> str:
        name = found[1] or found[2]
        return f"[{found[0]}](#{name.replace('.', '').lower()})" if name in known else found[0]

    return re.sub(r"`gpufilt\.([\w.]+)`|(?<=As for )`(\w+)`", link, markdown)
