"""NumPy's .npy files."""

from __future__ import annotations

import io
import tokenize
import warnings
from pathlib import Path

import numpy as np

from gpufilt.io.axes import check_dtype, check_shape, counting_axes
from gpufilt.io.options import ReadOptions
from gpufilt.io.outputs import DenseOutput
from gpufilt.io.provenance import Provenance
from gpufilt.io.records import InputFile
from gpufilt.io.sources import DenseSource, whole_rows
from gpufilt.io.volume import Volume

MAGIC = b"\x93NUMPY"


def open_volume(path: Path, options: ReadOptions) -> Volume:
    file = InputFile.at(path)
    start = io.BytesIO(file.read(0, 1 << 16))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if np.lib.format.read_magic(start) == (1, 0):
                shape, transposed, dtype = np.lib.format.read_array_header_1_0(start)
            else:
                shape, transposed, dtype = np.lib.format.read_array_header_2_0(start)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"not a .npy file, or its header is cut off ({error})") from None
    check_dtype(dtype, "the array")
    check_shape(shape, "the array")
    available = file.size - start.tell()
    kept = whole_rows(shape, available, dtype.itemsize, options.salvage and not transposed)
    return Volume(
        DenseSource(file, start.tell(), kept, dtype.str, transposed),
        counting_axes(kept),
        format="npy",
        notes=(f"cut off: shape {kept} read, of {shape}",) if kept != shape else (),
    )


def output(path: Path, like: Volume, provenance: Provenance | None) -> DenseOutput:
    header = io.BytesIO()
    layout = {"descr": "<f4", "fortran_order": False, "shape": like.shape}
    np.lib.format.write_array_header_1_0(header, layout)
    return DenseOutput(like.shape, header.getvalue())
