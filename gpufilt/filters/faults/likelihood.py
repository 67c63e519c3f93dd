"""The detector `method="scan"`: denoise, measure how the layers break, and average that over trial planes."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from gpufilt.backends import Array, Backend
from gpufilt.engine import Block, Needs, Numbers, Samples
from gpufilt.filters.faults.method import DENOISER, layer_slopes
from gpufilt.filters.faults.mismatch import Ridges, ridges
from gpufilt.filters.faults.planes import crest
from gpufilt.filters.faults.scan import Planes, scan
from gpufilt.filters.faults.sharpen import fade_along_layers
from gpufilt.filters.structure.offset import less_offset
from gpufilt.filters.structure.slopes import sample_blocks, settle_window
from gpufilt.filters.structure.smoothing import axis_scales, gaussian, live_mean

# By the number of axes. A section has no strike to average along, so its planes are taller.
PLANES = {2: Planes(24, 24, 0.96, 25), 3: Planes(15, 10, 0.8, 15, width=4.5, strikes=12)}
# The score that becomes a probability of 0.5: a little above what noise and unconformities reach.
EVEN = {2: 0.03, 3: 0.022}
CHANCE = {2: 1.0, 3: 4.0}  # how fast that score rises with the background's mismatch
SUPPORT = 2.9  # about the factor by which smoothing a crest lowers it
TAPER = (10.0, 25.0)  # degrees from the layers
GAIN_WINDOW = 12.0  # samples along time


def settle(samples: Samples) -> Numbers:
    """The noise, and how many times more finely the data are sampled in time than they need to be."""
    return {
        "denoise": DENOISER.settle(samples),
        "stretch": settle_window(samples, sample_blocks(samples))["stretch"],
        "even_gain": True,  # estimates without it repeat the results of the release that made them
    }


def needs(numbers: Numbers, ndim: int) -> Needs:
    """What a tile needs."""
    denoise, planes = DENOISER.needs(numbers["denoise"], ndim), PLANES[ndim].stretched(numbers["stretch"])
    reach = axis_scales(ndim, planes.lean * planes.length + 8, (2 if ndim == 3 else 3) * planes.length)
    halo = [math.ceil(max(a, b + 8)) for a, b in zip(denoise.halo, reach, strict=True)]
    if numbers.get("even_gain"):
        halo[-1] += math.ceil(GAIN_WINDOW * numbers["stretch"])
    return dataclasses.replace(denoise, halo=tuple(halo), memory=max(denoise.memory, 35))


def thin_faults(block: Block, numbers: Numbers) -> tuple[Array, Array]:
    """The probability on the crests of the faults, and their normals."""
    backend, rank, stretch = block.backend, block.data.ndim, numbers["stretch"]
    u = DENOISER.apply(block.step(0, 0.5), numbers["denoise"])
    noise, live = block.data - u, block.live
    u = less_offset(u, None, numbers["denoise"].get("offset", 0) / block.unit)
    if live is not None:
        noise *= live
        live = _bridged(live)
        u *= live
    if numbers.get("even_gain"):  # or a step of gain between two traces would count as a mismatch
        level = live_mean(backend, u, live, axis_scales(rank, 0, GAIN_WINDOW * stretch), times=u)
        level = backend.xp.sqrt(level + np.float32(1e-30))
        u /= level
        noise /= level
        del level
    slopes = layer_slopes(dataclasses.replace(block.step(0.5, 0.55, u), live=live), stretch)
    evidence = ridges(backend, u, noise, live, slopes, stretch)
    del u, noise
    block.report(0.6)
    score, normal = _scored(backend, evidence, stretch)
    del evidence
    fade_along_layers(backend, score, normal, slopes, np.diag([1, 1, 1 / stretch])[:, -rank:], TAPER)
    score = crest(backend, score, normal) ** 2
    score /= score + np.float32(EVEN[rank] ** 2)
    return score, normal


def _bridged(live: Array) -> Array:
    """`live`, and the missing samples between two live traces, which the denoiser has filled along the layers."""
    bridged = live.copy()
    for axis in range(live.ndim - 1):
        before, between, after = ((slice(None),) * axis + (part,) for part in np.s_[:-2, 1:-1, 2:])
        bridged[between] |= live[before] & live[after]
    return bridged


def _scored(backend: Backend, evidence: Ridges, stretch: float) -> tuple[Array, Array]:
    """The score of the best plane through each sample, and its normal."""
    rank = evidence.height.ndim
    planes = PLANES[rank].stretched(stretch)
    score, normal = scan(backend, evidence.height, evidence.measured, planes)
    smooth = axis_scales(rank, 0.6, stretch)
    score = gaussian(backend, score, smooth)
    if rank == 2:
        # Chance alignments are common on a section, but their crests are short: scan the crests again.
        crests = gaussian(backend, crest(backend, score, normal), (0.8, 0.8 * stretch))
        support, normal = scan(backend, crests, evidence.measured, planes)
        score = backend.xp.minimum(score, np.float32(SUPPORT) * gaussian(backend, support, smooth))
    # Where all layers are broken, ridges are high by chance.
    score /= 1 + np.float32(CHANCE[rank]) * gaussian(backend, evidence.background, axis_scales(rank, 4, planes.length))
    return score, normal
