"""Small calls that reach every kernel: what `gpufilt doctor` and the tests compare between backends."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Backend
from gpufilt.engine.method import METHODS, Example
from gpufilt.engine.runner import run

Function = TypeVar("Function", bound=Callable[[Backend], Any])


class Check(NamedTuple):
    """One example, ready to run."""

    label: str
    call: Callable[[Backend], Any]  # gives a NumPy array, or a tuple of them
    agreement: float  # dB between any two backends


_OTHERS: list[Check] = []


def example(function: Function) -> Function:
    """Register `function(backend)` as an example of kernels that no Method reaches."""
    _OTHERS.append(Check(function.__name__.strip("_"), function, 70))
    return function


def all_examples() -> Iterator[Check]:
    """The examples of every Method, and the registered ones."""

    def call(case: Example) -> Callable[[Backend], Any]:
        others = dict(case.arrays)
        data = others.pop(case.method.inputs[0].name)
        return lambda backend: run(case.method, data, backend=backend, **others)

    for name, method in METHODS.items():
        for number, case in enumerate(method.examples()):
            yield Check(f"{name}-{number}", call(case), case.agreement)
    yield from _OTHERS


def example_data(ndim: int, seed: int = 0) -> NDArray[np.float32]:
    """Noisy, dipping, faulted layers of an odd shape."""
    shape = (21, 45) if ndim == 2 else (7, 11, 37)
    *lateral, time = np.indices(shape)
    age = time - sum(slope * x for slope, x in zip((0.4, -0.3), lateral, strict=False))
    age = age + 3 * (lateral[-1] > 0.1 * time + shape[-2] / 3)
    noise = np.random.default_rng(seed).standard_normal(shape)
    data: NDArray[np.float32] = (np.sin(0.6 * age) + 0.5 * np.sin(0.37 * age + 1) + 0.3 * noise).astype(np.float32)
    return data
