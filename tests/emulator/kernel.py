"""Launch an emulated kernel, refusing what a device would refuse or silently get wrong."""

import ctypes
import itertools
import re
import threading
from typing import NamedTuple

import numpy as np

from . import build

MAX_THREADS = 1024
MAX_BLOCK = (1024, 1024, 64)
MAX_GRID = (2**31 - 1, 65535, 65535)
MAX_SHARED_BYTES = 48 * 1024
MAX_PARAMETER_BYTES = 4096

_MAX_ARRAYS = 256
_one_launch = threading.Lock()


class KernelError(AssertionError):
    """A launch that would fail, or give undefined results, on a device."""


class Traffic(ctypes.Structure):
    """Bytes of global memory that a launch reads and writes, counted in sectors of 32.

    Attributes
    ----------
    requested
        The sum of all threads' loads and stores.
    by_warps, wanted_by_warps
        The sectors that each request of a warp touches, and the bytes in them that it uses.
        Only their ratio means anything: one warp of each block is followed, and requests for a single address
        are left out.
    by_blocks
        Each sector once for every block that touches it: the traffic if blocks shared no cache.
    by_launch
        Each sector once: the traffic if the cache held everything.
    """

    _fields_ = tuple(
        (name, ctypes.c_uint64) for name in ("requested", "by_warps", "wanted_by_warps", "by_blocks", "by_launch")
    )


class Parameter(NamedTuple):
    pointer: bool
    kind: str  # NumPy's letter; "V" for a struct or void
    bytes: int

    def accepts(self, dtype):
        if self.kind == "V":
            return self.pointer or (dtype.kind == "V" and dtype.itemsize == self.bytes)
        if self.bytes == 1 and dtype.itemsize == 1:
            return True  # masks pass between bool and char
        return (dtype.kind, dtype.itemsize) == (self.kind, self.bytes)

    def __str__(self):
        name = "struct" if self.kind == "V" else np.dtype(f"{self.kind}{self.bytes}").name
        return f"a pointer to {name}" if self.pointer else f"{name} ({self.bytes} bytes)"


class DevicePointer(NamedTuple):
    """An argument that is device memory, as opposed to a NumPy value passed in the launch."""

    array: np.ndarray


_Range = ctypes.c_size_t * 3
_Locate = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_size_t, ctypes.POINTER(_Range))


class _Launch(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("call", "arguments", "dynamic_shared")),
        ("locate", _Locate),
        ("ranges", ctypes.POINTER(_Range)),
        ("traffic", ctypes.POINTER(Traffic)),
        *((name, ctypes.c_int) for name in ("range_count", "range_capacity")),
        *((name, ctypes.c_uint * 3) for name in ("grid", "block")),
        *((name, ctypes.c_int) for name in ("dynamic_bytes", "dynamic_capacity", "barriers")),
        *((name, ctypes.c_int) for name in ("backwards", "static_bytes", "atomics")),
        ("error", ctypes.c_char * 256),
    )


def allocation(array):
    """The array that owns the memory of a view."""
    owner = array
    while (array := getattr(array, "base", None)) is not None:
        if isinstance(array, np.ndarray):
            owner = array
    return owner


def _extent(array):
    start = array.ctypes.data
    return _Range(start, start + array.nbytes, allocation(array).ctypes.data)


