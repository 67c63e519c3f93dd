"""A volume's history in words, and as a recipe that repeats it. It comes from a file, so none of it is trusted."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from gpufilt.engine.recipes.recipe import Recipe
from gpufilt.engine.recipes.steps import SURVEY, checked_steps, component_names

History: TypeAlias = Sequence[Mapping[str, Any]]

_OWN_KEYS = ("filter", "name", "save", "save_removed")  # of a step: their values name no other step
_DAMAGE = (TypeError, LookupError, AttributeError, RecursionError)


def in_words(history: History) -> list[str]:
    """One phrase for each step."""
    try:
        return [_phrase(step) for step in history]
    except _DAMAGE:
        return [f"{step['filter']} (the rest of its record is damaged)" for step in history]


def _phrase(step: Mapping[str, Any]) -> str:
    parts = [f"{name} {_shown(value)}" for name, value in step["options"].items() if value is not None]
    parts += [f"{name} {_origin_in_words(origin)}" for name, origin in _origins(step).items()]
    parts += ["a saved estimate"] * bool(step.get("estimate"))
    text = step["filter"] + (f" with {'; '.join(parts)}" if parts else "")
    text += ", between horizons" * bool(step.get("between"))
    result = step.get("result")
    if result == "removed":
        return f"{text}: what it removed"
    return text if result in (None, "filtered", "interpolated", step["filter"]) else f"{text}: its {result}"


def _origin_in_words(origin: Mapping[str, Any]) -> str:
    if "value" in origin:
        return _shown(origin["value"])
    if "shares" not in origin:
        return f"from {origin.get('file', 'an array')}"
    start = f"step {origin['shares']}" if origin["shares"] else "the survey"
    return f"from {start}" + "".join(f" through ({_phrase(step)})" for step in origin["steps"])


def _origins(step: Mapping[str, Any]) -> dict[str, Any]:
    return {name: step.get("origins", {}).get(name, {}) for name in step.get("inputs", ())}


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)


def repeating(history: History, label: str | None = None) -> tuple[Recipe, list[str]]:
    """A recipe that makes the same volume from the same survey, and notes on its use.

    Raises ValueError, saying why, if there is no such recipe.
    """
    builder = _Builder()
    try:
        name, _, part = builder.add(history).partition(".")
        tables = builder.tables
        last = next(table for table in tables if table["name"] == name)
        key, usual = ("save_removed", part) if part == "removed" else ("save", name)
        last[key] = label or usual
        if part and key == "save":
            builder.notes.append(
                f"Its step {name} writes several files, of which this one is the {history[-1]['result']}."
            )
        return Recipe(list(_tidied(tables))), list(dict.fromkeys(builder.notes))
    except _DAMAGE:
        raise ValueError("its history is damaged") from None


class _Builder:
    """Gathers the steps of a history, and of those of its further inputs, each once."""

    def __init__(self) -> None:
        self.tables: list[dict[str, Any]] = []
        self.notes: list[str] = []
        self._names: dict[str, str] = {}

    def add(self, history: History) -> str:
        """Returns what a later step calls the result."""
        reference = SURVEY
        for number, step in enumerate(history):
            title = f"step {number + 1} ({step['filter']})"
            self._check(title, step, history[number - 1] if number else None)
            table = {"filter": step["filter"], "input": reference}
            table |= {name: value for name, value in step["options"].items() if value is not None}
            for name, origin in _origins(step).items():
                if "shares" in origin:
                    whole = self.add([*history[: min(origin["shares"], number)], *origin["steps"]])
                    table[name] = whole.partition(".")[0] if name == "slopes" else whole
                elif "value" in origin:
                    table[name] = origin["value"]
                else:
                    raise ValueError(
                        f"{title} took its {name} {_origin_in_words(origin)}, and a recipe reads one survey"
                    )
            if (key := json.dumps(table, sort_keys=True)) not in self._names:
                count = sum(other["filter"] == step["filter"] for other in self.tables)
                self._names[key] = f"{step['filter']}_{count + 1}" if count else step["filter"]
                self.tables.append({**table, "name": self._names[key]})
            reference = self._names[key] + self._part(self._names[key], step)
        return reference

    def _check(self, title: str, step: Mapping[str, Any], before: Mapping[str, Any] | None) -> None:
        if step.get("between"):
            raise ValueError(f"{title} was confined between horizons, which a recipe cannot be")
        shape = before and before["options"].get("factor", 1) == 1 and before.get("shape")
        if shape and step.get("shape", shape) != shape:
            raise ValueError(f"{title} took only a part of the result before it, and a recipe keeps to one part")
        if step.get("estimate"):
            self.notes.append(f"Its {title} used a saved estimate. This recipe makes its own, so results can differ.")

    def _part(self, name: str, step: Mapping[str, Any]) -> str:
        """The ending of a reference to the result that a step of the history gave."""
        checked = next(found for found in checked_steps(self.tables) if name in found.names)
        label = step.get("result") or checked.outputs[0].name
        for place, output in enumerate(checked.outputs):
            if label == output.name:
                return f".{label}" * bool(place)
            if label.startswith(f"{output.name} "):
                word, names = label.removeprefix(f"{output.name} "), component_names(output)
                return f".{word if word in names or not names else names[step.get('component', 0)]}"
        raise ValueError(f"{checked.title} gives no {label}")


def _tidied(tables: Sequence[Mapping[str, Any]]) -> Iterator[dict[str, Any]]:
    """The steps without the inputs that go without saying, and without the names that nothing then uses."""
    before = [SURVEY, *(table["name"] for table in tables)]
    bare = [
        {k: v for k, v in table.items() if (k, v) != ("input", name)}
        for table, name in zip(tables, before, strict=False)
    ]
    read = {v.partition(".")[0] for t in bare for k, v in t.items() if isinstance(v, str) and k not in _OWN_KEYS}
    return ({k: v for k, v in table.items() if k != "name" or v in read} for table in bare)
