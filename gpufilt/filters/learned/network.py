"""A U-Net (Ronneberger, Fischer and Brox, 2015) for sections and volumes, and the file that holds its weights.

The file is NumPy's `.npz`, with `version` (1), `rank` (2 or 3), and `NAME.weight` and `NAME.bias` for each layer:

    first           the inputs' layer
    down.LEVEL.N    after each pooling but at level 0, which has the inputs' grid
    narrow.LEVEL    from the level below to this one's channels, to be added to them; not rectified
    up.LEVEL.N      after that sum
    last            the outputs; not rectified

A network of rank 2 takes the first axis for a stack of separate sections. In one of rank 3 the layers take turns
between the two lateral axes, which sees as far as 3 × 3 × 3 taps for a fraction of the work.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend
from gpufilt.filters.learned.layers import Convolution, add_coarse, pooled

VERSION = 1
FOLDER = Path(__file__).with_name("weights")


class Network:
    """A trained network, from the arrays of its file. Tiles must start at multiples of its `alignment`."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        if arrays["version"] != VERSION:
            raise ValueError(f"these weights are of version {arrays['version']}, and this release reads {VERSION}")
        names = [key.removesuffix(".weight") for key in arrays if key.endswith(".weight")]
        self.rank = int(arrays["rank"])
        self._layers = {name: Convolution.of(arrays[f"{name}.weight"], arrays[f"{name}.bias"]) for name in names}
        self._levels = 1 + sum(name.startswith("narrow.") for name in names)
        self.alignment = 2 ** (self._levels - 1)

    def __call__(self, backend: Backend, features: Array) -> Array:
        """The outputs for `features`. Both have the shape (ni, nj, channels, nk), or are stacks of such."""
        axes, planes = itertools.cycle((1, 0) if self.rank == 3 else (1,)), self.rank - 1
        features, skipped = self._layers["first"](backend, features, next(axes)), []
        for level in range(self._levels):
            if level:
                skipped.append(features)
                features = pooled(backend, features, planes)
            for layer in self._block(f"down.{level}."):
                features = layer(backend, features, next(axes))
        for level in reversed(range(self._levels - 1)):
            add_coarse(backend, self._layers[f"narrow.{level}"](backend, features, rectify=False), skipped[-1], planes)
            features = skipped.pop()
            for layer in self._block(f"up.{level}."):
                features = layer(backend, features, next(axes))
        return self._layers["last"](backend, features, rectify=False)

    def _block(self, prefix: str) -> list[Convolution]:
        return [self._layers[f"{prefix}{n}"] for n in range(sum(name.startswith(prefix) for name in self._layers))]


def shipped(name: str) -> Network:
    """The network of this name in the package. The name may come from an estimate."""
    networks = {path.stem: path for path in FOLDER.glob("*.npz")}
    if not isinstance(name, str) or name not in networks:
        raise ValueError(f"this release has no network {name!r}; upgrade gpufilt, or make a new estimate")
    return _loaded(networks[name])


@functools.cache
def _loaded(path: Path) -> Network:
    with np.load(path) as arrays:
        return Network(arrays)
