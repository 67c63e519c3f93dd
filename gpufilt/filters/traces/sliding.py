"""A window that slides along each trace."""

from __future__ import annotations

import math
from typing import Annotated, TypeAlias

import numpy as np

from gpufilt.backends import Array, Backend, kernel
from gpufilt.engine import Block, Number, Size

WindowLength: TypeAlias = Annotated[Size, Number("height", least=1, most=1e6, settles=False)]


def window_sums(backend: Backend, u: Array, length: float) -> Array:
    """The sums of `u` over `length` samples about each one. Unless that is odd, the outermost count in part."""
    half = min((length - 1) / 2, u.shape[-1] - 1)
    reach, out = math.ceil(half), backend.empty(u.shape)
    backend.run(_window_sums, u.shape, u, out, reach, 1 - (reach - half))
    return out


@kernel("traces.cuh")
def _window_sums(u: Array, out: Array, reach: int, rim: float) -> None:
    from scipy import ndimage

    weights = np.pad(np.ones(2 * reach - 1), 1, constant_values=rim) if reach else np.ones(1)
    ndimage.correlate1d(u, weights, output=out, mode="constant")


def window_rms(block: Block, length: float) -> Array:
    """The root mean square of the live samples in the window."""
    backend, xp, u = block.backend, block.backend.xp, block.data
    # Each trace is scaled by its own peak, or the squares of one that is far quieter than the rest would vanish.
    peaks = xp.maximum(xp.maximum(u.max(axis=-1, keepdims=True), -u.min(axis=-1, keepdims=True)), np.float32(1e-37))
    power = u / peaks
    power = window_sums(backend, xp.square(power, out=power), length)
    live = backend.constant(np.ones((1, u.shape[-1]))) if block.live is None else backend.asarray(block.live)
    counts = window_sums(backend, live, length)
    power /= xp.maximum(counts, np.float32(1), out=counts)
    return xp.multiply(xp.sqrt(power, out=power), peaks, out=power)
