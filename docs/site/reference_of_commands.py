"""The reference of every command and its flags, from the parser that the command line uses."""

from __future__ import annotations

import argparse
import collections
from collections.abc import Iterator

from prose import escaped

from gpufilt.cli.main import make_parser
from gpufilt.cli.overview import OVERVIEW

Group = tuple[str, tuple[str, ...]]  # a title, and a definition for each flag
_SHARED_BY = 5  # a group of flags that this many commands have is described once


def commands() -> str:
    """The whole reference, as Markdown, in the order of `gpufilt --help`."""
    parsers = _choices(make_parser())
    groups = {name: _groups(parser) for name, parser in parsers.items()}
    counts = collections.Counter(group for own in groups.values() for group in own)
    shared: dict[str, Group] = {}
    for group, count in counts.most_common():
        if count >= _SHARED_BY and group[0]:
            shared.setdefault(group[0], group)

    parts = []
    for line in OVERVIEW.splitlines():
        name = line.split()[0] if line.strip() else ""
        if line.endswith(":"):
            parts.append(f"## {line[0].upper()}{line[1:-1]}")
        elif name in parsers and line.startswith("  "):
            parts += _command(name, parsers[name], groups[name], shared)
    parts.append("## Flags that many commands share")
    for title, flags in shared.values():
        parts += [f"### {title.capitalize()}", *flags]
    return "\n\n".join(parts)


def _command(
    name: str, parser: argparse.ArgumentParser, groups: list[Group], shared: dict[str, Group]
) -> Iterator[str]:
    description = parser.description or ""
    yield f"### {name}"
    yield f"```text\n{_usage(parser)}\n```"
    yield escaped(description[:1].upper() + description[1:].rstrip(".") + ".")
    common = [title for title, flags in groups if shared.get(title) == (title, flags)]
    yield from (flag for title, flags in groups if title not in common for flag in flags)
    if common:
        links = (f"[{title}](#{title.replace(' ', '-')})" for title in common)
        yield f"It also takes the flags for {', '.join(links)}."


def _usage(parser: argparse.ArgumentParser) -> str:
    """One line. Without a usage of its own, argparse would list every flag."""
    for name, inner in _choices(parser).items():
        return _usage(inner).replace(f" {name} ", " FILTER ")
    formatter = parser._get_formatter()
    places = [formatter._format_args(action, action.dest) for action in parser._get_positional_actions()]
    return parser.usage % {"prog": parser.prog} if parser.usage else " ".join([parser.prog, *places, "[options]"])


def _choices(parser: argparse.ArgumentParser) -> dict[str, argparse.ArgumentParser]:
    found = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    return dict(found[0].choices) if found else {}


def _groups(parser: argparse.ArgumentParser) -> list[Group]:
    """The groups of flags. Of a command that takes a filter's name, they are those that it has with every filter."""
    if inner := [_groups(each) for each in _choices(parser).values()]:
        return [group for group in inner[0] if all(group in other for other in inner)]
    groups = []
    for group in parser._action_groups:
        actions = [a for a in group._group_actions if a.help != argparse.SUPPRESS and a.dest != "help"]
        flags = tuple(f"`{_invocation(action)}`\n:   {_help(parser, action)}" for action in actions if action.help)
        plain = group in (parser._positionals, parser._optionals)
        if flags:
            groups.append(("" if plain else (group.title or "").split(" (")[0], flags))
    return groups


def _invocation(action: argparse.Action) -> str:
    return argparse.HelpFormatter("")._format_action_invocation(action)


def _help(parser: argparse.ArgumentParser, action: argparse.Action) -> str:
    return escaped(parser._get_formatter()._expand_help(action))
