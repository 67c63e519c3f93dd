"""Raw samples in C order, with no header: the caller gives the shape."""

from __future__ import annotations

import math
import operator
from pathlib import Path

from gpufilt.io.axes import check_shape, counting_axes
from gpufilt.io.encodings import checked_encoding, given_encoding
from gpufilt.io.options import ReadOptions
from gpufilt.io.outputs import DenseOutput
from gpufilt.io.provenance import Provenance
from gpufilt.io.records import InputFile, Records
from gpufilt.io.samples import sample_size
from gpufilt.io.sources import DenseSource, whole_rows
from gpufilt.io.volume import Volume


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
    encoding = given_encoding("f4" if options.dtype is None else options.dtype, "<")
    check_shape(shape, "the file")
    needed = math.prod(shape) * sample_size(encoding)
    if file.size > needed:
        raise ValueError(
            f"shape {shape} of {encoding!r} takes {needed} bytes, but the file has {file.size}; "
            "check --shape and --dtype"
        )
    kept = whole_rows(shape, file.size, sample_size(encoding), options.salvage)
    notes: tuple[str, ...] = (f"cut off: shape {kept} read, of {shape}",) if kept != shape else ()
    if options.dtype is None:
        encoding, doubts = checked_encoding(file, Records(0, math.prod(kept[:-1]), kept[-1], encoding))
        notes += doubts
    return Volume(DenseSource(file, 0, kept, encoding), counting_axes(kept), format="raw", notes=notes)


def output(path: Path, like: Volume, provenance: Provenance | None) -> DenseOutput:
    """Float32: big-endian if the input was raw and big-endian, otherwise little-endian."""
    big = like.format == "raw" and like.source.encoding[0] == ">"
    return DenseOutput(like.shape, encoding=">f4" if big else "<f4")
