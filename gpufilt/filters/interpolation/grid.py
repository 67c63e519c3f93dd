"""Users' arrays on the grid of the result: which traces are known, and the finer grid of `factor`."""

from __future__ import annotations

import math
import operator
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpufilt.engine import Input
from gpufilt.engine.gaps import holds_data
from gpufilt.engine.kinds import computed, is_labelled
from gpufilt.engine.labelled import Frame
from gpufilt.filters.interpolation.geometry import Indices, Mask
from gpufilt.filters.interpolation.survey import DERIVATIVES


def on_final_grid(inputs: Sequence[Input], arrays: Mapping[str, Any], factor: Any) -> dict[str, Any]:
    """The inputs with `known` filled in, and with (n - 1) * factor + 1 traces for n.

    Unknown traces are never read, so the new ones are repeats. What the engine will refuse is passed on as it is.
    """
    if arrays["data"] is None or (arrays["known"] is not None and isinstance(factor, int) and factor == 1):
        return dict(arrays)
    with warnings.catch_warnings():  # the engine will give those about the labels
        warnings.simplefilter("ignore")
        frame = Frame(arrays["data"])
    given = {declared.name: frame.source(declared, arrays[declared.name]) for declared in inputs}
    data = given["data"]
    if data.ndim < 2 or data.dtype.kind not in "biuf":
        return {**arrays, "known": True}
    coarse = _mask("known", holds_data(data) if given["known"] is None else given["known"], data.shape[:-1])
    factors = _factors(factor, data.shape)
    if max(factors) == 1:
        return {**arrays, "known": coarse}
    sides = [_sides(n, f) for n, f in zip(data.shape, factors, strict=False)]
    known = np.zeros([len(below) for below, _ in sides], bool)
    known[tuple(slice(None, None, f) for f in factors)] = coarse
    fine = {**given, "data": _repeated(data, factors), "known": known}
    if given["where"] is not None:  # new traces are wanted between traces that are known or wanted
        fine["where"] = coarse | _mask("where", given["where"], coarse.shape)
        for axis, (below, above) in enumerate(sides):
            fine["where"] = fine["where"].take(below, axis) & fine["where"].take(above, axis)
    for name, f in zip(DERIVATIVES, (f for n, f in zip(data.shape, factors, strict=False) if n > 1), strict=False):
        if given[name] is not None:
            if (shape := given[name].shape) != data.shape:
                raise ValueError(f"{name} must have the shape {data.shape} to go with the data, not {shape}")
            fine[name] = _repeated(given[name] / f, factors)
    if is_labelled(frame.data):
        for name in ("data", *(name for name in DERIVATIVES if fine[name] is not None)):
            fine[name] = _labelled(frame.data, fine[name], factors).transpose(*frame.given.dims)
    return fine


def _factors(factor: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    lateral = len(shape) - 1
    try:
        factors = tuple(map(operator.index, factor if np.ndim(factor) else [factor] * lateral))
    except TypeError:
        factors = (0,)
    if len(factors) != lateral or min(factors) < 1:
        raise ValueError(f"factor must be a whole number of 1 or more, or {lateral} of them, not {factor!r}")
    if math.prod((n - 1) * f + 1 for n, f in zip(shape, factors, strict=False)) >= 2**31:
        raise ValueError(f"factor {factor} would give more than 2**31 traces")
    return factors


def _mask(name: str, given: Any, shape: tuple[int, ...]) -> Mask:
    mask = computed(given)
    mask = np.asarray(mask.get() if hasattr(mask, "get") else mask)  # CuPy's way to the host
    if mask.dtype.kind not in "biu" or mask.shape not in (shape, ()):
        raise ValueError(f"{name} must be booleans of the input's shape {shape}, not {mask.dtype} {mask.shape}")
    return np.broadcast_to(mask != 0, shape)


def _sides(count: int, factor: int) -> tuple[Indices, Indices]:
    """For each fine trace, the coarse ones on either side."""
    fine = np.arange((count - 1) * factor + 1)
    return fine // factor, -(-fine // factor)


def _repeated(array: Any, factors: tuple[int, ...]) -> Any:
    for axis, f in enumerate(factors):
        if f > 1:
            array = array.repeat(f, axis=axis)[(slice(None),) * axis + (slice(1 - f),)]
    return array


def _labelled(original: Any, fine: Any, factors: tuple[int, ...]) -> Any:
    """`fine` with the labels of an xarray. Coordinates are interpolated, and dropped where they are not numbers."""
    finer = [(dim, f) for dim, f in zip(original.dims, factors, strict=False) if f > 1]
    coords = {}
    for name, coordinate in original.coords.items():
        values, dims = coordinate.values, coordinate.dims
        for axis, f in ((dims.index(dim), f) for dim, f in finer if dim in dims):
            if values.dtype.kind not in "iuf":
                break
            below, above = (values.astype(float).take(side, axis) for side in _sides(values.shape[axis], f))
            share = np.arange(below.shape[axis]) % f / f
            values = below + share.reshape(-1, *[1] * (values.ndim - 1 - axis)) * (above - below)
        else:
            coords[name] = (dims, values, coordinate.attrs)
    return type(original)(fine, coords=coords, dims=original.dims, name=original.name, attrs=original.attrs)
