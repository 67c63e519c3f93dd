"""A strict stand-in for `cupy` and `cupyx`.

Array functions are NumPy's and SciPy's, offered only under the names and signatures that the real
CuPy has (api.txt). The rest is written out here, and tests/gpu compares it with the real CuPy.
"""

import contextlib
import functools
import importlib
import importlib.machinery
import re
import sys
import types

import numpy as np

from . import api, raw, runtime
from .array import call, ndarray, ufunc, unwrap, wrap
from .device import DEVICE, OutOfMemoryError

# These answer on the host in CuPy too.
_HOST_FUNCTIONS = {
    *("broadcast_shapes", "result_type", "can_cast", "promote_types", "issubdtype", "isscalar", "shape"),
    *("ndim", "size", "iscomplexobj", "isrealobj", "next_fast_len", "may_share_memory", "shares_memory"),
}


def array(obj, dtype=None, copy=True, order="K", *, ndmin=0, blocking=False):
    if isinstance(obj, ndarray):
        elsewhere = obj._device != DEVICE.current.device
        if elsewhere and order in "KA" and not (obj.flags.c_contiguous or obj.flags.f_contiguous):
            raise NotImplementedError("CuPy cannot copy non-contiguous array between devices.")
        moved = copy or elsewhere
        host = (np.array if moved else np.asarray)(obj._host, dtype, order=order)
        if host is obj._host and host.ndim >= ndmin:
            return obj
        DEVICE.operations.append("copy")
    else:
        on_device = isinstance(obj, list | tuple) and any(isinstance(item, ndarray) for item in obj)
        host = np.array(unwrap(obj) if on_device else obj, dtype, order=order)
        host = host.astype(host.dtype.newbyteorder("="), copy=False)
        if not on_device:
            DEVICE.upload(obj if isinstance(obj, np.ndarray) and obj.dtype == host.dtype else host)
    return wrap(host.reshape((1,) * (ndmin - host.ndim) + host.shape))


def asarray(a, dtype=None, order=None, *, blocking=False):
    return array(a, dtype, False, order or "K")


def asnumpy(a, stream=None, order="C", out=None, *, blocking=True):
    return a.get(stream, order, out) if isinstance(a, ndarray) else np.asarray(a, order=order)


def empty(shape, dtype=float, order="C"):
    return ndarray(shape, dtype, order=order)


def empty_like(prototype, dtype=None, order="K", subok=None, shape=None):
    like = unwrap(prototype)
    fortran = order == "F" or (order in "KA" and like.flags.f_contiguous and not like.flags.c_contiguous)
    return empty(like.shape if shape is None else shape, dtype or like.dtype, "F" if fortran else "C")


def get_array_module(*args):
    return modules()["cupy"] if any(isinstance(value, ndarray) for value in args) else np


def get_default_memory_pool():
    return runtime.MemoryPool()


def get_default_pinned_memory_pool():
    return runtime.PinnedMemoryPool()


def _from(module, *names):
    return {name: getattr(module, name) for name in names}


WRITTEN_OUT = {
    "cupy": {
        "__version__": api.LISTING.read_text().split(maxsplit=3)[2],
        **_from(sys.modules[__name__], "ndarray", "array", "asarray", "asnumpy", "empty", "empty_like"),
        **_from(sys.modules[__name__], "get_array_module", "get_default_memory_pool", "get_default_pinned_memory_pool"),
        **_from(raw, "RawKernel", "RawModule"),
        "asanyarray": asarray,
        "is_available": runtime.is_available,
    },
    "cupy.cuda": {
        **_from(runtime, "Device", "Event", "Stream", "MemoryPool", "PinnedMemoryPool", "alloc_pinned_memory"),
        **_from(runtime, "get_current_stream", "get_elapsed_time", "is_available", "set_allocator"),
    },
    "cupy.cuda.compiler": _from(raw, "CompileException"),
    "cupy.cuda.driver": _from(runtime, "CUDADriverError"),
    "cupy.cuda.memory": {"OutOfMemoryError": OutOfMemoryError},
    "cupy.cuda.runtime": {
        **_from(runtime, "CUDARuntimeError", "getDevice", "setDevice", "getDeviceCount", "getDeviceProperties"),
        **_from(runtime, "memGetInfo", "deviceSynchronize", "runtimeGetVersion", "driverGetVersion"),
        "is_hip": False,
    },
    "cupy.fft.config": {"get_plan_cache": lambda: DEVICE.fft_plans},
    "cupy.lib": {},
    "cupyx": _from(runtime, "empty_pinned", "zeros_pinned"),
    "cupyx.scipy": {},
}


def _only_hermitian(inverse):
    """cuFFT's result is undefined for a spectrum that no real array has, where NumPy's drops the part at fault."""

    def checked(spectrum, *args, overwrite_x=False, **kwargs):
        result = inverse(spectrum, *args, **kwargs)
        forward = getattr(sys.modules[inverse.__module__], inverse.__name__[1:])
        again = forward(result, *args, **kwargs)
        if again.shape == spectrum.shape and np.linalg.norm(again - spectrum) > 1e-4 * np.linalg.norm(spectrum):
            raise ValueError(f"{inverse.__name__}: cuFFT needs a Hermitian spectrum")
        if overwrite_x:
            spectrum[...] = np.nan
        return result

    return checked


def _planned(transform):
    """A plan takes a work area from CuPy's pool. cuFFT allocates outside it too, and its failure is no MemoryError."""

    def planned(array, *args, **kwargs):
        if array.nbytes > DEVICE.fft_memory:
            raise runtime.CuFFTError(2)
        DEVICE.fft_plans._use((transform.__name__, array.shape), array.nbytes)
        return transform(array, *args, **kwargs)

    return planned


def _borrow(module, name):
    """CuPy's `module.name`, from NumPy or SciPy."""
    full = f"{module}.{name}"
    if full not in api.listing():
        raise AttributeError(f"module '{module}' has no attribute '{name}', in CuPy or in its stand-in")
    value = getattr(importlib.import_module(api.NAMESPACES[module]), name)
    if isinstance(value, np.ufunc) and value.signature is None:
        return ufunc(value)
    if isinstance(value, type) or not callable(value):
        return value
    if name in ("irfft", "irfft2", "irfftn"):
        value = _only_hermitian(value)
    if re.fullmatch("i?[rh]?fft[2n]?", name):
        value = _planned(value)
    if name in _HOST_FUNCTIONS:
        return lambda *args, **kwargs: value(*(getattr(a, "_host", a) for a in args), **kwargs)
    return lambda *args, **kwargs: call(full, value, args, kwargs)


@functools.cache
def modules():
    """{name: module} for `sys.modules`; always the same objects, since the product keeps them."""
    made = {}
    for name in sorted({*WRITTEN_OUT, *api.NAMESPACES}):
        module = made[name] = types.ModuleType(name)
        module.__path__ = []
        module.__spec__ = importlib.machinery.ModuleSpec(name, None, is_package=True)
        module.__getattr__ = functools.cache(functools.partial(_borrow, name))
        vars(module).update(WRITTEN_OUT.get(name, {}))
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(made[parent], child, module)
    return made


@contextlib.contextmanager
def installed():
    """Make `import cupy` give the stand-in, and yield the `EmulatedDevice` behind it."""
    hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] in ("cupy", "cupyx")}
    sys.modules.update(modules())
    DEVICE.restore()
    try:
        yield DEVICE
    finally:
        for name in modules():
            sys.modules.pop(name, None)
        sys.modules.update(hidden)


ndarray.__module__ = "cupy"
