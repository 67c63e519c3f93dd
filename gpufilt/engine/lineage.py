"""What a step of a volume's history says about where its inputs came from."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpufilt.engine.kinds import is_volume

_LONGEST = 1 << 16  # characters of a further input's history: those can hold each other, and double with every step


def lineage(volume: Any, further: Mapping[str, Any]) -> dict[str, Any]:
    """The "file" and the "shape" of a step's data, and the "origins" of its further inputs by their names.

    An origin is a "value" that holds everywhere; or another "file"; or, for an input that was made from the same
    survey, the count of the steps that it "shares" with the data, and its own later "steps". It may also be empty.
    """
    origins = {name: _origin(given, volume) for name, given in further.items()}
    return {
        "file": volume.path and str(volume.path),
        "shape": list(volume.shape),
        **({"origins": origins} if origins else {}),
    }


def _origin(given: Any, volume: Any) -> dict[str, Any]:
    if isinstance(given, np.ndarray) and given.size and given.ndim > volume.ndim - 1 and not any(given.strides):
        return {"value": given.flat[0].item()}
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if not parts or not all(map(is_volume, parts)):
        return {}
    first = parts[0]
    same = first.source is volume.source or (_root(first) is not None and _root(first) == _root(volume))
    together = all(_but_for_result(part.history) == _but_for_result(first.history) != [] for part in parts[1:])
    in_order = len(parts) == 1 or [part.history and part.history[-1].get("component") for part in parts] == [
        *range(len(parts))
    ]
    if not (same and together and in_order):
        return {"file": str(first.path)} if first.path and not first.held else {}
    alike = [_text(ours) == _text(theirs) for ours, theirs in zip(first.history, volume.history, strict=False)]
    shares = [*alike, False].index(False)
    steps = list(first.history[shares:])
    return {"shares": shares, "steps": steps} if len(_text(steps)) <= _LONGEST else {}


def _root(volume: Any) -> str | None:
    """The file with which a volume's history begins."""
    root = volume.history[0].get("file") if volume.history else volume.path
    return os.path.abspath(root) if isinstance(root, str | os.PathLike) else None


def _but_for_result(history: Sequence[Mapping[str, Any]]) -> list[str]:
    return [_text({**step, "result": None, "component": None}) for step in history]


def _text(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=str)
