"""What the real CuPy would compile for an array operation, the first time that it meets it.

CuPy makes a kernel for each operation, set of types, layout and number of axes. A reduction along contiguous axes goes
to CUB, which CuPy ships compiled for a few operations on numbers that keep their type. For the others it compiles CUB
itself, which takes seconds each time. `gpufilt.backends.reduce` has the ways round that.
"""

import traceback
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .device import DEVICE

_REDUCTIONS = {
    *("all", "any", "sum", "prod", "mean", "min", "max", "amin", "amax", "argmin", "argmax", "count_nonzero"),
    *("nansum", "nanprod", "nanmean", "nanmin", "nanmax", "nanargmin", "nanargmax"),
}
_NO_KERNEL = {"zeros", "zeros_like"}  # the driver clears memory
_COPIES = {"astype", "copy", "ascontiguousarray", "assign", "copyto"}  # one kernel serves them all


class Variant(NamedTuple):
    """A kernel of CuPy's own. An operand is (dtype, whether it is contiguous), or None for a number."""

    operation: str
    operands: tuple
    ndim: int


def note(operation, operands, result, options=None):
    """Record an operation on NumPy's `operands`. `options` are the arguments of a reduction, by name."""
    DEVICE.operations.append(operation)
    if operation in _NO_KERNEL:
        return
    arrays = [value for value in (*operands, result) if isinstance(value, np.ndarray)]
    if operation in _REDUCTIONS and _through_cub(arrays[0], options.get("axis")):
        if not _ready_compiled(operation, arrays[0], options):
            DEVICE.cub_compiles.setdefault(_caller(), f"{operation} of {arrays[0].dtype}")
        return
    try:
        ndim = np.nditer(arrays, ["external_loop", "zerosize_ok"], order="C").ndim  # CuPy joins axes in the same way
        arrays = np.broadcast_arrays(*arrays)
    except ValueError:  # no elementwise operation
        ndim = max((array.ndim for array in arrays), default=1)
    numbers = (None,) * sum(isinstance(value, int | float | complex | np.generic) for value in operands)
    layouts = tuple((array.dtype.name, array.flags.c_contiguous) for array in arrays)
    variant = Variant("copy" if operation in _COPIES else operation, numbers + layouts, ndim)
    if variant not in DEVICE.variants:
        DEVICE.variants[variant] = _caller()


def _through_cub(array, axis):
    axes = sorted(np.arange(array.ndim)[np.atleast_1d(axis)]) if axis is not None else list(range(array.ndim))
    trailing, leading = list(range(array.ndim - len(axes), array.ndim)), list(range(len(axes)))
    flags = array.flags
    return array.size and ((flags.c_contiguous and axes == trailing) or (flags.f_contiguous and axes == leading))


def _ready_compiled(operation, array, options):
    dtype = array.dtype
    if dtype.kind == "b":
        return False
    if operation in ("argmin", "argmax"):
        return options.get("axis") is None or array.ndim == 1
    if operation in ("sum", "prod", "mean"):
        if options.get("dtype") is not None:
            return np.dtype(options["dtype"]) == dtype
        return dtype.kind in "fc" or (dtype.itemsize == 8 and operation != "mean")
    return operation in ("min", "max", "amin", "amax")


def _caller():
    """The place in the product that asked."""
    for frame, line in traceback.walk_stack(None):
        module = frame.f_globals.get("__name__", "")
        if not module.startswith(("tests.emulator", "numpy")):
            return f"{Path(frame.f_code.co_filename).name}:{line} in {module}"
    return ""
