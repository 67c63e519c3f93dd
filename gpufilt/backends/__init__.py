"""The three engines that run kernels (cuda, cpu, numpy), behind one small protocol. Not public."""

from gpufilt.backends.base import Array, Backend, BackendError, is_device_array
from gpufilt.backends.choice import BACKEND_NAMES, BackendWarning, get_backend
from gpufilt.backends.kernel import KERNELS, Kernel, kernel
from gpufilt.backends.reduce import all_of, any_of, count_of, dot, first_of, sum_of
from gpufilt.backends.separable import separable
from gpufilt.backends.sources import Routine

__all__ = [
    "BACKEND_NAMES",
    "KERNELS",
    "Array",
    "Backend",
    "BackendError",
    "BackendWarning",
    "Kernel",
    "Routine",
    "all_of",
    "any_of",
    "count_of",
    "dot",
    "first_of",
    "get_backend",
    "is_device_array",
    "kernel",
    "separable",
    "sum_of",
]
