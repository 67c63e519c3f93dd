"""One measurement for `benchmarks.release`, of whichever gpufilt is in the working directory.

    python -m benchmarks.subject MEASURE FUNCTION OPTIONS DATA.npy

It prints one number, and uses only what the first release had.
"""

from __future__ import annotations

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpufilt as gf
from benchmarks.timing import peak_bytes, timed

Call = Callable[..., Any]


def speed(call: Call, data: np.ndarray) -> float:
    """CPU seconds."""
    return timed(call, data).seconds


def memory(call: Call, data: np.ndarray) -> float:
    """The peak, in sizes of the input."""
    return peak_bytes(call, data) / data.nbytes


def ibm_writing(write: Call, data: np.ndarray) -> float:
    """CPU seconds, the operating system's included, to write a volume like an IBM SEG-Y file that is open."""
    import segyio

    with tempfile.TemporaryDirectory(prefix="gpufilt-") as folder:
        source, out = Path(folder, "in.sgy"), Path(folder, "out.sgy")
        segyio.tools.from_array(str(source), data.copy(), format=segyio.SegySampleFormat.IBM_FLOAT_4_BYTE)
        like = gf.read(source)
        return min(timed(lambda: write(out, data, like=like, overwrite=True)).seconds for _ in range(3))


def first_call(call: Call, data: np.ndarray) -> float:
    """CPU seconds, the compiler's included, of a call that finds no kernel compiled."""
    with tempfile.TemporaryDirectory(prefix="gpufilt-") as folder:
        os.environ["GPUFILT_CACHE"] = folder
        start = sum(os.times()[:4])
        call(data)
        return sum(os.times()[:4]) - start


def first_call_by_the_clock(call: Call, data: np.ndarray) -> float:
    """The same in seconds on the wall, with two threads."""
    os.environ["GPUFILT_THREADS"], start = "2", time.perf_counter()
    first_call(call, data)
    return time.perf_counter() - start


if __name__ == "__main__":
    measure, function, options, path = sys.argv[1:]
    if not Path(gf.__file__).parents[1].samefile("."):
        raise RuntimeError(f"gpufilt was imported from {gf.__file__}, not from the working directory")
    print(globals()[measure](partial(getattr(gf, function), **json.loads(options)), np.load(path)))
