"""Looking over a backend's shoulder as it runs kernels."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gpufilt.backends import Backend, Kernel


class Run(NamedTuple):
    """A call of `Backend.run` that is about to happen. `start()` makes it happen."""

    kernel: Kernel
    shape: tuple[int, ...]
    arguments: tuple[Any, ...]
    constants: dict[str, int]
    start: Callable[[], None]


def watched(backend: Backend, watcher: Callable[[Run], None]) -> Backend:
    """A twin of `backend` that hands each run of a kernel to `watcher`, which must start it."""
    twin: Any = copy.copy(backend)

    def run(kernel: Kernel, shape: Sequence[int], *arguments: Any, **constants: int) -> None:
        def start() -> None:
            type(backend).run(twin, kernel, shape, *arguments, **constants)

        if 0 not in shape:
            watcher(Run(kernel, tuple(shape), arguments, kernel.constants(shape, constants), start))

    twin.run = run
    return twin  # type: ignore[no-any-return]
