"""The kinds of array that users pass (NumPy, CuPy, xarray, Dask, volumes), recognised without importing them."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from gpufilt.backends import Array, Backend, is_device_array
from gpufilt.dimensions import check_vertical_last


def _is(array: object, module: str, name: str) -> bool:
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(array, kind)


def is_labelled(array: object) -> bool:
    """Whether this is an xarray DataArray."""
    return _is(array, "xarray", "DataArray")


def is_volume(array: object) -> bool:
    """Whether this is a `gpufilt.Volume`."""
    return _is(array, "gpufilt.io.volume", "Volume")


def is_lazy(array: object) -> bool:
    """Whether this is a Dask array."""
    return _is(array, "dask.array", "Array")


def computed(array: Any) -> Any:
    """`array`, or its values if it is a Dask array."""
    return array.compute() if is_lazy(array) else array


def as_source(name: str, array: Any, *, any_order: bool = False) -> Any:
    """A NumPy, CuPy or Dask array from whatever the user passed. Masked samples become NaN.

    An xarray must have its time last, unless the caller works sample by sample and takes `any_order`.
    """
    if is_volume(array):
        return array.data
    if is_labelled(array):
        if not any_order:
            check_vertical_last(name, array)
        array = array.data
    if is_lazy(array) and hasattr(array, "expr"):
        raise ValueError(
            f"{name} is one of Dask's array expressions, which cannot yet be built from tiles;"
            " set array.query-planning to False in Dask's configuration before dask.array is imported"
        )
    if array is None or is_lazy(array) or is_device_array(array):
        return array
    if _is(array, "numpy.ma", "MaskedArray") and array.dtype.kind in "iuf":
        return array.astype(np.result_type(array.dtype, np.float32)).filled(np.nan)
    if isinstance(array, list | tuple) and array and not np.isscalar(array[0]):
        parts = [as_source(name, part) for part in array]
        if len({np.shape(part) for part in parts}) > 1:
            raise ValueError(f"the parts of {name} differ in shape: {', '.join(str(np.shape(p)) for p in parts[:4])}")
        if is_device_array(parts[0]):
            return sys.modules["cupy"].stack(parts)
        return np.stack(parts)
    if isinstance(array, str) or hasattr(array, "__fspath__"):
        raise ValueError(f"{name} must be an array, not a path; read the file with gpufilt.read(path)")
    if type(array).__module__.startswith("gpufilt."):
        raise ValueError(
            f"{name} must be an array, not a {type(array).__name__}; pass one of its arrays, such as .data"
        )
    return np.asarray(array)


def like(original: Any, backend: Backend, result: Array, leading: tuple[str, ...] = ("component",)) -> Any:
    """`result` as the kind of array that `original` is. Axes before the original's get the names in `leading`."""
    inner = original.data if is_labelled(original) else original
    if is_device_array(inner):
        with inner.device:
            result = sys.modules["cupy"].asarray(result)
    elif not is_lazy(result):
        result = backend.to_host(result)
    if not is_labelled(original):
        return result
    dims = (*leading[: result.ndim - original.ndim], *original.dims)
    return type(original)(result, coords=original.coords, dims=dims, name=original.name, attrs=dict(original.attrs))
