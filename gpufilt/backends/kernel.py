"""A kernel: a NumPy reference, the C++ function of the same name, and any hand-made schedules."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import TypeVar

from gpufilt.backends.sources import Routine

Schedule = TypeVar("Schedule", bound=Callable[..., None])

KERNELS: dict[str, Kernel] = {}


class Kernel:
    """One step of a filter, which `Backend.run` runs. Made by the `kernel` decorator."""

    def __init__(
        self,
        reference: Callable[..., None],
        header: str | None,
        scalar: bool,
        stacks: bool = False,
        paired: bool = False,
    ) -> None:
        self.name = reference.__name__.lstrip("_")
        self.reference = reference
        self.routine = Routine(header, self.name, scalar, stacks, paired) if header else None
        self.stacks = stacks
        self.schedules: dict[str, Callable[..., None]] = {}
        self._takes_rank = "rank" in inspect.signature(reference).parameters

    def __repr__(self) -> str:
        return f"<kernel {self.name}>"

    def constants(self, shape: Sequence[int], given: dict[str, int]) -> dict[str, int]:
        """The template arguments of a run: `rank` is the grid's unless it is given."""
        return {"rank": len(shape), **given} if self._takes_rank else given

    def on(self, backend: str) -> Callable[[Schedule], Schedule]:
        """Register `schedule(backend, shape, *arguments, **constants)` in place of a backend's generic launcher."""

        def register(schedule: Schedule) -> Schedule:
            self.schedules[backend] = schedule
            return schedule

        return register


def kernel(
    header: str | None = None, *, scalar: bool = False, stacks: bool = False, paired: bool = False
) -> Callable[[Callable[..., None]], Kernel]:
    """Declare the decorated function as the NumPy reference of the C++ function with its name in `header`.

    The reference takes the C++ function's arguments after the site, fills the outputs in place, and takes the template
    arguments as lower-case keywords. Leading underscores in its name are ignored. With `scalar`, the CPU runs one
    sample at a time as the GPU does, which allows branches on values and costs the SIMD speed. A kernel without a
    header has hand-made schedules for both devices. With `stacks`, a GPU runs a stack of grids in one launch. With
    `paired`, the CPU runs two vectors side by side, which speeds up one long chain of arithmetic.
    """

    def declare(reference: Callable[..., None]) -> Kernel:
        declared = Kernel(reference, header, scalar, stacks, paired)
        KERNELS[f"{reference.__module__}.{declared.name}"] = declared
        return declared

    return declare
