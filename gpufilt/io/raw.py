"""Raw samples in C order, with no header: the caller gives the shape."""

from __future__ import annotations

import math
import operator
from pathlib import Path

import numpy as np

from .axes import check_dtype, check_shape, counting_axes
from .options import ReadOptions
from .outputs import DenseOutput
from .provenance import Provenance
from .records import InputFile
from .sources import DenseSource, whole_rows
from .volume import Volume


def open_volume(path: Path, options: ReadOptions) -> Volume:
    file = InputFile.at(path)
    if options.shape is None:
        raise ValueError(
            "a raw file does not state its shape; give it with time last, as in "
            "--shape 100,200,500 (shape=(100, 200, 500))"
        )
    try:
        shape = tuple(map(operator.index, options.shape))
    except TypeError:
        raise ValueError(f"shape must be whole numbers, not {options.shape!r}") from None
    try:
        dtype = np.dtype(options.dtype or "<f4")
    except (TypeError, SyntaxError):
        raise ValueError(f"{options.dtype!r} is no sample type; try '<f4' or '>f4'") from None
    check_dtype(dtype, "the file")
    check_shape(shape, "the file")
    needed = math.prod(shape) * dtype.itemsize
    if file.size > needed:
        raise ValueError(
            f"shape {shape} of {dtype.name} takes {needed} bytes, but the file has {file.size}; "
            "check --shape and --dtype"
        )
    kept = whole_rows(shape, file.size, dtype.itemsize, options.salvage)
    return Volume(
        DenseSource(file, 0, kept, dtype.str),
        counting_axes(kept),
        format="raw",
        notes=(f"cut off: shape {kept} read, of {shape}",) if kept != shape else (),
    )


def output(path: Path, like: Volume, provenance: Provenance | None) -> DenseOutput:
    """Float32: big-endian if the input was raw and big-endian, otherwise little-endian."""
    big = like.format == "raw" and like.source.encoding[0] == ">"
    return DenseOutput(like.shape, encoding=">f4" if big else "<f4")
