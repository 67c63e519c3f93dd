"""Stacks: the sample blocks of an estimate in one array, so that a GPU works on all of them in each launch.

A stack has four axes, (block, ni, nj, nk), with ni = 1 for sections. Nothing passes from one block to the next.
Functions that take a stack also take a single section or volume.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeVar

from gpufilt.backends import Array

Value = TypeVar("Value")


def rank_of(u: Array) -> int:
    """2 for a section or a stack of them, and 3 for volumes."""
    return int(u.ndim if u.ndim < 4 else 2 + (u.shape[1] > 1))


def by_axis(u: Array, lateral: Value, time: Value) -> tuple[Value, ...]:
    """One value for each axis of a block of `u`: the same across all traces, and another along time."""
    return (lateral,) * (rank_of(u) - 1) + (time,)


def fields_shape(u: Array, count: int, cell: int = 1) -> tuple[int, ...]:
    """The shape of `count` fields on each block of `u`, with a value for every `cell` samples along time."""
    return (*u.shape[:-3], count, *cells_shape(u, cell)[-3:])


def cells_shape(u: Array, cell: int) -> tuple[int, ...]:
    """The shape of a field with a value for every `cell` samples along time."""
    return (*u.shape[:-1], -(-u.shape[-1] // cell))


def lateral_pairs(u: Array) -> Iterator[tuple[tuple[Any, ...], tuple[Any, ...]]]:
    """For each lateral axis, the indices of all traces but the last, and of the traces that follow them."""
    for after in range(rank_of(u) - 1, 0, -1):
        yield (..., slice(-1), *[slice(None)] * after), (..., slice(1, None), *[slice(None)] * after)
