"""The slopes that steer the window: the user's, or else those of the amplitudes, or else those of the attribute."""

from __future__ import annotations

import dataclasses

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import Block, Numbers, Samples
from gpufilt.filters.structure.coarse import CoarseGrid
from gpufilt.filters.structure.slopes import STEEPEST, sample_blocks, settle_window, slopes_of, weighted_gradient

_ATTRIBUTE_RADII = (6, 6, 20)  # of the two triangles over which an attribute's gradients are averaged
_DAMPING = 0.002  # the share of the lateral gradients' energy that is added to that along time


def settle_steering(samples: Samples) -> Numbers | None:
    """The numbers for `steering_slopes` and `slopes_halo`; None if the user gave slopes."""
    if samples.has("slopes"):
        return None
    if samples.has("attribute") and not samples.has("amplitudes"):
        return {"stretch": 1.0, "radius": _ATTRIBUTE_RADII[-samples.ndim :]}
    return settle_window(samples, [_seismic(block) for block in sample_blocks(samples)])


def steering_slopes(block: Block, numbers: Numbers | None) -> Array:
    """(ndim - 1, *shape), not to be changed."""
    if numbers is None or block.arrays.keys() & {"slopes", "amplitudes", "data"}:
        return slopes_of(_seismic(block), numbers)
    return _attribute_slopes(block, numbers["radius"])


def _seismic(block: Block) -> Block:
    if "amplitudes" not in block.arrays:
        return block
    return dataclasses.replace(block, data=block.arrays["amplitudes"], live=block.lives["amplitudes"])


def _attribute_slopes(block: Block, radius: list[int]) -> Array:
    """The slopes p that make g_x + p g_t least, for the gradient g.

    In an attribute the strongest edges are often faults and the flanks of bodies, which the structure tensor's leading
    eigenvector would follow. This fit hears only what changes with time, and is flat where nothing does.
    """
    backend, xp = block.backend, block.backend.xp
    if block.live is not None:
        block = dataclasses.replace(block, data=xp.where(block.live, block.data, np.float32(0)))
    grid = CoarseGrid(backend, block.data.shape, radius, block.origin)
    *lateral, down = weighted_gradient(block, 1.0)
    products = [grid.window(grid.coarsen(gradient, down)) for gradient in lateral]
    floor = _DAMPING * sum(grid.coarsen(gradient, gradient) for gradient in lateral)
    floor += 1e-11 * grid.coarsen(block.data, block.data)  # rounding errors are no gradient
    energy = grid.window(grid.coarsen(down, down) + floor) + np.float32(1e-30)
    del lateral, down
    slopes = backend.empty((len(products), *block.data.shape))
    for product, out in zip(products, slopes, strict=True):
        grid.refine(xp.clip(-product / energy, -STEEPEST, STEEPEST), out)
    return slopes
