"""Copies between host and GPU that run beside the kernels, and tiles that give them something to run beside."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpufilt.backends import Array, Backend, is_device_array
from gpufilt.engine import tiles
from gpufilt.engine.ports import Needs

STAGE = 1 << 24  # bytes: a copy of half this size runs at the bus's full speed, and pins little memory
LEAST_SLAB = 1 << 22  # samples: in a smaller tile a GPU would wait for the launches
_MOST_SLABS = 8  # the first is read and the last is written with nothing beside them: an eighth of that work is little
_MOST_WORK = 1.35  # times that of the whole volume, since halos are read and computed twice


class Lane:
    """One thread's way to and from a GPU: a stream and a pinned buffer of its own. On the host it copies nothing.

    The buffer has two halves: while one crosses the bus, the host fills or empties the other.

    A copy is complete when it returns. The lane does not wait for other streams, so an array must be complete before
    it is downloaded, and an uploaded one must be kept until the kernels that read it are done.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._stream = None
        if backend.name == "cuda":
            with backend.activated():
                self._stream = backend.xp.cuda.Stream(non_blocking=True)
                self._stage = np.frombuffer(backend.xp.cuda.alloc_pinned_memory(STAGE), np.uint8, STAGE)

    def upload(self, array: Array) -> Array:
        """`array` on the device; or as it is, if its type is one that the backend has to convert."""
        if self._stream is None or not isinstance(array, np.ndarray) or not array.ndim:
            return array
        if not array.dtype.isnative or array.dtype == np.longdouble:
            return array
        with self.backend.activated(), self._stream:
            result = self.backend.empty(array.shape, array.dtype)
            for host, pinned, device in self._portions(np.ascontiguousarray(array), result):
                pinned[...] = host
                self._stream.synchronize()  # the other half is free for the next portion
                device.set(pinned, stream=self._stream)
            self._stream.synchronize()
        return result

    def download(self, array: Array) -> np.ndarray:
        """A contiguous `array` on the host."""
        if self._stream is None or not is_device_array(array):
            return self.backend.to_host(array)
        result = np.empty(array.shape, array.dtype)
        with self.backend.activated(), self._stream:
            place = arrived = np.empty(0, array.dtype)
            for host, pinned, device in self._portions(result, array):
                device.get(stream=self._stream, out=pinned, blocking=False)
                place[...] = arrived
                self._stream.synchronize()
                place, arrived = host, pinned
            place[...] = arrived
        return result

    def _portions(self, host: np.ndarray, device: Array) -> Iterator[tuple[np.ndarray, np.ndarray, Array]]:
        halves, host, device = self._stage.view(host.dtype).reshape(2, -1), host.reshape(-1), device.reshape(-1)
        for number, start in enumerate(range(0, host.size, halves.shape[1])):
            part = slice(start, min(start + halves.shape[1], host.size))
            yield host[part], halves[number % 2, : part.stop - start], device[part]


def overlapping(edges: tiles.Edges, shape: Sequence[int], needs: Needs) -> tiles.Edges:
    """The grid `edges`, cut further along the first axis if it has too few tiles to overlap their stages.

    A GPU filters faster than a file is read or written. With one tile the three take turns. With several slabs the
    next is read and the last is written while this one is filtered, which is worth a few more halos.
    """
    if tiles.whole_axes(needs)[0]:
        return edges
    across, largest = math.prod(len(axis) - 1 for axis in edges[1:]), tiles.largest(edges, shape, needs)
    most = min(_MOST_SLABS, math.prod(shape) // LEAST_SLAB) // across
    for count in range(min(most, shape[0]), len(edges[0]) - 1, -1):
        finer = [[shape[0] * k // count for k in range(count + 1)], *edges[1:]]
        if tiles.work(finer, shape, needs) <= _MOST_WORK and tiles.largest(finer, shape, needs) <= largest:
            return finer
    return edges


def wait_for(backend: Backend) -> None:
    """Return when the kernels that this thread has launched are done."""
    if backend.name == "cuda":
        with backend.activated():
            backend.xp.cuda.get_current_stream().synchronize()
