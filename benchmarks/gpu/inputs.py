"""Data that are large enough to time, made here so that no survey is needed."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpufilt import synthetic
from gpufilt.doctor.speed import usual
from gpufilt.engine import Example, Input, Method, run

_MODEL = 128  # a larger cube is this one mirrored, which is quicker to make


@functools.lru_cache(2)
def cube(size: int) -> np.ndarray:
    """Faulted layers with white noise at 3 dB."""
    clean = synthetic.faulted((min(size, _MODEL),) * 3).clean.astype(np.float32)
    data = np.random.default_rng(0).standard_normal((size,) * 3, np.float32)
    data *= np.float32(clean.std() * 10 ** (-3 / 20))
    data += np.pad(clean, (0, size - len(clean)), mode="symmetric")
    return data


def grown(case: Example, shape: Sequence[int]) -> Example:
    """An example whose inputs are mirrored until the data has `shape`."""
    own = np.shape(case.arrays[case.method.inputs[0].name])
    given = (declared for declared in case.method.inputs if case.arrays.get(declared.name) is not None)
    return case._replace(arrays={i.name: _mirrored(np.asarray(case.arrays[i.name]), i, own, shape) for i in given})


def _mirrored(array: np.ndarray, declared: Input, own: Sequence[int], shape: Sequence[int]) -> np.ndarray:
    target = shape[:-1] if declared.layout == "traces" or array.shape == own[:-1] else shape
    for axis, length in enumerate(target[: array.ndim], max(array.ndim - len(target), 0)):
        places = np.pad(np.arange(array.shape[axis]), (0, length), "symmetric")[:length]
        array = array.take(places, axis)
    return array


def typical(kind: type[Method], size: int) -> Example:
    """A filter with its defaults on the cube; or, if it needs more than the data, one of its examples grown."""
    first, examples = kind.inputs[0], list(kind.examples())
    solid = [case for case in examples if np.ndim(case.arrays[first.name]) == 3]
    if not solid or any(declared.required for declared in kind.inputs[1:]):
        case = (solid or examples)[0]
        return grown(case, shape_for(case, size))
    data = cube(size)
    # An input that has no mutes is an attribute, such as coherence, and those lie between 0 and 1.
    return Example(usual(kind), {first.name: data if first.mutes else abs(data) / abs(data).max()})


def shape_for(case: Example, size: int) -> tuple[int, ...]:
    """A cube of this size for an example in 3-D, and a square with as many samples for one in 2-D."""
    solid = np.ndim(case.arrays[case.method.inputs[0].name]) == 3
    return (size,) * 3 if solid else (round(size**1.5),) * 2


def samples(case: Example) -> int:
    """The size of an example's data."""
    return int(case.arrays[case.method.inputs[0].name].size)


def on_device(case: Example, backend: Any) -> Example:
    """The example with its inputs uploaded."""
    return case._replace(arrays={name: backend.upload(array) for name, array in case.arrays.items()})


def call(case: Example, backend: Any, **options: Any) -> tuple[Any, ...]:
    """The example's outputs."""
    others = dict(case.arrays)
    results = run(case.method, others.pop(case.method.inputs[0].name), backend=backend, **others, **options)
    return results if isinstance(results, tuple) else (results,)
