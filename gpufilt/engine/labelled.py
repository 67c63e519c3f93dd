"""xarray inputs, which are matched and ordered by their labels, and the labels of the results."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from gpufilt.dimensions import GATHERS, LINE_NUMBERS, usual_name, vertical_last
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.kinds import as_source, is_labelled, is_volume
from gpufilt.engine.method import Method
from gpufilt.engine.options import PerAxis
from gpufilt.engine.ports import Input, Output
from gpufilt.engine.sources import Stack
from gpufilt.geometry import Geometry, Quantity

_OF_THE_QUANTITY = ("units", "unitsV1", "long_name", "standard_name", "statsV1")  # attributes, of CF and of MDIO


class Frame:
    """The caller's data, and the order of axes in which the filter sees it: that has time last."""

    def __init__(self, data: Any) -> None:
        self.given = self.data = data
        self.order: tuple[int, ...] | None = None  # if it is not the caller's
        if is_labelled(data):
            if data.ndim == 3 and GATHERS in data.attrs:
                raise ValueError(
                    "this xarray holds gathers, which must be filtered one by one;"
                    " pass their volume, or gpufilt.Volume.from_array(data, gathers=True)"
                )
            self.data = _vertical_last(data)
            self.order = None if self.data.dims == data.dims else vertical_last(data.dims)
            _warn_of_uneven_steps(self.data)

    def method(self, method: Method, estimate: Estimate | None) -> Method:
        """With its options for each axis in the filter's order, as those that come from an estimate are already."""
        changes = {}
        for name, option in method.declared().items():
            value, settled = getattr(method, name), estimate.options.get(name) if estimate else None
            every_axis = isinstance(option, PerAxis) and option.axes == "all"
            if self.order and every_axis and np.shape(value) == (len(self.order),) and list(value) != settled:
                changes[name] = tuple(value[axis] for axis in self.order)
        return method.changed(**changes)

    def source(self, declared: Input, array: Any) -> Any:
        """An input in the filter's order. One without labels is taken to lie as the data do."""
        if isinstance(array, Stack) or (is_volume(array) and not self.order):  # read box by box
            return array
        if array is self.given:
            return as_source(declared.name, self.data)
        parts = array if isinstance(array, list | tuple) else [array]
        if labelled := any(map(is_labelled, parts)):
            parts = [self._aligned(declared, part) if is_labelled(part) else part for part in parts]
            array = parts if isinstance(array, list | tuple) else parts[0]
        source = as_source(declared.name, array)
        if source is None or labelled or not self.order or (extra := source.ndim - len(self.order)) < 0:
            return source
        return source.transpose((*range(extra), *(extra + axis for axis in self.order)))

    def labelled(self, output: Output, result: Any) -> Any:
        """A result that is like `self.data`, in the caller's order, and named for what it holds."""
        if not is_labelled(result):
            return result
        if self.order:
            result = result[_components(np.argsort(self.order).tolist())] if output.layout == "tensor" else result
            result = result.transpose(..., *self.given.dims)
        if output.power != 1 or output.holds:
            result.name = output.name
            result.attrs = {key: value for key, value in result.attrs.items() if key not in _OF_THE_QUANTITY}
            result.attrs |= {"units": output.unit} if output.unit else {}
        return result

    def _aligned(self, declared: Input, array: Any) -> Any:
        if not is_labelled(self.data):
            return _vertical_last(array)
        name, places = declared.name, self.data.dims[: array.ndim]
        theirs = {usual_name(dimension): dimension for dimension in array.dims}
        shared = {ours: theirs[usual_name(ours)] for ours in self.given.dims if usual_name(ours) in theirs}
        if not shared.keys() <= set(places):
            raise ValueError(f"the dimensions of {name}, {array.dims}, do not go with the data's, {self.given.dims}")
        # Slopes follow the order and the direction of the axes that they were made on, and no label says which.
        fixed = self.data.dims[:-1] if declared.layout == "lateral" else ()
        wanted = [dimension for ours, dimension in shared.items() if ours in fixed]
        turned = wanted != [dimension for dimension in array.dims if dimension in wanted]
        for ours, dimension in shared.items():
            if ours in self.data.coords and dimension in array.coords:
                before, array = array, _at_labels(name, array, dimension, self.data[ours].values)
                turned |= bool(fixed) and array is not before
        if turned:
            raise ValueError(f"{name} must have the data's dimensions in the same order and direction")
        # Dimensions with other names keep their order, in the places that are left.
        others = [dimension for dimension in _vertical_last(array).dims if dimension not in shared.values()]
        return array.transpose(..., *reversed([shared.get(ours) or others.pop() for ours in reversed(places)]))


