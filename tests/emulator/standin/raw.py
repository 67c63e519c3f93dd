"""`cupy.RawModule` and `cupy.RawKernel`, which launch into the emulator."""

import functools
import re

from ..build import CompileError
from ..kernel import DevicePointer, Kernel
from .array import ndarray, unwrap
from .device import DEVICE, Launch
from .runtime import CUDADriverError, get_current_stream


class CompileException(Exception):
    pass


@functools.cache
def _kernel(code, name, options):
    try:
        kernel = Kernel(code, name, options)
    except CompileError as error:
        raise CompileException(str(error)) from None
    if not kernel.exported:
        raise CUDADriverError(f'CUDA_ERROR_NOT_FOUND: named symbol not found; is {name} extern "C"?')
    return kernel


class RawKernel:
    # Only the device's compiler knows these; tests/gpu asks NVRTC.
    num_regs = 0
    local_size_bytes = 0

    def __init__(self, code, name, options=()):
        if not isinstance(options, tuple):
            raise TypeError(f"Argument 'options' has incorrect type (expected tuple, got {type(options).__name__})")
        code.encode("ascii")  # CuPy saves the text in the locale's encoding
        self.code, self.name, self.options = code, name, options
        self.max_dynamic_shared_size_bytes = None

    def __call__(self, grid, block, args, *, shared_mem=0):
        if not isinstance(args, tuple):
            raise TypeError(f"Argument 'args' has incorrect type (expected tuple, got {type(args).__name__})")
        arguments = [DevicePointer(unwrap(value)) if isinstance(value, ndarray) else value for value in args]
        order = DEVICE.order
        if order == "alternate":
            order = ("backwards", "forwards")[len(DEVICE.launches) % 2]
        kernel = self._built()
        kernel.max_dynamic_shared_bytes = self.max_dynamic_shared_size_bytes
        count = DEVICE.count_traffic
        traffic = kernel.launch(grid, block, arguments, shared_mem, order=order, count=count, find=DEVICE.find)
        shared = kernel.static_shared_bytes + shared_mem
        where = DEVICE.current.device, get_current_stream()
        DEVICE.launches.append(Launch(self.name, self.code, self.options, grid, block, shared, *where, traffic))

    def compile(self, log_stream=None):
        self._built()

    @property
    def shared_size_bytes(self):
        return self._built().static_shared_bytes

    @property
    def max_threads_per_block(self):
        return self._built().max_threads

    @property
    def attributes(self):
        names = ("num_regs", "local_size_bytes", "shared_size_bytes", "max_threads_per_block")
        return {name: getattr(self, name) for name in names}

    def _built(self):
        return _kernel(self.code, self.name, self.options)


class RawModule:
    def __init__(self, *, code, options=()):
        self.code, self.options = code, options

    def compile(self, log_stream=None):
        """NVRTC's log is written only if the module is not in CuPy's cache."""
        if log_stream is not None and self.code not in DEVICE.cached_modules:
            log_stream.write("")
        DEVICE.cached_modules.add(self.code)

    def get_function(self, name):
        if not re.fullmatch(r"\w+", name):
            raise CUDADriverError("CUDA_ERROR_NOT_FOUND: named symbol not found")
        kernel = RawKernel(self.code, name, self.options)
        kernel.compile()
        return kernel
