"""The stack of a volume of gathers. Unlike the results of other filters, it lies on a grid of its own."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpufilt.backends import get_backend
from gpufilt.engine.calls import prepare
from gpufilt.engine.progress import reporter
from gpufilt.filters.prediction import stacking
from gpufilt.io import Volume
from gpufilt.io.segy.stacked import stacked


@functools.wraps(stacking.similarity_stack, assigned=("__name__", "__qualname__", "__doc__"))
def similarity_stack(gathers: Any, *, backend: str | None = None, progress: Any = None, **given: Any) -> Any:
    if not isinstance(gathers, Volume):
        return stacking.similarity_stack(gathers, backend=backend, progress=progress, **given)
    _, stack = planned_stack(gathers, given)
    with reporter(progress, "stack") as report:
        return stack(backend, report)


def planned_stack(gathers: Volume, given: Mapping[str, Any]) -> tuple[Volume, Callable[[str | None, Any], Volume]]:
    """The volume that the stack is like, and a function of a backend and a progress report that computes it."""
    kind = stacking.SimilarityStack
    if gathers.ndim == 3 and not gathers.prestack and gathers.format in ("segy", "su"):
        raise ValueError(
            f"{gathers.path} reads as a stacked cube; if it holds gathers, say so with --geometry gathers (geometry=)"
        )
    options = {name: value for name, value in given.items() if name in kind.parameters}
    call = prepare(kind, options, {"gathers": replace(gathers, gathers=True)})
    like, places = stacked(gathers)
    like = replace(like, held=None, history=(*gathers.history, call.step))
    others = {name: value for name, value in given.items() if name not in options}

    def stack(backend: str | None, report: Callable[[float], None]) -> Volume:
        if others or gathers._at_hand() is not gathers:
            result = stacking.similarity_stack(gathers.data, backend=backend, **call.method.options(), **others)
        else:
            with (engine := get_backend(backend)).activated():
                result = stacking.stack_in_slabs(call.method, engine, {"gathers": gathers}, report)
        values = np.zeros(like.shape, np.float32)
        values[places] = result.get() if hasattr(result, "get") else result  # CuPy's way to the host
        return like._holding(values)

    return like, stack
