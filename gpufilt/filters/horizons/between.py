"""Any filter, applied between two horizons alone."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, is_device_array
from gpufilt.engine import Block, Box, Estimate, Input, Method, Needs, Numbers, Output, Samples
from gpufilt.engine.kinds import as_source, is_labelled, is_lazy, is_volume
from gpufilt.filters.horizons.surface import Horizon, checked_interval


def between_horizons(filter: Callable[..., Any], data: Any, top: Any, base: Any, /, **options: Any) -> Any:
    """Apply a filter to the samples between two horizons alone.

    All other samples count as missing, so they neither leak into the interval nor enter the filter's estimate. A
    filter of amplitudes or attributes returns them unchanged. One that makes a new attribute, such as `coherence`,
    gives there what it gives at any missing sample.

    Parameters
    ----------
    filter : function
        A filter of this library, such as `gpufilt.kuwahara`.
    data : array or Volume
        (trace, time) or (inline, crossline, time).
    top, base : arrays or numbers
        Sample indices for each trace, as from `read_horizon`, or times such as "1600 ms". The samples nearest to them
        are included. Traces with a null or crossed pick are left out.
    **options
        For the filter.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> data = np.random.default_rng(0).standard_normal((40, 60)).astype("float32")
    >>> filtered = gf.between_horizons(gf.eced, data, 20, 40, time=2)
    >>> np.array_equal(filtered[:, :20], data[:, :20])
    True
    """
    kind: type[Method] | None = getattr(filter, "method", None)
    if kind is None:
        name = getattr(filter, "__name__", type(filter).__name__)
        raise ValueError(f"between_horizons takes a filter, such as gpufilt.kuwahara, and then the data; not {name}")
    _check_confinable(kind)
    if getattr(data, "prestack", False):
        raise ValueError("between_horizons needs stacked data, and these are gathers")
    source = as_source("data", data)
    first, last = (
        end[..., None].astype(np.float32)
        for end in checked_interval(top, base, data if is_volume(data) or is_labelled(data) else source)
    )
    time: Any = np.arange(source.shape[-1], dtype=np.float32)
    xp: Any = np
    if is_lazy(source):
        import dask.array

        xp = dask.array
        first, last = (xp.from_array(end, (*source.chunks[:-1], 1)) for end in (first, last))
        time = xp.from_array(time, source.chunks[-1:])
    elif is_device_array(source):
        import cupy

        xp = cupy
        first, last, time = (xp.asarray(part) for part in (first, last, time))

    def like_data(array: Any) -> Any:
        if is_volume(data):
            return data._holding(array)
        return data.copy(data=array) if is_labelled(data) else array

    inside = (time >= first) & (time <= last)
    result = noted(filter(like_data(xp.where(inside, source, np.float32(np.nan))), **options))
    if isinstance(result, tuple) or not _keeps_input(kind().outputs()[0]):
        return result
    merged = xp.where(inside, as_source("result", result), source.astype(np.float32))
    return result._holding(merged) if is_volume(result) else like_data(merged)


def noted(result: Any) -> Any:
    """A filter's volumes, with a history that says that it was confined. Arrays stay as they are."""
    if isinstance(result, tuple):
        return type(result)(*map(noted, result)) if hasattr(result, "_fields") else type(result)(map(noted, result))
    if not is_volume(result):
        return result
    return dataclasses.replace(result, history=(*result.history[:-1], {**result.history[-1], "between": True}))


def _keeps_input(output: Output) -> bool:
    return output.missing == "input" and output.like is None


def _check_confinable(kind: type[Method]) -> None:
    if kind.mask != "live":
        raise ValueError(f"{kind.name} fills whole traces, and cannot be confined between horizons")


def confined(method: Method, sources: dict[str, Any], top: Any, base: Any) -> tuple[Method, dict[str, Any]]:
    """A method and sources that do what `between_horizons` does, tile by tile."""
    _check_confinable(type(method))
    name = method.inputs[0].name
    data = sources[name]
    interval = _Interval(data, *checked_interval(top, base, data))
    if not _keeps_input(method.outputs()[0]):
        return method, {**sources, name: interval}
    return _Restoring(inner=method), {**sources, name: interval, _WHOLE.name: data}


@dataclass(frozen=True, eq=False)
class _Interval:
    """A source with NaN above `first` and below `last`."""

    source: Any
    first: Horizon
    last: Horizon
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape)

    @property
    def fingerprint(self) -> str:
        return f"{self.source.fingerprint} {hashlib.sha256(np.stack([self.first, self.last]).data).hexdigest()[:32]}"

    def __getitem__(self, box: Box) -> NDArray[np.float32]:
        time, traces = np.arange(self.shape[-1])[box[-1]], (*box[:-1], None)
        return np.where(
            (time >= self.first[traces]) & (time <= self.last[traces]), self.source[box], np.float32(np.nan)
        )


_WHOLE = Input("unconfined", unit=None, keep_nan=True)


@dataclass(frozen=True, kw_only=True)
class _Restoring(Method):
    """Another method, whose first result takes the unconfined data wherever its own input was missing."""

    inner: Method

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.inner.name)
        object.__setattr__(self, "inputs", (*self.inner.inputs, _WHOLE))

    def declared(self) -> dict[str, Any]:  # type: ignore[override]
        return self.inner.declared()

    def recorded_options(self) -> dict[str, Any]:
        return self.inner.recorded_options()

    def options(self) -> dict[str, Any]:
        return self.inner.options()

    def on_axes(self, kept: Sequence[int], ndim: int) -> Method:
        return _Restoring(inner=self.inner.on_axes(kept, ndim))

    def remark(self, estimate: Callable[[], Estimate], volume: Any) -> str:
        return self.inner.remark(estimate, volume)

    def outputs(self) -> tuple[Output, ...]:
        first, *others = self.inner.outputs()
        return (dataclasses.replace(first, kept_from=_WHOLE.name), *others)

    def settle(self, samples: Samples) -> Numbers:
        return self.inner.settle(samples)

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        needs = self.inner.needs(numbers, ndim)
        return dataclasses.replace(needs, memory=needs.memory + 3)

    def apply(self, block: Block, numbers: Numbers) -> Array | tuple[Array, ...]:
        return self.inner.apply(block, numbers)
