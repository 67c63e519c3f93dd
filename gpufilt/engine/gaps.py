"""Zeros inside a trace are data, but a tile that is cut among them would take them for a mute.

So where a trace goes on beyond a tile's end in time, a zero at that end, in the halo, becomes the smallest float.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpufilt.backends import Array, all_of, any_of
from gpufilt.engine.block import Box

_RUN = 3  # fewer zeros than this, at the far side of a halo, are not worth reading the rest of the traces


def holds_data(samples: Any) -> Any:
    """For each trace, whether any sample is neither zero nor NaN."""
    return any_of((samples > 0) | (samples < 0), -1)


def bridged(piece: Array, end: int, goes_on: Array) -> Array:
    """`piece` with no zero at index `end` (0 or -1) of the traces that go on beyond it."""
    where = goes_on & ~holds_data(piece[..., end, None])
    if not bool(any_of(where)) or not bool(any_of(holds_data(piece))):
        return piece
    piece = piece.astype(np.result_type(piece.dtype, np.float32))
    piece[..., end][where] = np.finfo(np.float32).tiny
    return piece


def read_bridged(source: Any, box: Box, known: slice) -> Array:
    """`source[box]`, bridged where the times `known` of the source show that traces go on."""
    piece, times = source[box], box[-1]
    step = times.stop - times.start
    for end, run, start, stop in (
        (0, piece[..., :_RUN], known.start, times.start),
        (-1, piece[..., -_RUN:], times.stop, known.stop),
    ):
        if start < stop and not bool(all_of(goes_on := holds_data(run))) and bool(any_of(holds_data(piece))):
            doubtful = tuple(slice(int(at.min()), int(at.max()) + 1) for at in (~goes_on).nonzero())
            lateral = [slice(a.start + b.start, a.start + b.stop) for a, b in zip(box, doubtful, strict=False)]
            for first in range(start, stop, step):
                goes_on[doubtful] |= holds_data(source[(*lateral, slice(first, min(first + step, stop)))])
            piece = bridged(piece, end, goes_on)
    return piece
