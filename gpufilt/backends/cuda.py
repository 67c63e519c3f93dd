"""The `cuda` backend: the kernels' headers as CuPy RawKernels, on the current stream of one device."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import os
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from gpufilt.backends.base import Array, Backend, BackendError, as_grid, is_device_array
from gpufilt.backends.sources import TYPES, Routine, inlined
from gpufilt.caching import cached_property

if TYPE_CHECKING:
    from gpufilt.backends.kernel import Kernel

OPTIONS = ("--std=c++17",)
THREADS = 256  # in a block of the generic launcher
_MOST_BLOCKS = 65535  # along a grid's y and z
_LARGE = 2**28  # bytes of an upload
_SCALARS = {**TYPES, "bool": np.int32}
_PLANS = 1 / 16  # the share of the memory that cached FFT plans may keep; tiles leave more than that free
_BLOCKS_EACH = 4  # for a multiprocessor, so that some compute while others wait for memory
# RuntimeErrors of CuPy. cuFFT often reports a plan that does not fit as an internal error.
_OUT_OF_MEMORY = ("CUFFT_ALLOC_FAILED", "CUFFT_INTERNAL_ERROR", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")
REMEDY = (
    "it needs an NVIDIA driver, and CuPy for the CUDA version that `nvidia-smi` shows:"
    ' `pip install "cupy-cuda12x[ctk]"` or `pip install "cupy-cuda13x[ctk]"`'
)


def current_device() -> tuple[Any, int]:
    """CuPy and the number of its current device. Raises BackendError if either is missing."""
    # CuPy reads this as it is imported. Precompiled headers halve the time that each of its own kernels takes to
    # compile, and change nothing in them. It needs NVRTC 12.8, and older ones go without.
    if "cupy" not in sys.modules:
        os.environ.setdefault("CUPY_NVRTC_USE_PCH", "1")
    try:
        import cupy
    except Exception as error:  # a broken installation raises more than ImportError
        raise BackendError(f"CuPy cannot be imported ({error}); {REMEDY}") from error
    try:
        if cupy.cuda.runtime.getDeviceCount() > 0:
            return cupy, int(cupy.cuda.runtime.getDevice())
    except Exception as error:
        raise BackendError(f"CuPy finds no usable GPU ({error}); {REMEDY}") from error
    raise BackendError(f"CuPy finds no GPU; {REMEDY}")


class CudaBackend(Backend):
    """Runs kernels on one GPU. Each variant of a kernel is a module of its own, compiled when it is first run."""

    name = "cuda"
    joins_stacks = True

    def __init__(self, cupy: Any, device: int) -> None:
        self.xp = cupy
        self.device = device
        self._functions: dict[tuple[Any, ...], Any] = {}
        self._table = functools.lru_cache(512)(self._upload_table)

    @property
    def fft(self) -> Any:
        """`cupyx.scipy.fft`. CuPy caches plans with their work areas; they are dropped here if they keep too much."""
        import cupyx.scipy.fft

        plans, pool = self.xp.fft.config.get_plan_cache(), self.xp.get_default_memory_pool()
        if held := plans.get_curr_memsize():
            memory = min(self.xp.cuda.runtime.memGetInfo()[0] + pool.total_bytes(), pool.get_limit() or math.inf)
            if held > _PLANS * memory:
                plans.clear()
        return cupyx.scipy.fft

    @contextlib.contextmanager
    def activated(self) -> Iterator[None]:
        """Makes this backend's device the current one, and makes every failure to allocate there a MemoryError."""
        with self.xp.cuda.Device(self.device):
            try:
                yield
            except (MemoryError, RuntimeError) as error:
                if not (isinstance(error, MemoryError) or str(error).startswith(_OUT_OF_MEMORY)):
                    raise
                # Cached FFT plans keep their work areas, and cuFFT cannot use what CuPy's pool keeps.
                self.xp.fft.config.get_plan_cache().clear()
                self.xp.get_default_memory_pool().free_all_blocks()
                raise MemoryError(str(error)) from error

    def upload(self, array: Any) -> Array:
        """`array` on this backend's device, with its type."""
        if not is_device_array(array):
            array = np.asarray(array)
            dtype = np.float64 if array.dtype == np.longdouble else array.dtype.newbyteorder("=")  # all that CuPy has
            array = np.asarray(array, dtype, order="C")
            if array.nbytes >= _LARGE:  # `asarray` would lock as much host memory again, and CuPy's pool would keep it
                device_array = self.xp.empty(array.shape, array.dtype)
                device_array.set(array)
                self.xp.cuda.get_current_stream().synchronize()
                return device_array
        elif array.device.id != self.device:
            with array.device:  # CuPy copies only contiguous arrays between devices, and does not wait for them
                source = array if array.flags.c_contiguous else array.copy()
                self.xp.cuda.get_current_stream().synchronize()
            array = self.xp.asarray(source)
            self.xp.cuda.get_current_stream().synchronize()  # before the other device's pool reuses the source
        return self.xp.asarray(array)

    def asarray(self, array: Any, dtype: DTypeLike = np.float32) -> Array:
        """`array` as kernels take it: on the device and contiguous."""
        return self.xp.ascontiguousarray(self.upload(array), dtype=dtype)

    def constant(self, values: Any, dtype: DTypeLike = np.float32) -> Array:
        """A small read-only table, kept on the device for each stream that uses it."""
        table = np.ascontiguousarray(values, dtype)
        return self._table(table.tobytes(), table.dtype.str, table.shape, self.xp.cuda.get_current_stream().ptr)

    def _upload_table(self, content: bytes, dtype: str, shape: tuple[int, ...], _stream: int) -> Array:
        return self.xp.asarray(np.frombuffer(content, dtype).reshape(shape).copy())

    def run_sites(
        self, kernel: Kernel, shape: Sequence[int], arguments: Sequence[Any], constants: dict[str, int]
    ) -> None:
        """Run a kernel with one thread for each site."""
        assert kernel.routine is not None
        planes, nj, nk = as_grid(shape[-3:])
        ni = planes * math.prod(shape[:-3])
        columns = THREADS if nj == 1 else 32
        rows = THREADS // columns
        shift = min(ni.bit_length() - 1, 3)  # 2**shift planes run together
        function = self._function(kernel.routine, constants, (THREADS,), sites=True)
        values = self._values(kernel.routine, arguments)
        if kernel.stacks:  # how far each array moves on from one grid of the stack to the next
            arrays = (a for a, p in zip(arguments, kernel.routine.parameters, strict=True) if p.pointer)
            steps = (a.size // shape[0] if len(shape) == 4 and a is not None and a.ndim > 1 else 0 for a in arrays)
            values = (*values, np.int32(planes), *map(np.int64, steps))
        for i0, j0 in itertools.product(range(0, ni, _MOST_BLOCKS << shift), range(0, nj, _MOST_BLOCKS * rows)):
            grid = (
                -(-nk // columns) << shift,
                min(-(-(nj - j0) // rows), _MOST_BLOCKS),
                min(-(-(ni - i0) >> shift), _MOST_BLOCKS),
            )
            function(grid, (columns, rows), (*map(np.int32, (ni, nj, nk, i0, j0, shift)), *values))

    def launch(
        self, routine: Routine, blocks: int, block: tuple[int, ...], *arguments: Any, resident: int, **constants: int
    ) -> None:
        """Run a hand-made schedule in `blocks` blocks along x, with registers for `resident` on a multiprocessor."""
        bounds = (max(math.prod(block), THREADS), resident)
        self._function(routine, constants, bounds, sites=False)((blocks,), block, self._values(routine, arguments))

    def march_length(self, length: int, tiles: int, *, least: int, most: int) -> int:
        """How far each block goes along an axis of `length`, when `tiles` blocks cover the other axes.

        Long marches load the least twice, and short ones make enough blocks to keep every multiprocessor busy.
        """
        wanted = -(-_BLOCKS_EACH * self._multiprocessors // tiles)
        marches = max(min(wanted, length // least), -(-length // most))
        return -(-length // marches)

    @cached_property
    def _multiprocessors(self) -> int:
        return int(self.xp.cuda.runtime.getDeviceProperties(self.device)["multiProcessorCount"])

    def _values(self, routine: Routine, arguments: Sequence[Any]) -> tuple[Any, ...]:
        """The arguments with their exact widths: CuPy would pass a Python number as 64 bits."""
        return tuple(
            (np.uint64(0) if value is None else value) if parameter.pointer else _SCALARS[parameter.type](value)
            for parameter, value in routine.checked(arguments, self.xp.ndarray)
        )

    def _function(self, routine: Routine, constants: dict[str, int], bounds: tuple[int, ...], sites: bool) -> Any:
        key = (routine.file, routine.name, bounds, *constants.items())
        if key not in self._functions:
            code = device_source(routine, routine.variant(constants), bounds, sites=sites)
            module = self.xp.RawModule(code=code, options=OPTIONS)
            module.compile(log_stream=_NOTICE)
            self._functions[key] = module.get_function(f"gf_{routine.name}")
        return self._functions[key]


class _Notice:
    """Takes the compiler's log, which CuPy writes only when a module is not in its cache, and tells the user once."""

    given = False

    def write(self, _log: str) -> None:
        if not self.given:
            self.given = True
            print("gpufilt: compiling kernels for this GPU, once; CuPy keeps them in its cache", file=sys.stderr)


_NOTICE = _Notice()


def device_source(routine: Routine, variant: str, bounds: tuple[int, ...], *, sites: bool) -> str:
    """The whole text of a module whose kernel `gf_NAME` runs one variant of `routine`."""
    declarations = ", ".join(parameter.declaration for parameter in routine.parameters)
    names = ", ".join(parameter.name for parameter in routine.parameters)
    if sites:
        declarations = "int ni_, int nj_, int nk_, int i0_, int j0_, int shift_, " + declarations
        body = "gf::Site at_;\n    if (!gf::find_site(at_, ni_, nj_, nk_, i0_, j0_, shift_)) return;\n    "
        if routine.stacks:
            arrays = [parameter.name for parameter in routine.parameters if parameter.pointer]
            declarations += ", int planes_" + "".join(f", long long {name}_step_" for name in arrays)
            body += "const int grid_ = gf::enter_grid(at_, planes_);"
            body += "".join(f" {name} += grid_ * {name}_step_;" for name in arrays)
        body += f"{variant}(at_, {names});"
    else:
        body = f"{variant}({names});"
    # CuPy saves the text in the locale's encoding, which may lack the signs in comments.
    text = inlined("launch.cuh", routine.file, host=False).encode("ascii", "replace").decode()
    # Unless told that one block on a multiprocessor will do, the assembler may spill a few registers to fit one more.
    bounds = (bounds[0], 1) if "#define GF_PREFER_REGISTERS" in text else bounds
    return f"""{text}
extern "C" __global__ void __launch_bounds__({", ".join(map(str, bounds))}) gf_{routine.name}({declarations}) {{
    {body}
}}
"""
