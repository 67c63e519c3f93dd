"""Order statistics along axis 0, with missing values: the NumPy twin of ``cuda_kernels/order.cuh``.

NaN marks a missing value. Where all are missing, every result is NaN.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.engine.options import checked_number

Values = NDArray[Any]


class Sorted:
    """Values in rising order along axis 0, each counted `weights` times (once by default).

    Laid end to end, the values fill the interval from 0 to `count`, each over the length of its weight.
    Every statistic is the average over a part of that interval, so fractional weights need no special case.
    """

    def __init__(self, values: Values, weights: Values | None = None) -> None:
        if weights is None:
            self.values = np.sort(values, axis=0)
            weights = np.ones((), np.float32)
        else:
            order = np.argsort(values, axis=0)
            self.values = np.take_along_axis(values, order, axis=0)
            weights = np.take_along_axis(np.broadcast_to(weights, values.shape), order, axis=0)
        missing = np.isnan(self.values)
        self.values[missing] = 0
        self.weights = np.where(missing, 0, weights)
        self.ends = np.cumsum(self.weights, axis=0, dtype=np.float64)
        self.count = self.ends[-1]

    def average(self, start: Values, stop: Values) -> Values:
        """Mean of what lies between two positions from 0 to `count`."""
        share = np.maximum(np.minimum(self.ends, stop) - np.maximum(self.ends - self.weights, start), 0)
        with np.errstate(invalid="ignore"):
            return ((share * self.values).sum(axis=0) / share.sum(axis=0)).astype(self.values.dtype)

    def at(self, rank: Values) -> Values:
        """The value at `rank`, from 0 to ``count - 1``, interpolated linearly between neighbours."""
        return self.average(rank, rank + 1)

    def percentile(self, percent: float) -> Values:
        return self.at(percent / 100 * np.maximum(self.count - 1, 0))

    def trimmed_mean(self, alpha: float) -> Values:
        """Mean without the ``floor(alpha (count - 1) / 100)`` lowest and highest values."""
        drop = np.floor(alpha / 100 * np.maximum(self.count - 1, 0) + 1e-4)
        return self.average(drop, self.count - drop)

    def lum(self, centre: Values, k: float, l: float) -> Values:  # noqa: E741
        """The lower-upper-middle filter of Hardie and Boncelet, with ranks ``1 <= k <= l``.

        `centre` is clipped to the k-th lowest and highest values. If it then lies strictly between the l-th
        lowest and highest, it moves to the nearer one, the lower on a tie. Both ranks stop at the middle.
        """
        last = np.maximum(self.count - 1, 0)
        outer, inner = np.minimum(k - 1, last / 2), np.minimum(l - 1, last / 2)
        clipped = np.clip(centre, self.at(outer), self.at(last - outer))
        low, high = self.at(inner), self.at(last - inner)
        nearer = np.where(clipped - low <= high - clipped, low, high)
        return np.where((low < clipped) & (clipped < high), nearer, clipped)


def median(values: Values) -> Values:
    """Median along axis 0 of the values that are not NaN."""
    return Sorted(values).percentile(50)


def lum(values: Values, centre: Values, k: float, l: float) -> Values:  # noqa: E741
    """`Sorted.lum` along axis 0 of the values that are not NaN."""
    return Sorted(values).lum(centre, k, l)


def checked_ranks(name: str, value: Any) -> tuple[int, int]:
    pair = list(value) if isinstance(value, list | tuple) or np.ndim(value) == 1 else [value, value]
    if len(pair) != 2:
        raise ValueError(f"{name} must be one number or a pair (k, l), not {value!r}")
    lower, upper = (checked_number(name, rank, least=1, whole=True) for rank in pair)
    if lower > upper:
        raise ValueError(f"{name} (k, l) must have k <= l, not ({lower}, {upper})")
    return lower, upper
