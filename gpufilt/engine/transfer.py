"""Copies between host and GPU that run beside the kernels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpufilt.backends import Array, Backend, is_device_array

STAGE = 1 << 24  # bytes: a copy of this size runs at the bus's full speed, and pins little memory


class Lane:
    """One thread's way to and from a GPU: a stream and a pinned buffer of its own. On the host it copies nothing.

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
                device.set(pinned, stream=self._stream)
                self._stream.synchronize()
        return result

    def download(self, array: Array) -> np.ndarray:
        """A contiguous `array` on the host."""
        if self._stream is None or not is_device_array(array):
            return self.backend.to_host(array)
        result = np.empty(array.shape, array.dtype)
        with self.backend.activated(), self._stream:
            for host, pinned, device in self._portions(result, array):
                device.get(stream=self._stream, out=pinned)
                self._stream.synchronize()
                host[...] = pinned
        return result

    def _portions(self, host: np.ndarray, device: Array) -> Iterator[tuple[np.ndarray, np.ndarray, Array]]:
        stage, host, device = self._stage.view(host.dtype), host.reshape(-1), device.reshape(-1)
        for start in range(0, host.size, stage.size):
            part = slice(start, min(start + stage.size, host.size))
            yield host[part], stage[: part.stop - start], device[part]


def wait_for(backend: Backend) -> None:
    """Return when the kernels that this thread has launched are done."""
    if backend.name == "cuda":
        with backend.activated():
            backend.xp.cuda.get_current_stream().synchronize()
