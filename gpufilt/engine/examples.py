"""Small calls that reach every kernel: what `gpufilt doctor` and the tests compare between backends."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from gpufilt.backends import Backend
from gpufilt.engine.method import METHODS, Example
from gpufilt.engine.runner import run
from gpufilt.engine.sampling import cut_boxes
from gpufilt.engine.specimen import example_data as example_data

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


@example
def _sample_blocks(backend: Backend) -> Any:
    """An estimate cuts its blocks in this way only from data that are on a GPU already."""
    boxes = [(slice(i, i + 3), slice(j, j + 5), slice(k, k + 19)) for i, j, k in ((0, 0, 0), (4, 6, 18), (1, 2, 7))]
    with backend.activated():
        return backend.to_host(cut_boxes(backend, backend.asarray(example_data(3)), boxes))
