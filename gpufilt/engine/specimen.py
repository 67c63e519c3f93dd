"""The small model that the filters' examples run on."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def example_data(ndim: int, seed: int = 0) -> NDArray[np.float32]:
    """Noisy, dipping, faulted layers of an odd shape."""
    shape = (21, 45) if ndim == 2 else (7, 11, 37)
    *lateral, time = np.indices(shape)
    age = time - sum(slope * x for slope, x in zip((0.4, -0.3), lateral, strict=False))
    age = age + 3 * (lateral[-1] > 0.1 * time + shape[-2] / 3)
    noise = np.random.default_rng(seed).standard_normal(shape)
    data: NDArray[np.float32] = (np.sin(0.6 * age) + 0.5 * np.sin(0.37 * age + 1) + 0.3 * noise).astype(np.float32)
    return data