def geometry_of(data: Any) -> Geometry:
    """What the data say about their grid: nothing, unless they are a volume or an xarray with units."""
    if is_volume(data):
        return data.geometry
    if not is_labelled(data) or data.ndim < 2:
        return Geometry(len(getattr(data if hasattr(data, "shape") else as_source("data", data), "shape", ())))
    data = _vertical_last(data)
    bins = [_bin(data, dimension) for dimension in data.dims[:-1]]
    start, step, unit = _steps(data, data.dims[-1])
    return Geometry(data.ndim, tuple(bins) if all(bins) else None, start, step or None, unit, owner="the xarray")


def _steps(data: Any, dimension: Any) -> tuple[float, float, str]:
    """The start and the step of a coordinate, in milliseconds or metres; zeros if it has no such unit."""
    labels = data[dimension]
    values, one = labels.values, Quantity.parse(f"1 {labels.attrs.get('units', '')}")
    if values.dtype.kind == "m":
        values, one = values / np.timedelta64(1, "ms"), Quantity(1, "ms")
    if one is None or one.unit not in ("m", "ms") or values.dtype.kind not in "iuf" or len(values) < 2:
        return 0, 0, ""
    return (
        float(values[0]) * one.value,
        (float(values[-1]) - float(values[0])) / (len(values) - 1) * one.value,
        one.unit,
    )


def _bin(data: Any, dimension: Any) -> float:
    """The metres from trace to trace along a dimension, by its own coordinate or those on the map; or 0."""
    _, step, unit = _steps(data, dimension)
    points = [data.coords.get(name) for name in ("cdp_x", "cdp_y")]
    if unit == "m" or data.sizes[dimension] < 2 or any(p is None or dimension not in p.dims for p in points):
        return abs(step) if unit == "m" else 0
    one = Quantity.parse(f"1 {points[0].attrs.get('units') or 'm'}")
    length = np.hypot(*(p.diff(dimension).values for p in points))
    return float(np.median(length[length > 0])) * one.value if one and (length > 0).any() else 0


def _vertical_last(array: Any) -> Any:
    return array.transpose(*(array.dims[axis] for axis in vertical_last(array.dims)))


def _at_labels(name: str, array: Any, dimension: Any, wanted: np.ndarray) -> Any:
    """`array` with the `wanted` labels along a dimension, which it must have in some order."""
    found = array[dimension].values
    if found.shape == wanted.shape:
        if _same(found, wanted):
            return array
        row = np.argsort(found, kind="stable")[np.argsort(np.argsort(wanted, kind="stable"))]
        if _same(found[row], wanted):
            return array.isel({dimension: row})
    raise ValueError(
        f"{name} and the data differ in their coordinate {dimension}; select the same positions of both,"
        f" or pass the .data of {name} to match them sample by sample"
    )


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    if a.dtype.kind in "iuf" and b.dtype.kind in "iuf":  # to within a hundredth of a step
        return bool(np.allclose(a, b, rtol=0, atol=0.01 * float(np.ptp(b.astype(float))) / len(b), equal_nan=True))
    return a.dtype.kind == b.dtype.kind and np.array_equal(a, b)


def _components(order: Sequence[int]) -> list[int]:
    """For each component of a tensor whose axes are taken in `order`, its place before that."""
    pairs = list(combinations_with_replacement(range(len(order)), 2))
    return [pairs.index((min(order[a], order[b]), max(order[a], order[b]))) for a, b in pairs]


def _warn_of_uneven_steps(data: Any) -> None:
    for dimension in data.dims:
        if dimension in data.coords and (usual_name(dimension) in LINE_NUMBERS or dimension == data.dims[-1]):
            values = data[dimension].values
            steps = np.diff(values.astype(float)) if values.dtype.kind in "iufm" else np.zeros(0)
            if steps.size and np.ptp(steps) > 0.1 * np.abs(steps).min():
                warnings.warn(
                    f"the coordinate {dimension} is not evenly stepped, and its samples are filtered as if it were;"
                    " sort it, and .reindex it to an even grid, which leaves the gaps missing",
                    stacklevel=6,
                )
