"""Choosing a backend, and saying so when the choice is not the one that the user would expect."""

from __future__ import annotations

import functools
import importlib.util
import os
import sys
import warnings
from typing import Any

import numpy as np

from gpufilt.backends.base import Backend, BackendError, is_device_array
from gpufilt.backends.cpu import CpuBackend
from gpufilt.backends.cuda import CudaBackend, current_device
from gpufilt.backends.separable import separable

BACKEND_NAMES = ("cuda", "cpu", "numpy")


class BackendWarning(RuntimeWarning):
    """A slower backend runs because a faster one cannot."""


def get_backend(name: str | Backend | None = None, like: object = None) -> Backend:
    """The backend called `name` or by GPUFILT_BACKEND; without either, the fastest that works.

    `like` is the input: a CuPy array chooses `cuda`, on its own device. A backend that was asked for and cannot run
    raises BackendError.
    """
    if isinstance(name, Backend):
        return name
    origin = "backend"
    if name is None:
        name, origin = os.environ.get("GPUFILT_BACKEND", "").strip() or "auto", "GPUFILT_BACKEND"
    if name == "auto" and not is_device_array(like):
        return _fastest()
    if name not in (*BACKEND_NAMES, "auto"):
        raise ValueError(f"{origin} must be one of {', '.join(BACKEND_NAMES)} or auto, not {name!r}")
    try:
        return _NUMPY if name == "numpy" else _cpu() if name == "cpu" else _cuda(like)
    except BackendError as error:
        raise BackendError(f"the {'cpu' if name == 'cpu' else 'cuda'} backend cannot run: {error}") from error


def forget() -> None:
    """Drop what is known about this machine, so that the next choice looks again."""
    for cached in (_open_cpu, _open_cuda, _cupy_is_installed):
        cached.cache_clear()
    _warned.clear()


_NUMPY = Backend()
_warned: set[str] = set()


def _fastest() -> Backend:
    reasons = []
    if sys.modules.get("cupy") is not None or _cupy_is_installed():
        try:
            return _cuda(None)
        except BackendError as error:
            reasons.append(str(error))
    try:
        backend = _cpu()
    except BackendError as error:
        backend = _NUMPY
        reasons.append(str(error))
    if reasons and backend.name not in _warned:
        _warned.add(backend.name)
        slow = ", which is many times slower" if backend is _NUMPY else ""
        message = f"gpufilt is using its {backend.name} backend{slow}: {'. Also, '.join(reasons)}."
        warnings.warn(f"{message} GPUFILT_BACKEND={backend.name} silences this.", BackendWarning, stacklevel=3)
    return backend


@functools.cache
def _cupy_is_installed() -> bool:
    return importlib.util.find_spec("cupy") is not None


def _cpu() -> Backend:
    return _or_raise(_open_cpu())


def _cuda(like: Any) -> Backend:
    cupy, device = current_device()
    return _or_raise(_open_cuda(cupy, like.device.id if is_device_array(like) else device))


def _or_raise(opened: Backend | str) -> Backend:
    if isinstance(opened, str):
        raise BackendError(opened)
    return opened


@functools.cache
def _open_cpu() -> Backend | str:
    """The backend, or why it cannot run."""
    try:
        return CpuBackend()
    except BackendError as error:
        return str(error)


@functools.cache
def _open_cuda(cupy: Any, device: int) -> Backend | str:
    """The backend once it has agreed with the reference on a small volume, or why it cannot run."""
    backend = CudaBackend(cupy, device)
    volume = np.sin(np.arange(5 * 6 * 7, dtype=np.float32)).reshape(5, 6, 7)
    weights = [(0.25, 0.5, 0.25)] * 3
    try:
        with backend.activated():
            result = backend.to_host(separable(backend, backend.asarray(volume), weights))
    except Exception as error:  # CuPy has no common base for its compiler's, driver's and libraries' errors
        return f"a test kernel failed on GPU {device} ({type(error).__name__}: {error}); run `gpufilt doctor`"
    if not np.allclose(result, separable(_NUMPY, volume, weights), atol=1e-5):
        return f"a test kernel gave wrong values on GPU {device}; run `gpufilt doctor`"
    return backend
