"""The blocks on which a filter settles its global numbers: the same ones every time, and of live, audible data."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpufilt.backends import Array, Backend, any_of, count_of, is_device_array, kernel
from gpufilt.backends.base import as_grid
from gpufilt.bound import claim
from gpufilt.engine.block import Block, Box, as_floats, load
from gpufilt.engine.loud import loud_samples
from gpufilt.engine.scans import scan
from gpufilt.engine.still import hushed, steps

_SHAPES = {2: (128, 256), 3: (24, 24, 64)}
_SILENT = 0.01  # of the step from sample to sample that a tenth of the samples exceed
_PATIENCE = 8  # blocks that are tried for each one wanted, before those that are less than half live will do
_ALIKE = 2.0**20  # the greatest ratio of the peaks of blocks that are searched together
# What settling takes at most: times the blocks in float32; bytes for buffers and modules; and bytes for each trace.
_WORK, _LIBRARIES, _PER_TRACE = 12, 16 << 20, 24


class Samples:
    """Gives a filter's `settle` blocks of a FilterJob's volume. Nothing is read until they are asked for."""

    def __init__(self, job: Any, backend: Backend) -> None:
        self.backend = backend
        self.shape: tuple[int, ...] = job.axes.inner(job.shape)  # of the whole volume, as the filter sees it
        self.unit = 1.0  # that all the blocks share; set by `blocks`
        self._job = job
        self._silence: float | None = None  # the floor of the first stack, which serves later ones too

    @property
    def ndim(self) -> int:
        """2 or 3."""
        return len(self.shape)

    def has(self, name: str) -> bool:
        """Whether the input `name` was given."""
        return name in self._job.sources

    def whole(self, name: str) -> Array:
        """All of a small input, such as one with a value for each trace."""
        claim(_PER_TRACE * math.prod(self.shape[:-1]), f"the estimate of {self._job.method.name}")
        return self._job.cut(self.backend, self._job.whole, [name])[name]

    def blocks(self, shape: Sequence[int | None] | None = None, count: int = 8, faint: bool = False) -> list[Block]:
        """Up to `count` blocks of about `shape`, spread over the live data; none if there is no live sample.

        None in `shape` takes an axis whole. A volume no larger than the blocks together is the one block.
        Amplitudes that are very loud are not live, nor, unless `faint`, are those that are all but silent.
        """
        wanted = self._claimed(shape, count)
        if (stack := self._together(wanted, count, faint)) is None:
            return self._one_by_one(wanted, count, faint)
        boxes = itertools.islice(_spread(self.shape, wanted), count)
        return [_block_of(stack, n, box) for n, box in enumerate(boxes)]

    def stack(self, shape: Sequence[int | None] | None = None, count: int = 8) -> Block | None:
        """The `blocks` as one whose arrays are stacks; None if there is no live sample."""
        wanted = self._claimed(shape, count)
        return self._together(wanted, count, False) or _joined(self._one_by_one(wanted, count, False))

    def _claimed(self, shape: Sequence[int | None] | None, count: int) -> list[int]:
        """The shape of the blocks, once there is known to be memory for them."""
        wanted = [min(n or whole, whole) for n, whole in zip(shape or _SHAPES[self.ndim], self.shape, strict=True)]
        if math.prod(self.shape) <= count * math.prod(wanted):
            wanted = list(self.shape)
        held = min(count * math.prod(wanted), math.prod(self.shape)) * (_WORK + 2 * self._job.widths()[0])
        claim(4 * held + _LIBRARIES, f"the estimate of {self._job.method.name}")
        return wanted

    def _together(self, wanted: Sequence[int], count: int, faint: bool) -> Block | None:
        """The first blocks as a stack, searched all at once; None unless they are ordinary and mostly live."""
        job, backend, name = self._job, self.backend, self._job.method.inputs[0].name
        if list(job.sources) != [name] or not job.has_mutes(name) or tuple(wanted) == self.shape:
            return None
        values = as_floats(backend, self._cut(name, list(itertools.islice(_spread(self.shape, wanted), count))))
        facts = scan(backend, values, stack=True)
        if facts.constant or not 0 < facts.peaks.max() < min(_ALIKE * facts.peaks.min(), 1e9):
            return None
        stack = load(backend, job.method.inputs, {name: values}, None, lambda index: index, facts)
        del values
        if self._silence is None and not faint:
            self._silence = self._floor([stack], name)
        stack = _heard(stack, {name: 0 if faint else self._silence or 0})
        if stack.live is not None and 2 * int(count_of(stack.live, (1, 2, 3)).min()) < math.prod(wanted):
            return None
        self.unit = stack.unit
        return dataclasses.replace(stack, whole_shape=self.shape)

    def _cut(self, name: str, boxes: Sequence[Box]) -> Array:
        """Boxes of one shape, as a stack on the device."""
        job, backend, source = self._job, self.backend, self._job.sources[name]
        shape = (len(boxes), *as_grid([part.stop - part.start for part in boxes[0]]))
        if not (is_device_array(source) and source.dtype == np.float32 and source.flags.c_contiguous):
            parts = [job.cut(backend, job.axes.outer(box, slice(0, 1)), [name])[name] for box in boxes]
            return backend.xp.stack(parts).reshape(shape)
        return cut_boxes(backend, backend.upload(source).reshape(self.shape), boxes)

    def _one_by_one(self, wanted: Sequence[int], count: int, faint: bool) -> list[Block]:
        blocks = self._most_live(wanted, count, {})
        # Near-silence is known only beside the rest. If it fills much of a block, another may do better.
        floors = {
            name: 0 if faint else self._floor(blocks, name) for name in filter(self._job.has_mutes, self._job.sources)
        }
        heard = [_heard(block, floors) for block in blocks]
        if tuple(wanted) != self.shape and any(_share(a) < _share(b) for a, b in zip(heard, blocks, strict=True)):
            del blocks, heard
            return self._most_live(wanted, count, floors)
        return heard

    def _floor(self, blocks: Sequence[Block], name: str) -> float:
        """The step from sample to sample, in the user's unit, below which the input `name` is all but silent."""
        unit = max((block.units[name] for block in blocks), default=1.0)
        sizes = [steps(self.backend, block.arrays[name]) for block in blocks]
        for block, size in zip(blocks, sizes, strict=True):
            if block.units[name] != unit:
                size *= np.float32(block.units[name] / unit)
        return _SILENT * unit * self.quantile(blocks, sizes, 0.9)

    def _most_live(self, wanted: Sequence[int], count: int, floors: Mapping[str, float]) -> list[Block]:
        found: list[tuple[float, Block]] = []
        for tried, box in enumerate(_spread(self.shape, wanted), 1):
            block = _heard(self._job.load(self.backend, self._job.axes.outer(box, slice(0, 1))), floors)
            if share := _share(block):
                found = sorted([*found, (share, block)], key=lambda pair: -pair[0])[:count]
            if (len(found) == count and found[-1][0] == 1) or (found and tried >= _PATIENCE * count):
                break
        blocks = [block for _, block in found]
        self.unit = max((block.unit for block in blocks if bool(any_of(block.data != 0))), default=1.0)
        return [block.in_unit(self.unit, self._job.method.inputs) for block in blocks]

    def quantile(self, blocks: Sequence[Block], values: Sequence[Array], fraction: float = 0.5) -> float:
        """A quantile over the live samples of `values`, one array for each block; 0 if there are none."""
        parts = [
            (value if block.live is None else value[block.live]).ravel()
            for block, value in zip(blocks, values, strict=True)
        ]
        # A prime stride that keeps about 50,000 values is as good as all of them, and meets every sample of a trace.
        total = sum(part.size for part in parts)
        stride = max(prime for prime in (1, 3, 7, 13, 29, 61, 127) if prime == 1 or total // prime >= 50_000)
        pooled = [self.backend.to_host(part[::stride].copy()) for part in parts]
        if not total:
            return 0.0
        ordered = np.sort(np.concatenate(pooled))  # quicker than the partitions of np.quantile
        below, share = divmod(fraction * (len(ordered) - 1), 1)
        return float(np.interp(share, (0, 1), ordered.take([int(below), int(below) + 1], mode="clip")))


def _block_of(stack: Block, number: int, box: Box) -> Block:
    """One block of a stack, which was cut at `box`."""
    shape, (name,) = [part.stop - part.start for part in box], stack.arrays
    data, live = (None if array is None else array[number].reshape(shape) for array in (stack.data, stack.live))
    live = live if live is not None and bool(any_of(~live)) else None
    origin = tuple(part.start for part in box)
    return dataclasses.replace(stack, data=data, live=live, arrays={name: data}, lives={name: live}, origin=origin)


def _joined(blocks: Sequence[Block]) -> Block | None:
    """Blocks of one shape as a stack. An input with a unit of its own gets that of its loudest block."""
    if not blocks:
        return None
    first, xp = blocks[0], blocks[0].backend.xp
    shape, arrays, lives, units = (len(blocks), *as_grid(first.data.shape)), {}, {}, {}

    def stacked(parts: Sequence[Array]) -> Array:
        return (xp.stack(parts) if len(parts) > 1 else parts[0]).reshape(shape)

    for name in (name for name in first.units if first.arrays[name].shape == first.data.shape):
        parts = [(block.arrays[name], block.units[name]) for block in blocks]
        units[name] = unit = max(
            (own for array, own in parts if array is first.data or bool(any_of(array != 0))), default=1.0
        )
        arrays[name] = stacked([array if own >= unit else array * np.float32(own / unit) for array, own in parts])
        masks = [block.lives[name] for block in blocks]
        missing = any(mask is not None for mask in masks)
        lives[name] = stacked([xp.ones(first.data.shape, bool) if m is None else m for m in masks]) if missing else None
    name = next(iter(arrays))
    return Block(first.backend, arrays[name], lives[name], first.unit, arrays, lives, units, (), first.whole_shape)


def _share(block: Block) -> float:
    """How well live samples fill the block: half of them are as good as all."""
    return 1.0 if block.live is None else min(2 * int(count_of(block.live)) / block.live.size, 1.0)


def _heard(block: Block, floors: Mapping[str, float]) -> Block:
    """The block without what is very loud, or stays below the floor, in the inputs that have one."""
    for name, floor in floors.items():
        block = block.without(name, loud_samples(block.backend, block.arrays[name], block.lives[name]))
        block = block.without(name, hushed(block.backend, block.arrays[name], min(floor / block.units[name], 100)))
    return block


def _spread(shape: Sequence[int], size: Sequence[int]) -> Iterator[Box]:
    """Every cell of a grid of boxes that covers `shape`, in an order whose beginning is spread evenly."""
    counts = [-(-n // s) for n, s in zip(shape, size, strict=True)]
    seen: set[tuple[int, ...]] = set()
    steps = (0.8191725134, 0.6710436067, 0.5497004779) if len(shape) == 3 else (0.7548776662, 0.5698402910)

    def cells() -> Iterator[tuple[int, ...]]:
        for n in range(256):  # Roberts' additive recurrence
            yield tuple(int((0.5 + n * step) % 1 * count) for step, count in zip(steps, counts, strict=True))
        yield from np.ndindex(*counts)

    for cell in cells():
        if cell not in seen:
            seen.add(cell)
            starts = [
                c * (n - s) // max(count - 1, 1) for c, n, s, count in zip(cell, shape, size, counts, strict=True)
            ]
            yield tuple(slice(start, start + s) for start, s in zip(starts, size, strict=True))


def cut_boxes(backend: Backend, whole: Array, boxes: Sequence[Box]) -> Array:
    """Boxes of one shape from a float32 array on the device, as a stack, in one launch."""
    shape = (len(boxes), *as_grid([part.stop - part.start for part in boxes[0]]))
    corners = backend.constant([[0, *(part.start for part in box)][-3:] for box in boxes], np.int32)
    out = backend.empty(shape)
    backend.run(_cut_boxes, (shape[0] * shape[1], *shape[2:]), whole, corners, out, shape[1], *whole.shape[-2:])
    return out


@kernel("scans.cuh")
def _cut_boxes(u: Array, corners: Array, out: Array, planes: int, nj: int, nk: int) -> None:
    for (i, j, k), box in zip(corners, out, strict=True):
        box[...] = u.reshape(-1, nj, nk)[i : i + planes, j : j + box.shape[1], k : k + box.shape[2]]
