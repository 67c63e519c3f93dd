"""What `gpufilt info` says about how a file was made."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from gpufilt.engine.recipes.history import in_words, repeating
from gpufilt.io import Volume

_COPYING = (None, "convert", "stack")  # commands that add nothing to a history, or add their own step


def origin(volume: Volume, record: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Lines of `gpufilt info`, each with its heading."""
    made = record["parameters"]
    if not volume.history:
        yield "made by", f"gpufilt {record['version']}, {json.dumps(made)}"
        return
    yield "made by", f"gpufilt {record['version']}"
    if survey := _survey(volume, made):
        yield "made from", survey
    steps = in_words(volume.history)
    steps += [] if made.get("command") in _COPYING else [f"the command {made['command']}"]
    yield from ((f"step {number}", text) for number, text in enumerate(steps, 1))
    if flags := _flags(made):
        yield "read with", f"{flags}, from {made.get('input')}"
    yield from (("found", text) for text in _summaries(made.get("estimate")))


def recipe_text(volume: Volume, record: Mapping[str, Any] | None) -> str:
    """A recipe that repeats the file's history. Raises ValueError, saying why, if there is none."""
    if record is None or not volume.history:
        raise ValueError(f"{volume.path} has no record of any filter, so there is nothing for a recipe to repeat")
    made = record["parameters"]
    try:
        if made.get("command") not in _COPYING:
            raise ValueError(f"the command {made['command']} made it, which is no step of a recipe")
        if made.get("command") == "convert" and made.keys() & {"inlines", "crosslines", "time_range"}:
            raise ValueError("it is a part that was cut out afterwards; ask the whole file for its recipe")
        recipe, notes = repeating(volume.history, str(made.get("result")).split()[0] if "recipe" in made else None)
    except ValueError as error:
        raise ValueError(f"no recipe can repeat {volume.path}: {error}") from None
    lines = [f"This recipe repeats the making of {volume.path}."]
    if survey := volume.history[0].get("file") or made.get("input"):
        alone = str(survey) == str(made.get("input"))  # so the record has the flags with which it was read
        lines += [
            f"Run it with: gpufilt run RECIPE {shlex.quote(str(survey))} --out DIR {_flags(made) * alone}".strip()
        ]
        lines += (
            []
            if alone
            else [f"It began with {_survey(volume, made)}. Add the flags, if any, with which that was read."]
        )
    return "".join(f"# {_one_line(line)}\n" for line in (*lines, *notes)) + recipe.to_toml()


def _survey(volume: Volume, made: Mapping[str, Any]) -> str:
    first = volume.history[0]
    name = first.get("file") or ("an array" if "shape" in first else made.get("input") or "")
    shape = first.get("shape")
    return f"{name} ({' x '.join(map(str, shape))} samples)" if isinstance(shape, list) else str(name)


def _flags(made: Mapping[str, Any]) -> str:
    """The reading flags of the last command."""
    words = []
    for name, value in made["reading"].items() if isinstance(made.get("reading"), dict) else ():
        items = [
            "" if item is None else re.sub(r"\.0$", "", str(item))
            for item in (value if isinstance(value, list) else [value])
        ]
        words += [
            f"--{name.replace('_', '-')}",
            *([] if value is True else [("," if name == "shape" else ":").join(items)]),
        ]
    return shlex.join(words)


def _summaries(numbers: Any) -> list[str]:
    """What the filters of the last command found in their data."""
    steps = numbers.get("steps") if isinstance(numbers, dict) else None
    parts = [step.get("numbers") for step in steps if isinstance(step, dict)] if isinstance(steps, list) else [numbers]
    return [part["summary"] for part in parts if isinstance(part, dict) and isinstance(part.get("summary"), str)]


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)
