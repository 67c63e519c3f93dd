"""`cupy.cuda`: devices, streams, events and memory pools.

Kernels are done by the time a call returns. A copy through pinned memory that need not block is made as late as CUDA
allows: when its stream is waited for.
"""

import itertools
import time

import numpy as np

from ..build import DYNAMIC_SHARED_BYTES
from ..kernel import MAX_GRID, MAX_SHARED_BYTES, MAX_THREADS
from .device import DEVICE


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        self.status = status
        known = {100: "cudaErrorNoDevice: no CUDA-capable device is detected"}
        super().__init__(known.get(status, "cudaErrorInvalidDevice: invalid device ordinal"))


class CUDADriverError(RuntimeError):
    pass


class CuFFTError(RuntimeError):
    def __init__(self, result):
        self.result = result
        super().__init__({2: "CUFFT_ALLOC_FAILED", 5: "CUFFT_INTERNAL_ERROR", 8: "CUFFT_INVALID_SIZE"}[result])


def getDeviceCount():
    if not DEVICE.count:
        raise CUDARuntimeError(100)
    return DEVICE.count


def getDevice():
    getDeviceCount()
    return DEVICE.current.device


def setDevice(device):
    if not 0 <= device < getDeviceCount():
        raise CUDARuntimeError(101)
    DEVICE.current.device = device


def getDeviceProperties(device):
    getDeviceCount()
    return {
        "name": b"Emulated device",
        "major": 8,
        "minor": 0,
        "totalGlobalMem": DEVICE.memory,
        "multiProcessorCount": 4,
        "sharedMemPerBlock": MAX_SHARED_BYTES,
        "sharedMemPerBlockOptin": DYNAMIC_SHARED_BYTES,
        "maxThreadsPerBlock": MAX_THREADS,
        "maxGridSize": MAX_GRID,
        "l2CacheSize": 2**16,
        "warpSize": 32,
    }


def memGetInfo():
    getDeviceCount()
    return max(DEVICE.memory - DEVICE.used_bytes, 0), DEVICE.memory


def deviceSynchronize():
    DEVICE.synchronisations += 1


def runtimeGetVersion():
    return 13000


def driverGetVersion():
    return 13000


def is_available():
    return DEVICE.count > 0


class Device:
    compute_capability = "80"

    def __init__(self, device=None):
        self.id = getDevice() if device is None else int(device)
        self._outer = []

    def __int__(self):
        return self.id

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    def __enter__(self):
        self._outer.append(getDevice())
        return self.use()

    def __exit__(self, *error):
        setDevice(self._outer.pop())

    def use(self):
        setDevice(self.id)
        return self

    def synchronize(self):
        deviceSynchronize()

    @property
    def mem_info(self):
        return memGetInfo()

    @property
    def pci_bus_id(self):
        return f"0000:{self.id:02x}:00.0"

    @property
    def attributes(self):
        properties = getDeviceProperties(self.id)
        return {
            "MultiProcessorCount": properties["multiProcessorCount"],
            "MaxSharedMemoryPerBlock": MAX_SHARED_BYTES,
            "MaxSharedMemoryPerBlockOptin": DYNAMIC_SHARED_BYTES,
            "MaxThreadsPerBlock": MAX_THREADS,
            "L2CacheSize": properties["l2CacheSize"],
            "WarpSize": 32,
        }


class Event:
    done = True

    def __init__(self, block=False, disable_timing=False, interprocess=False):
        self._time = None

    def record(self, stream=None):
        self._time = time.perf_counter()

    def synchronize(self):
        deviceSynchronize()


def get_elapsed_time(start_event, end_event):
    return 1e3 * (end_event._time - start_event._time)


class Stream:
    done = True
    _handles = itertools.count(1000)

    def __init__(self, null=False, non_blocking=False, ptds=False):
        self.ptr = 0 if null else next(self._handles)
        self.pending = []  # copies, as functions
        self._outer = []

    def __enter__(self):
        self._outer.append(get_current_stream())
        return self.use()

    def __exit__(self, *error):
        self._outer.pop().use()

    def use(self):
        DEVICE.current.streams[getDevice()] = self
        return self

    def synchronize(self):
        while self.pending:
            self.pending.pop(0)()
        deviceSynchronize()

    def record(self, event=None):
        event = event or Event()
        event.record(self)
        return event

    def wait_event(self, event):
        pass


Stream.null = Stream(null=True)


def get_current_stream():
    return DEVICE.current.streams.get(getDevice(), Stream.null)


class MemoryPool:
    """Freed memory goes straight back to the device, so the pool never holds any."""

    def used_bytes(self):
        return DEVICE.used_bytes

    def total_bytes(self):
        return DEVICE.used_bytes

    def free_bytes(self):
        return 0

    def free_all_blocks(self, stream=None):
        pass

    def get_limit(self):
        return DEVICE.pool_limit

    def set_limit(self, size=None, fraction=None):
        DEVICE.pool_limit = size if fraction is None else int(fraction * DEVICE.memory)


class PinnedMemoryPool:
    def free_all_blocks(self):
        pass


def set_allocator(allocator=None):
    pass


def alloc_pinned_memory(size):
    return memoryview(DEVICE.pin(np.full(size, 0xFF, np.uint8)))


def empty_pinned(shape, dtype=float, order="C"):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(alloc_pinned_memory(size), dtype).reshape(shape, order=order)


def zeros_pinned(shape, dtype=float, order="C"):
    array = empty_pinned(shape, dtype, order)
    array[...] = 0
    return array
