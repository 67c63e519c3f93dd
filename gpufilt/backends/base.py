"""The backend protocol. The base class is the `numpy` backend: it runs each kernel's reference."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

if TYPE_CHECKING:
    from gpufilt.backends.kernel import Kernel

Array: TypeAlias = Any  # a NumPy or a CuPy array, whichever the backend works on


class BackendError(RuntimeError):
    """A backend cannot run here. The message says why, and what to install."""


def is_device_array(array: object) -> bool:
    """Whether this is a CuPy array. CuPy is not imported for the question."""
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def as_grid(shape: Sequence[int]) -> tuple[int, int, int]:
    """A shape of up to three axes as the (ni, nj, nk) that kernels see."""
    ni, nj, nk = (1,) * (3 - len(shape)) + tuple(int(n) for n in shape)
    return ni, nj, nk


class Backend:
    """Arrays on some device, and a way to run kernels on them."""

    name = "numpy"
    xp: Any = np
    joins_stacks = False  # whether a kernel that allows it runs on a whole stack in one launch

    @property
    def fft(self) -> Any:
        """`scipy.fft`, or its twin for this backend's arrays."""
        import scipy.fft

        return scipy.fft

    def activated(self) -> contextlib.AbstractContextManager[Any]:
        """The context in which this backend's arrays are made and used."""
        return contextlib.nullcontext()

    def upload(self, array: Any) -> Array:
        """`array` on this backend's device, with its type. It may be the caller's own memory."""
        return self.to_host(array)

    def to_host(self, array: Array) -> NDArray[Any]:
        """`array` as a NumPy array."""
        return np.asarray(array.get() if is_device_array(array) else array)

    def asarray(self, array: Any, dtype: DTypeLike = np.float32) -> Array:
        """`array` as kernels take it: on the device and contiguous. It may be the caller's own memory."""
        array = self.xp.ascontiguousarray(self.upload(array), dtype=dtype)
        return array if getattr(array.flags, "aligned", True) else array.copy()

    def constant(self, values: Any, dtype: DTypeLike = np.float32) -> Array:
        """A small read-only table, such as weights. A device keeps it, so asking again copies nothing."""
        return np.ascontiguousarray(values, dtype)

    def empty(self, shape: Sequence[int], dtype: DTypeLike = np.float32) -> Array:
        """An array that is not cleared."""
        return self.xp.empty(tuple(shape), dtype)

    def zeros(self, shape: Sequence[int], dtype: DTypeLike = np.float32) -> Array:
        """An array of zeros."""
        return self.xp.zeros(tuple(shape), dtype)

    def prepare(self, variants: Sequence[str]) -> None:
        """A hint that these kernels, such as "separable" or "add_shares<5>", will soon run. It may save compiling."""

    def run(self, kernel: Kernel, shape: Sequence[int], *arguments: Any, **constants: int) -> None:
        """Run `kernel` at every site of a grid of `shape`. `constants` are its template arguments, in lower case.

        A grid of four axes is a stack of separate grids. Every array of more than one axis then has the stack's axis
        first, and those of one axis are tables that all share.
        """
        if 0 in shape:
            return
        if len(shape) == 4 and not (self.joins_stacks and kernel.stacks):
            for n in range(shape[0]):
                own = (value[n] if getattr(value, "ndim", 0) > 1 else value for value in arguments)
                self.run(kernel, shape[1:], *own, **constants)
            return
        constants = kernel.constants(shape, constants)
        if self.name in kernel.schedules:
            kernel.schedules[self.name](self, tuple(shape), *arguments, **constants)
        else:
            self.run_sites(kernel, shape, arguments, constants)

    def run_sites(
        self, kernel: Kernel, shape: Sequence[int], arguments: Sequence[Any], constants: dict[str, int]
    ) -> None:
        """Run a kernel that has no schedule of its own for this backend."""
        kernel.reference(*arguments, **constants)
