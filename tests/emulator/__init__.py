"""A CUDA device without a GPU: kernels built for the host, behind a strict stand-in for CuPy."""

from .build import CompileError, unavailable
from .kernel import DevicePointer, Kernel, KernelError
from .standin import installed

__all__ = ["CompileError", "DevicePointer", "Kernel", "KernelError", "installed", "unavailable"]
