"""Faults by small U-Nets. One looks at sections; a second joins its answers, for a section or for a cube.

All of them give scores, of which `logistic` makes probabilities.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gpufilt.backends import Array, Backend, kernel
from gpufilt.backends.threads import thread_count
from gpufilt.engine import Block, Needs, Numbers, Samples
from gpufilt.filters.faults.balance import balanced
from gpufilt.filters.faults.method import DENOISER, layer_slopes
from gpufilt.filters.faults.mismatch import layer_difference, read_between
from gpufilt.filters.faults.planes import crest
from gpufilt.filters.learned import Network, shipped
from gpufilt.filters.structure.eigen import leading_pair
from gpufilt.filters.structure.slopes import SLOPES, sample_blocks, time_stretch
from gpufilt.filters.structure.smoothing import axis_scales, gaussian
from gpufilt.filters.structure.tensor import tensor_of

NETWORKS = {"lines": "fault-lines-1", "section": "fault-section-1", "cube": "fault-cube-1"}
EVEN = -0.4  # the score that becomes a probability of 0.5: it gives the best F1 on scenes like those of training
WINDOW = {2: 3.0, 3: 2.0}  # samples: the Gaussian in which a fault's normal is measured, by the number of axes
BROAD = 0.76, 0.86  # of a ridge, smoothing by 2 samples keeps 0.6 if it is sharp, and 0.9 if it is 8 samples wide
DENOISED = 0.7  # of a section's random noise is removed: the networks know noise, but not what a filter leaves of it
# A cube's sections go through a network in parts, since its features take some 22 times their memory. A GPU wants few
# launches, and a CPU parts that stay in its cache: so many samples for each thread.
DEVICE_PARTS, HOST_PARTS, HOST_SAMPLES = 3, 4, 2**16
SCALES = ((1, 1), (2, 1), (2, 2), (4, 2))  # traces and samples that become one: a wide zone then looks sharp
SLICES = (-3, 0, 3)  # samples from a time slice to those that the second network sees with it


def settle(samples: Samples) -> Numbers:
    """The networks, and how many samples of finely sampled data become one, to look like those of their training."""
    stretch = time_stretch(sample_blocks(samples))
    return {
        "networks": [NETWORKS["lines"], NETWORKS["section" if samples.ndim == 2 else "cube"]],
        "time_step": 1 if stretch < 2 else 2 if stretch < 4 else 4,
        **({"denoise": DENOISER.settle(samples)} if samples.ndim == 2 else {}),
    }


def needs(numbers: Numbers, ndim: int) -> Needs:
    """What a tile needs."""
    first, _, step = _checked(numbers)
    if ndim == 2:
        align = math.lcm(SCALES[-1][0] * first.alignment, DENOISER.needs(numbers["denoise"], ndim).align)
        return Needs((256, 0), memory=45, align=align, whole_traces=True)
    return Needs((56, 56, 80 * step), memory=12, align=first.alignment * step)


def thin_faults(block: Block, numbers: Numbers) -> tuple[Array, Array]:
    """The probability on the crests of the faults, and their normals."""
    backend, shape, rank = block.backend, block.data.shape, block.data.ndim
    first, second, step = _checked(numbers)
    factors = (1,) * (rank - 1) + (step,)
    u = block.data
    if rank == 2:  # a section has no neighbouring lines to be mixed with
        u = u + np.float32(DENOISED) * (DENOISER.apply(block.step(0, 0.3), numbers["denoise"]) - u)
        if block.live is not None:
            u *= block.live
    u = shrunk(backend, balanced(backend, u, block.live), factors)
    slopes = _slopes(block, u, step)
    if rank == 2:
        probability = _probability(backend, second(backend, on_scales(backend, first, u, slopes))[0, :, 0])
        probability = _one_crest(backend, probability)
        del u, slopes
    else:
        probability = mixed_lines(backend, u, slopes)
        del u, slopes
        on_lines(backend, first, probability, block.step(0.05, 0.75).report)
        probability = _probability(backend, on_slices(backend, second, probability))
    block.report(0.9)
    probability = enlarged(backend, probability, factors, shape)
    scales = (axis_scales(rank, sigma, sigma * step) for sigma in (1, WINDOW[rank]))
    normal = leading_pair(backend, tensor_of(backend, probability, *scales))[1]
    return crest(backend, probability, normal), normal


def _probability(backend: Backend, score: Array) -> Array:
    score -= np.float32(EVEN)
    return logistic(backend, score)


def _one_crest(backend: Backend, probability: Array) -> Array:
    """Smooth the broad ridges of wide fault zones, whose ripples would each become a crest. Narrow ones stay."""
    kept = gaussian(backend, probability, 5, times=gaussian(backend, probability, 2))
    kept /= gaussian(backend, probability, 5, times=probability) + np.float32(1e-6)
    broad = backend.xp.clip((kept - np.float32(BROAD[0])) / np.float32(BROAD[1] - BROAD[0]), 0, 1)
    return probability + broad * (gaussian(backend, probability, 3.5) - probability)


def _slopes(block: Block, u: Array, step: int) -> Array:
    """The slopes of `u`, which is the block's data with `step` samples to one."""
    given = {name: array[..., ::step] / np.float32(step) for name, array in block.arrays.items() if name == SLOPES.name}
    origin = (*block.origin[:-1], block.origin[-1] // step)
    return block.backend.asarray(layer_slopes(Block(block.backend, u, u != 0, arrays=given, origin=origin)))


def _checked(numbers: Numbers) -> tuple[Network, Network, int]:
    """The two networks and the step in time, from an estimate that may have been edited."""
    names, step = numbers["networks"], numbers["time_step"]
    if not (isinstance(names, list) and len(names) == 2 and step in (1, 2, 4)):
        raise ValueError("the estimate's networks or time step are damaged; make a new one")
    return shipped(names[0]), shipped(names[1]), int(step)


def on_scales(backend: Backend, network: Network, u: Array, slopes: Array) -> Array:
    """What the second network sees of a balanced section, as (1, trace, channel, time).

    That is the probability of faults at each of `SCALES`, as the mean for the section and for its negative mirror
    image; and last, how far the layers differ, which tells a clear fault from its faint tip.
    """
    # Padded, so that the mirror image is pooled in the same cells, however the section was cut from a longer one.
    padded = backend.xp.pad(u, ((0, -len(u) % (SCALES[-1][0] * network.alignment)), (0, 0)))
    found = backend.empty((1, len(u), len(SCALES) + 1, u.shape[1]))
    found[0, :, -1] = layer_difference(backend, u, slopes)
    for place, factors in enumerate(SCALES):
        small = shrunk(backend, padded, factors)[None]
        score = _scores(backend, network, small) + _scores(backend, network, -small[:, ::-1])[:, ::-1]
        found[0, :, place] = enlarged(backend, logistic(backend, score[0] / np.float32(2)), factors, u.shape)
    return found


def mixed_lines(backend: Backend, u: Array, slopes: Array) -> Array:
    """A balanced cube with its inlines, and with its crosslines, mixed and balanced again, as (2, *shape).

    Mixing a line with its neighbours runs along the faults that it crosses squarely, so it takes away noise and leaves
    those sharp; the others are left to the lines of the other direction.
    """
    mixed = backend.empty((2, *u.shape))
    for axis, out in enumerate(mixed):
        backend.run(_mix_lines, u.shape, u, slopes, axis, out)
        balanced(backend, out, out != 0, out)
    return mixed


def on_lines(backend: Backend, network: Network, mixed: Array, report: Callable[[float], None]) -> Array:
    """Replace the result of `mixed_lines` by the probabilities of faults on the inlines and on the crosslines."""
    for axis, cube in enumerate(mixed):
        lines = cube.swapaxes(0, axis)
        for part in _parts(backend, len(lines), cube.size):
            lines[part] = _scores(backend, network, lines[part])
            report((axis + part.stop / len(lines)) / 2)
    return logistic(backend, mixed)


def on_slices(backend: Backend, network: Network, found: Array) -> Array:
    """The score of faults in a cube, from the result of `on_lines`."""
    score = backend.empty(found.shape[1:])
    for part in _parts(backend, score.shape[2], score.size):
        score[..., part] = network(backend, slice_inputs(backend, found, part))[:, :, 0].transpose(1, 2, 0)
    return score


def slice_inputs(backend: Backend, found: Array, part: slice) -> Array:
    """What the second network sees of some time slices, as (time, inline, channel, crossline)."""
    _, ni, nj, nk = found.shape
    inputs = backend.empty((part.stop - part.start, ni, 2 * len(SLICES), nj))
    backend.run(_gather_slices, (ni, len(inputs), nj), found, inputs, part.start, nk, SLICES[-1])
    return inputs


def shrunk(backend: Backend, u: Array, factors: Sequence[int]) -> Array:
    """The means of cells of balanced data, balanced again."""
    if max(factors) == 1:
        return u
    padded = backend.xp.pad(u, [(0, -n % factor) for n, factor in zip(u.shape, factors, strict=True)])
    cells = (tuple(slice(s, None, f) for s, f in zip(start, factors, strict=True)) for start in np.ndindex(*factors))
    total = backend.asarray(sum(padded[cell] for cell in cells))
    return balanced(backend, total, total != 0)


def enlarged(backend: Backend, values: Array, factors: Sequence[int], shape: Sequence[int]) -> Array:
    """Values on the grid of `shrunk`, smoothly back on the one of `shape`."""
    if max(factors) == 1:
        return backend.asarray(values[tuple(map(slice, shape))])
    for axis, factor in enumerate(factors):
        values = values.repeat(factor, axis)
    values = backend.asarray(values[tuple(map(slice, shape))])
    return gaussian(backend, values, [0.45 * factor * (factor > 1) for factor in factors])


def logistic(backend: Backend, score: Array) -> Array:
    """The probability for a network's score, in its place."""
    score *= np.float32(0.5)
    backend.xp.tanh(score, out=score)
    score += 1
    score *= np.float32(0.5)
    return score


def _scores(backend: Backend, network: Network, sections: Array) -> Array:
    """The first network's scores for balanced sections. It also sees which samples are live."""
    return network(backend, _with_live(backend, sections))[:, :, 0]


def _with_live(backend: Backend, sections: Array) -> Array:
    inputs = backend.empty((*sections.shape[:2], 2, sections.shape[2]))
    inputs[:, :, 0] = sections
    backend.xp.not_equal(sections, 0, out=inputs[:, :, 1])
    return inputs


def _parts(backend: Backend, count: int, samples: int) -> Iterator[slice]:
    """Groups of the `count` sections of a cube."""
    parts = DEVICE_PARTS if backend.name == "cuda" else max(HOST_PARTS, samples // (HOST_SAMPLES * thread_count()))
    step = math.ceil(count / parts)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


@kernel("fault_sections.cuh")
def _gather_slices(found: Array, inputs: Array, first: int, nk: int, reach: int) -> None:
    times = np.add.outer(first + np.arange(len(inputs)), (-reach, 0, reach)).clip(0, nk - 1)
    inputs[...] = found[..., times].transpose(3, 1, 0, 4, 2).reshape(inputs.shape)


@kernel("fault_sections.cuh")
def _mix_lines(u: Array, slopes: Array, axis: int, out: Array) -> None:
    count = u.shape[-1]
    padded = np.pad(u, [(2, 2) if a == axis else (0, 0) for a in range(3)])
    total, weights = np.zeros((2, *u.shape), np.float32)
    for step, share in zip(range(-2, 3), (1, 4, 6, 4, 1), strict=True):
        line = padded.take(np.arange(u.shape[axis]) + 2 + step, axis)
        there = np.arange(count, dtype=np.float32) + step * slopes[axis]
        weight = share * (line != 0) * (np.minimum(there, count - 1 - there) + 1).clip(0, 1)
        total += weight * read_between(line, there, cubic=True)
        weights += weight
    out[...] = np.where(weights > 2.5, total / np.maximum(weights, 1), 0)
