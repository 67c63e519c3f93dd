"""A constant offset, as unsigned integers and impedances have. Filters that expect wavelets take it away first."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpufilt.backends import Array, Backend, count_of


def offset_of(arrays: Sequence[Array]) -> float:
    """The mean of the samples that are not zero, if it stands out from their spread; otherwise 0."""
    if len(arrays) == 1 and arrays[0].size > 2**18:  # a few samples show that most data have none
        few = Backend().to_host(arrays[0].ravel()[::61].copy())
        if few.sum() ** 2 < 0.02 * np.count_nonzero(few != 0) * np.dot(few, few):
            return 0.0
    count = max(sum(int(count_of(u != 0)) for u in arrays), 1)
    mean, power = sum(float(u.sum()) for u in arrays) / count, sum(float((u * u).sum()) for u in arrays) / count
    return mean if mean**2 > 0.1 * power else 0.0


def less_offset(u: Array, live: Array, offset: float) -> Array:
    """`u` less the offset; samples that are not live stay as they are."""
    if not offset:
        return u
    return u - (np.float32(offset) if live is None else np.float32(offset) * live)
