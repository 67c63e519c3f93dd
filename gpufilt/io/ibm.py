"""IBM's hexadecimal floating point, in which most SEG-Y files hold their samples.

NumPy converts anything. Large files go through cuda_kernels/host/ibm.h where there is a compiler, which gives the same
bits about ten times as fast.
"""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from gpufilt.backends import BackendError, Routine, get_backend

_FROM, _TO = Routine("host/ibm.h", "from_ibm"), Routine("host/ibm.h", "to_ibm")


def from_ibm(words: np.ndarray, out: np.ndarray, compiled: bool = False) -> None:
    """Decode rows of 32-bit `words`, of either byte order, into the float32 rows of `out`."""
    if compiled and _run(_FROM, words, out):
        return
    # The value is fraction * 2**(4e - 280). Read as an IEEE float, the top byte alone is
    # ±2**(2e - 127), so multiplying by it twice does the work of ldexp, exactly, and holds
    # for fractions that are not normalised.
    words = words.astype(np.uint32)
    out[...] = (words & np.uint32(0x00FFFFFF)).view(np.int32)
    out *= np.float32(2.0**-26)
    words &= np.uint32(0xFF000000)
    out *= words.view(np.float32)
    words &= np.uint32(0x7F000000)
    out *= words.view(np.float32)


def to_ibm(values: np.ndarray, out: np.ndarray, compiled: bool = False) -> None:
    """Encode rows of float32 into the 32-bit rows of `out`, of either byte order. NaN becomes 0."""
    if compiled and _run(_TO, out, np.ascontiguousarray(values)):
        return
    if not np.isfinite(values).all():
        if np.isinf(values).any():
            raise ValueError("the data hold an infinity, which IBM floating point cannot store")
        values = np.nan_to_num(values)
    mantissa, exponent = np.frexp(values)
    power = (exponent + 3) >> 2
    # Rounding cannot carry out of 24 bits: it only happens where the top bit is clear.
    scale = ((exponent - 4 * power + (24 + 127)) << 23).astype(np.int32, copy=False)
    fraction = np.rint(np.abs(mantissa) * scale.view(np.float32)).astype(np.int32)
    words = (fraction | ((power + 64) << 24)).astype(np.uint32)
    words |= mantissa.view(np.uint32) & np.uint32(0x80000000)
    words *= fraction != 0
    out[...] = words


def _run(routine: Routine, words: np.ndarray, values: np.ndarray) -> bool:
    """Whether the compiled routine did the work. It stays on this thread, so the others are left to the filter."""
    fits = words.ndim == 2 and words.size and words.flags.aligned and values.flags.c_contiguous
    if not fits or os.environ.get("GPUFILT_BACKEND", "").strip() == "numpy":
        return False
    (rows, width), stride, unusual = words.shape, words.strides[0] // 4, np.zeros(1, np.bool_)
    first = words[0].view(np.int32)  # the routine steps from this row to the others
    arrays = (values, first) if routine is _TO else (first, values)
    try:
        backend: Any = get_backend("cpu")
        backend.launch(routine, 1, *arrays, rows, width, stride, not words.dtype.isnative, unusual)
    except BackendError:  # no compiler
        return False
    return not unusual[0]
