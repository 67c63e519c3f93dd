"""Between the page's controls and recipes: the controls that a filter's declaration gives, and the recipe they make."""

from __future__ import annotations

import ast
import doctest
import itertools
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import gpufilt._public  # noqa: F401 (registers the filters)
from gpufilt.engine import METHODS, Choice, Method, Number, Several, Switch
from gpufilt.engine.docstrings import help_for, summary
from gpufilt.engine.options import Option
from gpufilt.engine.recipes.recipe import Recipe, shipped
from gpufilt.engine.recipes.steps import filters_by_name, further_inputs, naming
from gpufilt.geometry import EXAMPLES, Geometry

_DECORATION = str.maketrans("", "", "\"'()[]")  # of a value that was copied from Python or from a recipe
_REACH = 5  # a slider ends at so many times the default, unless the option's bound is nearer


def described_filters(geometry: Geometry, opened: Recipe | None) -> dict[str, Any]:
    """Every filter with its controls, the shipped recipes, and the steps that the page opens with."""
    recipes = {name: Recipe.load(path) for name, path in shipped().items()}
    return {
        "filters": {kind.function.__name__: _described(kind, geometry) for _, kind in sorted(METHODS.items())},
        "recipes": {name: {"summary": r.description, "steps": _steps(r)} for name, r in recipes.items()},
        "steps": _steps(opened) if opened else [],
    }


def recipe_for(steps: Sequence[Mapping[str, Any]], shown: int) -> Recipe:
    """The recipe of the page's steps, with options as they were typed. It saves the last step and the one shown."""
    if not all(isinstance(step, dict) for step in steps):
        raise ValueError("each step is a table of keys and values")
    tables = [_parsed(step, number) for number, step in enumerate(steps)]
    for number, table in enumerate(tables):
        if number in (shown, len(tables) - 1) and "save" not in table:
            taken = {str(other.get(key)).casefold() for other in tables for key in ("name", "save", "save_removed")}
            labels = (f"{table.get('filter')}{f'_{n}' * (n > 1)}" for n in itertools.count(1))
            table["save"] = table.get("name") or next(label for label in labels if label not in taken)
    return Recipe(tables)


def handed_back(recipe: Recipe, arguments: Sequence[str]) -> dict[str, str]:
    """The text of the recipe's file, and the command that applies it to the survey which these `arguments` open."""
    words = ["gpufilt", "run", "recipe.toml", *arguments, "--out", "results"]
    return {"recipe": recipe.to_toml(), "command": " ".join(map(_quoted, words))}


def _quoted(word: str) -> str:
    """A word for the shell. Bytes of a file's name that are no text cannot be copied from a page, so they are spelt."""
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in word.encode(errors="surrogateescape")) + "'"


def _steps(recipe: Recipe) -> list[dict[str, Any]]:
    """The steps with each filter under its Python name, and an infinite number, which JSON lacks, as text."""
    known = filters_by_name()
    return [
        {key: _typed(value) if "inf" in str(value) else value for key, value in step.items()}
        | {"filter": known[step["filter"].replace("-", "_")].function.__name__}
        for step in recipe.steps
    ]


def _parsed(step: Mapping[str, Any], number: int) -> dict[str, Any]:
    table = {key: value.strip() if isinstance(value, str) else value for key, value in step.items()}
    table = {key: value for key, value in table.items() if value != ""}
    kind = filters_by_name().get(str(table.get("filter")))
    for name, option in kind.parameters.items() if kind else ():
        if isinstance(text := table.get(name), str):
            with naming(f"step {number + 1} ({table['filter']})"):
                try:
                    table[name] = option.parse(text.translate(_DECORATION))
                except ValueError:
                    raise ValueError(f"{name} takes {_takes(option)}, not {text!r:.60}") from None
    return table


def _described(kind: type[Method], geometry: Geometry) -> dict[str, Any]:
    inputs = further_inputs(kind).values()
    return {
        "summary": summary(kind.function.__doc__).replace("`", ""),
        "listed": kind.command,
        "start": _first_step(kind, geometry),
        "options": [_control(name, option, help_for(kind, name)) for name, option in kind.parameters.items()],
        "inputs": [{"name": i.name, "help": i.help, "required": i.required and not i.beside} for i in inputs],
    }


def _first_step(kind: type[Method], geometry: Geometry) -> dict[str, Any]:
    """A filter that cannot run without options starts with those of the example in its docstring."""
    step: dict[str, Any] = {"filter": kind.function.__name__}
    with suppress(ValueError):
        Recipe([step])
        return step
    for example in doctest.DocTestParser().get_examples(kind.function.__doc__ or ""):
        for node in ast.walk(ast.parse(example.source)):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == step["filter"]:
                with suppress(ValueError):
                    given = {str(k.arg): ast.literal_eval(k.value) for k in node.keywords if k.arg in kind.parameters}
                    return step | {name: _in_hertz(kind.parameters[name], v, geometry) for name, v in given.items()}
    return step


def _in_hertz(option: Option, value: Any, geometry: Geometry) -> Any:
    """Frequencies in cycles per sample as users know them, where the survey is in time. Other values stay."""
    if getattr(option, "measure", None) != "frequency" or geometry.unit != "ms" or not geometry.interval:
        return value
    items = value if isinstance(value, tuple | list) else [value]
    return ", ".join(f if isinstance(f, str) else f"{1000 * f / abs(geometry.interval):.3g} Hz" for f in items)


def _control(name: str, option: Option, text: str) -> dict[str, Any]:
    control: dict[str, Any] = {"name": name, "help": text, "default": _typed(option.default)}
    if isinstance(option, Switch):
        return control | {"switch": True, "default": option.default}
    if isinstance(option, Choice):
        return control | {"choices": list(option.choices)}
    if isinstance(option, Number):
        control["help"] = f"{text} It takes {_takes(option)}.".strip()
        control["long"] = isinstance(option, Several)
        if not isinstance(option, Several) and isinstance(option.default, int | float):
            control["slider"] = _slider(option)
    return control


def _slider(option: Number) -> dict[str, float] | None:
    most = option.most if option.most <= 1 else min(option.most, _REACH * option.default)
    step = (2 if option.odd else 1) if option.whole else float(f"{(most - option.least) / 100:.1g}")
    least = max(option.least, step) if option.positive else option.least
    return {"min": least, "max": most, "step": step} if -1e6 < least < most < 1e6 else None


def _takes(option: Option) -> str:
    measure = getattr(option, "measure", None)
    units = f", bare or with a unit as in {' or '.join(EXAMPLES[measure])}" if measure else ""
    return ("a number" if type(option) is Number else "numbers with commas between them") + units


def _typed(value: Any) -> str:
    """A value as one would type it."""
    if isinstance(value, list | tuple):
        return ", ".join(map(_typed, value))
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
