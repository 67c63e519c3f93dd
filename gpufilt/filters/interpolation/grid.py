"""Users' arrays on the grid of the result: which traces are known, and the finer grid of `factor`."""

from __future__ import annotations

import math
import operator
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpufilt.engine import Box, Input, Number, per_axis
from gpufilt.engine.gaps import holds_data
from gpufilt.engine.kinds import as_source, computed, is_labelled, is_volume
from gpufilt.engine.labelled import Frame, geometry_of
from gpufilt.engine.sources import Stack
from gpufilt.filters.interpolation.geometry import Indices, Mask, wide_holes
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
    if given["where"] is not None:
        fine["where"] = _wanted(coarse | _mask("where", given["where"], coarse.shape), factors)
    for name, f in zip(DERIVATIVES, (f for n, f in zip(data.shape, factors, strict=False) if n > 1), strict=False):
        if given[name] is not None:
            if (shape := given[name].shape) != data.shape:
                raise ValueError(f"{name} must have the shape {data.shape} to go with the data, not {shape}")
            fine[name] = _repeated(given[name] / f, factors)
    if is_labelled(frame.data):
        for name in ("data", *(name for name in DERIVATIVES if fine[name] is not None)):
            fine[name] = _labelled(frame.data, fine[name], factors).transpose(*frame.given.dims)
    return fine


def without_wide_holes(arrays: dict[str, Any], width: Any) -> dict[str, Any]:
    """The inputs on the final grid, with the holes that are wider than `width` traces left out of `where`."""
    shape = np.shape(Frame(arrays["data"]).data)[:-1]
    known, where = (_mask(n, True if arrays[n] is None else arrays[n], shape) for n in ("known", "where"))
    width = Number("width", least=1, whole=True).resolve("max_gap", width, geometry_of(arrays["data"]))
    return {**arrays, "where": where & ~wide_holes(known, width)}


def on_refined_volume(sources: Mapping[str, Any], factor: Any, max_gap: int | None) -> dict[str, Any]:
    """The inputs of a call on a volume, on a grid that is `factor` times as fine and has no holes in its outline."""
    volume = sources["data"]
    if "known" in sources:
        volume = volume._with_live(_mask("known", sources["known"], volume.shape[:-1]))
    if (count := int(volume.live.sum())) < 2:
        raise ValueError(f"{volume.geometry.owner}: interpolation needs at least two live traces, not {count}")
    fine = volume.refined(factor)
    factors = tuple((n - 1) // (m - 1) if m > 1 else 1 for n, m in zip(fine.shape[:-1], volume.shape, strict=False))
    if "where" in sources:
        fine = fine.filled(_wanted(volume.live | _mask("where", sources["where"], volume.shape[:-1]), factors))
    if max_gap is not None:
        parts = fine.live if volume.prestack else [fine.live]
        fine = fine.filled(fine.present & ~np.reshape([wide_holes(part, max_gap) for part in parts], fine.live.shape))
    arranged = {"data": fine, "known": fine.live, "where": fine.present}
    lateral = [axis for axis in range(volume.prestack, volume.ndim - 1) if volume.shape[axis] > 1]
    for place, name in enumerate(DERIVATIVES):
        if (derivative := sources.get(name)) is None:
            continue
        if place >= len(lateral):
            raise ValueError(f"{volume.geometry.owner} has one lateral axis; give its derivative with --derivative")
        if not is_volume(derivative):
            derivative = volume._holding(as_source(name, derivative))
        elif absent := int((volume.live & ~derivative.present).sum()):
            owners = derivative.geometry.owner, volume.geometry.owner
            raise ValueError(f"{owners[0]} lacks {absent} of the traces that are live in {owners[1]}")
        arranged[name] = _Scaled((derivative.refined(factor),), 1 / factors[lateral[place]])
    return arranged


@dataclass(frozen=True)
class _Scaled(Stack):
    """One volume times a number: a change per trace of the input becomes one per trace of the finer grid."""

    scale: float

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.parts[0].shape)

    def __getitem__(self, key: Box) -> np.ndarray:
        return self.parts[0][key] * np.float32(self.scale)


def checked_factor(name: str, value: Any) -> int | tuple[int, ...]:
    """One whole number of 1 or more, or several."""
    try:
        factors = tuple(map(operator.index, value if np.ndim(value) else [value]))
    except TypeError:
        factors = (0,)
    if min(factors, default=0) < 1:
        raise ValueError(f"{name} must be a whole number of 1 or more, or one for each lateral axis, not {value!r}")
    return factors if np.ndim(value) else factors[0]


def _wanted(coarse: Mask, factors: tuple[int, ...]) -> Mask:
    """The traces of the finer grid that lie between two that are wanted."""
    for axis, factor in enumerate(factors):
        below, above = _sides(coarse.shape[axis], factor)
        coarse = coarse.take(below, axis) & coarse.take(above, axis)
    return coarse


def _factors(factor: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    lateral = len(shape) - 1
    factor = checked_factor("factor", factor)
    if len(factors := per_axis(factor, lateral)) != lateral:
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
