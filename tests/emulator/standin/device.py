"""The state of the emulated device: its memory, and a record of what it was asked to do."""

import threading
import weakref
from typing import NamedTuple

import numpy as np

from ..kernel import Traffic, allocation

GUARD_BYTES = 256  # also the alignment of CUDA's allocations


class OutOfMemoryError(MemoryError):
    def __init__(self, size, total, limit=0):
        super().__init__(f"Out of memory allocating {size:,} bytes (allocated so far: {total:,} bytes).")
        self._arguments = size, total, limit

    def __reduce__(self):
        return type(self), self._arguments


class Copy(NamedTuple):
    bytes: int
    pinned: bool = False


class Launch(NamedTuple):
    name: str
    code: str
    options: tuple
    grid: tuple
    block: tuple
    shared_bytes: int
    device: int
    stream: object
    traffic: Traffic | None


class Current(threading.local):
    """CUDA's current device and stream belong to the calling thread."""

    def __init__(self):
        self.device = 0
        self.streams = {}


class PlanCache(dict):
    """CuPy keeps the last 16 plans of cuFFT, each with a work area in device memory as large as its array."""

    def _use(self, key, size):
        self[key] = self.pop(key) if key in self else DEVICE.allocate(size, np.uint8)
        if len(self) > 16:
            del self[next(iter(self))]

    def get_curr_memsize(self):
        return sum(area.nbytes for area in self.values())


class EmulatedDevice:
    """What the `cuda` fixture yields.

    Attributes
    ----------
    uploads, downloads : list of Copy
        Copies to and from the device. Reading a scalar is a download too.
    synchronisations : int
        How often the host waited: downloads, `synchronize`, results whose size depends on data.
    launches : list of Launch
        Every launch of a RawKernel, with its source.
    operations : list of str
        Every array operation that CuPy would run with a kernel of its own.
    variants : dict
        The kernels that CuPy would compile for those operations, each with the place that first needed it.
    cub_compiles : dict
        The places that would make CuPy compile CUB, each with its reduction.
    used_bytes, peak_bytes : int
    memory : int
        The size of the device's memory. Set it to provoke `OutOfMemoryError`.
    fft_memory : int
        The bytes of the largest array for which cuFFT can make a plan. Set it to provoke `CuFFTError`.
    fft_plans : PlanCache
        The plans in CuPy's cache.
    cached_modules : set
        The sources in CuPy's cache on disk.
    count : int
        The number of devices; with 0 the runtime reports that there is none.
    order : {"alternate", "forwards", "backwards", "both"}
        The order of threads. "both" runs each launch twice and compares.
    count_traffic : bool
        Whether launches count their `traffic`, which is some ten times slower.
    """

    real = False

    def __init__(self):
        self._allocations = {}
        self._pinned = weakref.WeakValueDictionary()
        self._lock = threading.RLock()
        self.used_bytes = 0
        self.restore()

    def restore(self):
        """Go back to the default settings, and forget the record."""
        self.memory = 8 * 2**30
        self.pool_limit = 0
        self.fft_memory, self.fft_plans = self.memory, PlanCache()
        self.cached_modules = set()
        self.count = 1
        self.order = "alternate"
        self.count_traffic = False
        self.current = Current()
        self.reset()

    def reset(self):
        """Forget the record."""
        self.uploads, self.downloads, self.launches, self.operations = [], [], [], []
        self.variants, self.cub_compiles = {}, {}
        self.synchronisations = 0
        self.peak_bytes = self.used_bytes

    def volumes_copied(self, data):
        """The bytes (uploaded, downloaded), in units of `data` as float32."""
        return tuple(sum(copy.bytes for copy in way) / (4 * data.size) for way in (self.uploads, self.downloads))

    def allocate(self, shape, dtype, order="C"):
        """New memory, full of NaN (or -1), with a guard zone after it that kernels may not touch."""
        dtype = np.dtype(dtype)
        size = int(np.prod(shape, dtype=np.int64)) * dtype.itemsize
        self._check_room(size)
        raw = np.full(size + 2 * GUARD_BYTES, 0xFF, np.uint8)
        start = -raw.ctypes.data % GUARD_BYTES
        # Through a memoryview, or NumPy would make `raw` the base of all views.
        owner = np.frombuffer(memoryview(raw[start : start + size]), np.uint8)
        self.adopt(owner)
        return owner.view(dtype).reshape(shape, order=order)

    def adopt(self, array):
        """Count the memory of `array` as the device's, and return the device that holds it."""
        owner = allocation(array)
        with self._lock:
            if id(owner) not in self._allocations:
                self._check_room(owner.nbytes)
                self._allocations[id(owner)] = weakref.ref(owner), self.current.device
                weakref.finalize(owner, self._free, id(owner), owner.nbytes)
                self.used_bytes += owner.nbytes
                self.peak_bytes = max(self.peak_bytes, self.used_bytes)
            return self._allocations[id(owner)][1]

    def find(self, address):
        """The live allocation that holds an address, or None."""
        for reference, _ in list(self._allocations.values()):
            owner = reference()
            if owner is not None and 0 <= address - owner.ctypes.data < owner.nbytes:
                return owner
        return None

    def pin(self, array):
        self._pinned[id(array)] = array
        return array

    def upload(self, host):
        self.uploads.append(Copy(host.nbytes, self.is_pinned(host)))

    def download(self, host, blocking=True):
        self.downloads.append(Copy(host.nbytes, self.is_pinned(host)))
        self.synchronisations += blocking

    def is_pinned(self, host):
        return any(np.may_share_memory(host, pinned) for pinned in list(self._pinned.values()))

    def _check_room(self, size):
        if self.used_bytes + size > min(self.memory, self.pool_limit or self.memory):
            raise OutOfMemoryError(size, self.used_bytes, self.pool_limit)

    def _free(self, key, size):
        with self._lock:
            del self._allocations[key]
            self.used_bytes -= size


DEVICE = EmulatedDevice()
