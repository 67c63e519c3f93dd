"""What is installed, and which backends can run."""

from __future__ import annotations

import importlib.metadata
import os
import platform
import shutil
import warnings
from collections.abc import Iterator
from typing import Any

import gpufilt
from gpufilt.backends import Backend, BackendError, get_backend
from gpufilt.backends.threads import thread_count

_PACKAGES = ("numpy", "scipy", "pywavelets", "matplotlib", "dask", "distributed", "xarray", "zarr", "ziglang")


def installation() -> Iterator[tuple[str, str]]:
    """Rows of (subject, finding)."""
    yield "gpufilt", f"{gpufilt.__version__} on Python {platform.python_version()}, {platform.platform()}"
    versions = {(package.name or "").lower(): package.version for package in importlib.metadata.distributions()}
    cupys = sorted(name for name in versions if name == "cupy" or name.startswith("cupy-"))
    wanted = (*_PACKAGES, *(cupys or ["cupy"]))
    yield "packages", ", ".join(f"{name} {versions[name]}" for name in wanted if name in versions)
    if absent := [name for name in wanted if name not in versions]:
        yield "absent", ", ".join(absent)
    if len(cupys) > 1:
        yield "conflict", f"{' and '.join(cupys)} overwrite each other's files: uninstall them all, then install one"
    if not cupys and shutil.which("nvidia-smi"):
        yield "hint", "this machine has an NVIDIA driver; `nvidia-smi` shows which version of CUDA it supports"
    settings = sorted(name for name in os.environ if name.startswith(("GPUFILT_", "CUDA_VISIBLE_DEVICES")))
    if settings:
        yield "settings", " ".join(f"{name}={os.environ[name]}" for name in settings)


def backends() -> Iterator[tuple[str, str]]:
    """Rows of (backend, what it runs on or why it cannot)."""
    for name, describe in (("cuda", _describe_gpu), ("cpu", _describe_compiler)):
        try:
            yield name, f"works: {describe(get_backend(name))}"
        except BackendError as error:
            yield name, f"cannot run: {error.__cause__ or error}"
    yield "numpy", "works: the plain reference, and the slowest"


def chosen(name: str | None) -> tuple[Backend, str]:
    """The backend that filters would use, and why."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the rows of `backends` say the same
        backend = get_backend(name)
    if name is not None:
        return backend, "--backend asks for it"
    if os.environ.get("GPUFILT_BACKEND", "").strip() == backend.name:
        return backend, "GPUFILT_BACKEND asks for it"
    return backend, "it is the fastest that works"


def _describe_gpu(backend: Any) -> str:
    runtime = backend.xp.cuda.runtime
    device = runtime.getDeviceProperties(backend.device)
    with backend.activated():
        free, total = runtime.memGetInfo()

    def version(number: int) -> str:
        return f"{number // 1000}.{number % 1000 // 10}"

    return (
        f"{device['name'].decode(errors='replace')} (GPU {backend.device} of {runtime.getDeviceCount()}),"
        f" compute capability {device['major']}.{device['minor']}, {free / 2**30:.1f} of {total / 2**30:.1f} GiB free,"
        f" driver for CUDA {version(runtime.driverGetVersion())}, runtime {version(runtime.runtimeGetVersion())}"
    )


def _describe_compiler(backend: Any) -> str:
    threads = thread_count()
    return f"{backend.compiler.command[0]}, {backend.lanes} samples a vector, {threads} thread{'s' * (threads > 1)}"