class Kernel:
    """One `extern "C" __global__` function of a CUDA source text."""

    def __init__(self, code, name, options=()):
        self.name = name
        self.max_dynamic_shared_bytes = None
        self._library = build.load(code, options, name)
        self.exported = hasattr(self._library, name)  # false without extern "C"
        self._barriers = bool(re.search(r"__syncthreads|__syncwarp|__\w+_sync\b", code))
        self._library.emulated_parameters.restype = ctypes.POINTER(ctypes.c_int * 3)
        rows = itertools.takewhile(lambda row: row[0] >= 0, self._library.emulated_parameters())
        self.parameters = [Parameter(bool(row[0]), chr(row[1]), row[2]) for row in rows]
        bound = re.search(rf"__launch_bounds__\((\d+)[^)]*\)[^(;]*\b{name}\(", code)
        self.max_threads = int(bound[1]) if bound else MAX_THREADS
        launch = self._request()
        with _one_launch:
            build.runtime().emulated_inspect(ctypes.byref(launch))
        self.static_shared_bytes = launch.static_bytes

    def launch(self, grid, block, arguments, shared_mem=0, *, order="both", count=False, find=None):
        """Run the kernel, and return its `Traffic` if `count`.

        `order` is "forwards", "backwards" or "both", which runs blocks and threads in each order
        and demands the same result. `find(address)` gives the device array that holds an address,
        or None; it serves kernels that take their pointers inside a struct or a table.
        """
        launch = self._request()
        launch.grid[:] = self._dimensions("grid", grid, MAX_GRID)
        launch.block[:] = self._dimensions("block", block, MAX_BLOCK)
        self._check_resources(np.prod(launch.block), shared_mem)
        launch.dynamic_bytes = shared_mem
        values = self._values(arguments)
        table = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        launch.arguments = ctypes.addressof(table)

        arrays = [argument.array for argument in arguments if isinstance(argument, DevicePointer)]
        launch.ranges = (_Range * _MAX_ARRAYS)(*map(_extent, arrays))
        launch.range_count, launch.range_capacity = len(arrays), _MAX_ARRAYS
        before = [array.copy() for array in arrays] if order == "both" else []

        def locate(address, found):
            array = find(address) if find else None
            # Running off a view into the rest of its allocation is out of bounds too.
            if array is None or any(allocation(known) is array for known in arrays):
                return 0
            arrays.append(array)
            before.append(array.copy())
            found[0] = _extent(array)
            return 1

        launch.locate = _Locate(locate)
        traffic = Traffic() if count else None
        launch.traffic = ctypes.pointer(traffic) if count else None
        self._run(launch, backwards=order == "backwards")
        if order == "both" and not launch.atomics:
            launch.traffic = None
            self._compare_with_backwards(launch, arrays, before)
        return traffic

    def _request(self):
        dynamic = getattr(self._library, "emulated_dynamic_shared", None)
        return _Launch(
            call=ctypes.cast(self._library.emulated_call, ctypes.c_void_p),
            dynamic_shared=ctypes.cast(dynamic, ctypes.c_void_p),
            dynamic_capacity=build.DYNAMIC_SHARED_BYTES,
            barriers=self._barriers,
        )

    def _run(self, launch, backwards):
        launch.backwards = backwards
        with _one_launch:
            if build.runtime().emulated_launch(ctypes.byref(launch)):
                self._fail(launch.error.decode())

    def _compare_with_backwards(self, launch, arrays, before):
        forwards = [array.tobytes() for array in arrays]
        for array, old in zip(arrays, before, strict=True):
            if array.flags.writeable:
                array[...] = old
        self._run(launch, backwards=True)
        if forwards != [array.tobytes() for array in arrays]:
            self._fail("the result depends on the order of the threads")

    def _dimensions(self, what, sizes, limits):
        if not isinstance(sizes, tuple) or not 1 <= len(sizes) <= 3:
            self._fail(f"the {what} must be a tuple of 1 to 3 integers, not {sizes!r}")
        sizes = (*sizes, 1, 1)[:3]
        if not all(1 <= size <= limit for size, limit in zip(sizes, limits, strict=True)):
            self._fail(f"the {what} {sizes} must be from (1, 1, 1) to {limits}")
        return sizes

    def _check_resources(self, threads, shared_mem):
        if threads > self.max_threads:
            self._fail(f"a block of {threads} threads exceeds the limit of {self.max_threads}")
        room = self.max_dynamic_shared_bytes or MAX_SHARED_BYTES - self.static_shared_bytes
        if self.static_shared_bytes > MAX_SHARED_BYTES or not 0 <= shared_mem <= room:
            self._fail(
                f"{self.static_shared_bytes} static and {shared_mem} dynamic bytes of shared "
                "memory exceed the limit of a block"
            )
        if sum(8 if p.pointer else p.bytes for p in self.parameters) > MAX_PARAMETER_BYTES:
            self._fail(f"the parameters exceed {MAX_PARAMETER_BYTES} bytes")

    def _values(self, arguments):
        if len(arguments) != len(self.parameters):
            self._fail(f"takes {len(self.parameters)} arguments, not {len(arguments)}")
        return [self._value(position, argument) for position, argument in enumerate(arguments)]

    def _value(self, position, argument):
        """The bytes that CuPy would pass, which it never checks against the signature."""
        parameter = self.parameters[position]
        wanted = f"argument {position} must be {parameter}"
        if isinstance(argument, DevicePointer):
            array = argument.array
            if not parameter.pointer or not parameter.accepts(array.dtype):
                self._fail(f"{wanted}, not an array of {array.dtype}")
            if not array.flags.c_contiguous:
                self._fail(f"argument {position} is not contiguous, and kernels ignore strides")
            return np.array(array.ctypes.data, np.uintp)
        value = np.array(np.uintp(0) if argument is None else argument)
        if value.size != 1 or value.dtype.kind not in "biufcV":
            self._fail(f"{wanted}, not a {type(argument).__name__} on the host")
        is_address = value.dtype.kind in "iu" and value.itemsize == 8
        if not (is_address if parameter.pointer else parameter.accepts(value.dtype)):
            self._fail(f"{wanted}, not {value.dtype} ({value.itemsize} bytes)")
        return value

    def _fail(self, message):
        raise KernelError(f"{self.name}: {message}")
