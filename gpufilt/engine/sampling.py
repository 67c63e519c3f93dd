"""The blocks on which a filter settles its global numbers: the same ones every time, and of live, audible data."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpufilt.backends import Array, Backend
from gpufilt.bound import claim
from gpufilt.engine.block import Block, Box
from gpufilt.engine.loud import loud_samples
from gpufilt.engine.still import hushed, steps

_SHAPES = {2: (128, 256), 3: (24, 24, 64)}
_SILENT = 0.01  # of the step from sample to sample that a tenth of the samples exceed
_PATIENCE = 8  # blocks that are tried for each one wanted, before those that are less than half live will do
# What settling takes at most: times the blocks in float32; bytes for buffers and modules; and bytes for each trace.
_WORK, _LIBRARIES, _PER_TRACE = 12, 16 << 20, 24


class Samples:
    """Gives a filter's `settle` blocks of a FilterJob's volume. Nothing is read until they are asked for."""

    def __init__(self, job: Any, backend: Backend) -> None:
        self.backend = backend
        self.shape: tuple[int, ...] = job.axes.inner(job.shape)  # of the whole volume, as the filter sees it
        self.unit = 1.0  # that all the blocks share; set by `blocks`
        self._job = job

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
        wanted = [min(n or whole, whole) for n, whole in zip(shape or _SHAPES[self.ndim], self.shape, strict=True)]
        if math.prod(self.shape) <= count * math.prod(wanted):
            wanted = list(self.shape)
        held = min(count * math.prod(wanted), math.prod(self.shape)) * (_WORK + 2 * self._job.widths()[0])
        claim(4 * held + _LIBRARIES, f"the estimate of {self._job.method.name}")
        blocks = self._most_live(wanted, count, {})
        # Near-silence is known only beside the rest. If it fills much of a block, another may do better.
        floors = {
            name: 0 if faint else self._floor(blocks, name) for name in filter(self._job.has_mutes, self._job.sources)
        }
        heard = [_heard(block, floors) for block in blocks]
        if wanted != list(self.shape) and any(_share(a) < _share(b) for a, b in zip(heard, blocks, strict=True)):
            del blocks, heard
            return self._most_live(wanted, count, floors)
        return heard

    def _floor(self, blocks: Sequence[Block], name: str) -> float:
        """The step from sample to sample, in the user's unit, below which the input `name` is all but silent."""
        unit = max((block.units[name] for block in blocks), default=1.0)
        sizes = [steps(block.arrays[name]) * np.float32(block.units[name] / unit) for block in blocks]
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
        self.unit = max((block.unit for block in blocks if bool(block.data.any())), default=1.0)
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
        return float(np.quantile(np.concatenate(pooled), fraction)) if total else 0.0


def _share(block: Block) -> float:
    """How well live samples fill the block: half of them are as good as all."""
    return 1.0 if block.live is None else min(2 * float(block.live.mean()), 1.0)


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
