"""`gpufilt.Recipe`, and its file format."""

from __future__ import annotations

import copy
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gpufilt.disk import expanded
from gpufilt.engine.estimates import plain
from gpufilt.engine.progress import Progress
from gpufilt.engine.recipes.in_memory import run_steps
from gpufilt.engine.recipes.steps import Step, checked_steps, nearest

VERSION = 1
_LARGEST = 1 << 20  # bytes
_SHIPPED = Path(__file__).with_name("shipped")


class Recipe:
    """Filters in a row, as data. `gpufilt run` applies one to files in a single pass.

    Making a recipe checks all of it. A mistake raises a ValueError that names its step.

    Parameters
    ----------
    steps : list of dict
        Each has a "filter", and its options by their Python names. It reads the step before, or the one that "input"
        names. "save" labels a result that is wanted, and "name" one that only later steps read. If no step is saved,
        the last one is, under the name of its filter.
    description : str
        What the recipe is for.

    Examples
    --------
    >>> import gpufilt as gf
    >>> recipe = gf.Recipe([{"filter": "eced", "time": 2, "save": "smooth"}, {"filter": "coherence", "save": "edges"}])
    >>> results = recipe.run(gf.synthetic.faulted((60, 80)).clean)
    >>> list(results), results["edges"].shape
    (['smooth', 'edges'], (60, 80))
    """

    def __init__(self, steps: Sequence[Mapping[str, Any]], description: str = "") -> None:
        if not isinstance(description, str):
            raise ValueError(f"description must be text, not {description!r:.60}")
        self.description = description
        self._checked: tuple[Step, ...] = checked_steps(steps)
        self._tables = [_table(table, step) for table, step in zip(steps, self._checked, strict=True)]

    @property
    def steps(self) -> list[dict[str, Any]]:
        """A copy of the steps. Edit it, and make a new recipe of it."""
        return copy.deepcopy(self._tables)

    def __repr__(self) -> str:
        return f"Recipe({self._tables!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recipe) and self._tables == other._tables

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Recipe:
        """Read a TOML file; or, where there is no such file, the shipped recipe of that name, such as "clean"."""
        file, known = expanded(path), shipped()
        if str(path) in known and not file.is_file():
            file = known[str(path)]
        elif not file.exists():
            hint = nearest(file.stem, known, "the shipped ones are") if file.name == file.stem == str(path) else ""
            raise FileNotFoundError(f"there is no recipe {path}{'; ' * bool(hint)}{hint}")
        with file.open("rb") as opened:
            content = opened.read(_LARGEST + 1)
        try:
            return cls(*_parsed(content))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def to_toml(self) -> str:
        """The text of a file that `load` and `gpufilt run` read."""
        import tomli_w

        head = {"version": VERSION} | ({"description": self.description} if self.description else {})
        text = tomli_w.dumps(head) + "".join(f"\n[[step]]\n{tomli_w.dumps(table)}" for table in self._tables)
        return text.replace("[\n    ", "[").replace(",\n    ", ", ").replace(",\n]", "]")  # each list on one line

    def run(self, data: Any, *, backend: str | None = None, progress: Progress = None) -> dict[str, Any]:
        """Apply the steps to a volume or an array in memory.

        Returns
        -------
        dict
            For each `save` label, what the step's function returns: volumes for a volume, and arrays for an array.
        """
        return run_steps(self._checked, data, backend, progress)


def shipped() -> dict[str, Path]:
    """The files of the recipes that come with gpufilt, by name."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def _table(given: Mapping[str, Any], step: Step) -> dict[str, Any]:
    """A step as TOML can hold it. None is every key's default, where it is allowed."""
    name = given["filter"] if isinstance(given["filter"], str) else step.kind.function.__name__
    return {"filter": name} | {k: plain(value) for k, value in given.items() if k != "filter" and value is not None}


def _parsed(content: bytes) -> tuple[Any, Any]:
    """The steps and the description in a file."""
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    if len(content) > _LARGEST:
        raise ValueError("it is larger than 1 MB, so it is no recipe; the recipe comes before the surveys")
    try:
        stored = tomllib.loads(content.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise ValueError(
            "a recipe is text in UTF-8, and this file is not; save it so, and name it before the surveys"
        ) from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f'it is not valid TOML: {error}; text needs straight quotes, as in "24 ms"') from None
    if type(version := stored.get("version", 1)) is not int or version < 1:
        raise ValueError(f"version must be a whole number, as in version = {VERSION}, not {version!r:.60}")
    if version > VERSION:
        raise ValueError(
            f"it is a recipe of version {version}, and this release reads up to {VERSION}; upgrade gpufilt"
        )
    for key in stored:
        if key not in (known := ("version", "description", "step")):
            hint = nearest(key, known, "each step begins with the line [[step]], and outside them there are only")
            raise ValueError(f"a recipe has no key {key!r:.60}; {hint}")
    return stored.get("step"), stored.get("description", "")
