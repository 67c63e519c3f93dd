"""Checking an estimate that is not as a filter left it: one that was edited or damaged, or has no checksum.

No filter lists its numbers for this. What they should look like is learnt by settling the same filter on small
examples, and whatever that misses shows when the numbers are used.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpufilt.backends import Array, any_of, get_backend
from gpufilt.engine.block import Block
from gpufilt.engine.estimates import Estimate, is_intact
from gpufilt.engine.ports import Output
from gpufilt.engine.specimen import example_data

_KINDS = {bool: "true or false", int: "a number", float: "a number", str: "text", list: "a list", dict: "a table"}
_WIDEST = 1 << 20  # samples of a halo: no option leads to more


def vet(job: Any, estimate: Estimate) -> None:
    """Raise ValueError unless the numbers are of the kinds that a FilterJob settles, and give it sound tiles."""
    infinite = any(value in (math.inf, -math.inf) for value in estimate.options.values())
    model, other = _specimen(job, layered=True), _specimen(job, layered=False)
    with blaming(estimate):
        _compare("", estimate.numbers, model, infinite)
        _compare_sizes("", estimate.numbers, model, other)
    needs = job.needs(estimate)
    if not (all(0 <= n <= _WIDEST for n in needs.halo) and 0 < needs.memory < math.inf):
        raise _damaged(f"it asks for a halo of {needs.halo} samples, and {needs.memory:g} times a tile's memory")


@contextmanager
def blaming(estimate: Estimate | None) -> Iterator[None]:
    """Put the errors of a block that uses the estimate's numbers down to them, unless they are fresh or intact."""
    try:
        yield
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        if isinstance(error, KeyError):  # an earlier release may not have settled it
            raise _damaged(f"it lacks {error}") from error
        if estimate is None or is_intact(estimate) or (isinstance(error, ValueError) and "estimate" in str(error)):
            raise
        raise _damaged(str(error)) from error


def check_result(block: Block, output: Output, result: Array) -> None:
    """Raise ValueError if a result is not finite where all inputs are live."""
    xp = block.backend.xp
    bad = xp.isinf(result) if output.missing == "nan" else ~xp.isfinite(result)
    for live in block.lives.values():
        if live is not None and live.shape == block.data.shape:
            bad &= live
    if bool(any_of(bad)):
        raise ValueError("it gives samples that are not finite")


def _damaged(reason: str) -> ValueError:
    return ValueError(f"the estimate is damaged, or does not fit these data: {reason}; make a new one")


def _specimen(job: Any, layered: bool) -> dict[str, Any]:
    """The numbers that the job's filter settles on small inputs like the job's; none if its options need more."""
    data = example_data(len(job.axes.kept))
    if not layered:  # noise alone, of another size and amplitude
        data = 3 * np.random.default_rng(0).standard_normal(data[1:, ..., 4:].shape, np.float32)
    box = tuple(slice(0, n) for n in job.axes.outer(data.shape, 1))
    sources = {}
    for declared in job.method.inputs:
        if declared.name in job.sources:
            pattern = np.array([True, True, declared.layout != "traces"]) if declared.boolean else data
            sources[declared.name] = np.resize(pattern, [part.stop for part in job.key(declared.name, box)])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return dict(type(job)(job.method, sources).settle(get_backend("numpy")).numbers)
    except ValueError:
        return {}


def _compare(name: str, value: Any, model: Any, infinite: bool) -> None:
    """Keys and lengths depend on the data and on the release, so only what both have is compared."""
    kind, wanted = _KINDS.get(type(value)), _KINDS.get(type(model))
    if wanted and kind != wanted and not (value is None and isinstance(model, dict)):
        raise ValueError(f"{name} must be {wanted}, not {value!r:.60}")
    if isinstance(value, dict):
        for key, item in value.items():
            _compare(f"{name}.{key}".lstrip("."), item, (model or {}).get(key), infinite)
    elif isinstance(value, list):
        alike = model and len({_KINDS.get(type(item)) for item in model}) == 1
        model = model[0] if alike else None
        for item in value:
            _compare(f"each of {name.removeprefix('each of ')}", item, model, infinite)
    elif isinstance(value, str) and value.strip().lower() in ("true", "false", "null"):
        raise ValueError(f"{name} is the text {value!r}")
    elif kind == "a number" and (math.isnan(value) or (math.isinf(value) and not infinite)):
        raise ValueError(f"{name} cannot be {value}")


def _compare_sizes(name: str, value: Any, model: Any, other: Any) -> None:
    """Refuse a sign that neither example has, and sizes that would run for ever.

    A list of whole numbers holds radii, and a number that is the same on two examples is no amplitude.
    """
    if all(isinstance(table, dict) for table in (value, model, other)):
        for key in value.keys() & model.keys() & other.keys():
            _compare_sizes(f"{name}.{key}".lstrip("."), value[key], model[key], other[key])
        return
    if (least := min(_numbers(value), default=0)) < 0 < min(_numbers([model, other]), default=0):
        raise ValueError(f"{name} cannot be {least}")
    radii = isinstance(model, list) and all(type(item) is int for item in model)
    usual, largest = (max(_numbers(numbers), default=0) for numbers in (model, value))
    if usual > 0 and (radii or model == other) and largest > (100 if radii else 10_000) * max(usual, 1):
        raise ValueError(f"{name} cannot be {largest}")


def _numbers(value: Any) -> Iterator[float]:
    """All the numbers in a piece of JSON."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _numbers(item)
    elif isinstance(value, int | float):
        yield value
