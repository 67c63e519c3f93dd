"""A block of data as filters get it: on the device, float32, scaled, with its missing samples known."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from gpufilt.backends import Array, Backend, all_of, any_of
from gpufilt.engine.loud import loud_samples, without
from gpufilt.engine.ports import Input, Output
from gpufilt.engine.scans import Facts, peak_of, scan
from gpufilt.engine.still import between_first_and_last, far_filler, filler, silent_traces

Box: TypeAlias = tuple[slice, ...]  # with a start and a stop for every axis


@dataclass(frozen=True)
class Block:
    """The whole volume, a tile or a sample of it. Its arrays may be the caller's: write only to `disposable` data."""

    backend: Backend
    data: Array  # 2-D, 3-D or a stack; missing samples are zero unless the Input keeps NaN
    live: Array = None  # a boolean for each sample, or None if all are live
    unit: float = 1.0  # the data was divided by this power of two, which leaves its peak between 4 and 8
    arrays: Mapping[str, Array] = field(default_factory=dict)  # every input that was given, by name
    lives: Mapping[str, Array] = field(default_factory=dict)  # their `live`
    units: Mapping[str, float] = field(default_factory=dict)  # their `unit`
    origin: tuple[int, ...] = ()  # of the block in the whole volume
    whole_shape: tuple[int, ...] = ()
    report: Callable[[float], None] = lambda _: None  # takes the fraction done
    disposable: bool = False  # `data` is a copy that nothing else reads, made for a Method that `overwrites`

    def step(self, start: float, stop: float, data: Array = None) -> Block:
        """This block for one step of a longer filter: its progress runs from `start` to `stop`, on `data` if given."""
        return dataclasses.replace(
            self,
            data=self.data if data is None else data,
            disposable=False,
            report=lambda fraction: self.report(start + (stop - start) * fraction),
        )

    def without(self, name: str, dropped: Array) -> Block:
        """This block with the samples `dropped` of the input `name` missing too."""
        values, live = without(self.backend, self.arrays[name], self.lives[name], dropped)
        changed = {"data": values, "live": live} if name == next(iter(self.arrays)) else {}
        return dataclasses.replace(
            self, arrays={**self.arrays, name: values}, lives={**self.lives, name: live}, **changed
        )

    def in_unit(self, unit: float, inputs: Sequence[Input]) -> Block:
        """This block with the data, and the inputs that are scaled like it, in another unit."""
        if unit == self.unit:
            return self
        names = [i.name for i in inputs if i.name in self.arrays and (i is inputs[0] or i.unit == "data")]
        arrays = {**self.arrays, **{name: self.arrays[name] * np.float32(self.unit / unit) for name in names}}
        units = {**self.units, **dict.fromkeys(names, unit)}
        return dataclasses.replace(self, data=arrays[names[0]], unit=unit, arrays=arrays, units=units)


def load(
    backend: Backend,
    inputs: Sequence[Input],
    raw: Mapping[str, Array],
    mask: Array,
    locate: Callable[[tuple[int, ...]], tuple[int, ...]],
    scanned: Facts | None = None,
) -> Block:
    """The block of the `raw` arrays, which are on the device already.

    `mask`, for each sample, overrides the data's mutes; `locate` turns an index into the one that the user knows.
    `scanned` are the facts of the data, if they are known already.
    """
    arrays, lives = {}, {}
    units: dict[str, float] = {}
    first = inputs[0].name
    for declared in (i for i in inputs if i.name in raw):
        name = declared.name
        if declared.boolean:
            arrays[name] = backend.asarray(raw[name], np.bool_)
            continue
        own_mask = mask if name == first or declared.mutes or declared.unit == "data" else None
        values, live = as_floats(backend, raw[name]), None
        if own_mask is not None and not bool(all_of(own_mask)):
            live, values = own_mask, backend.xp.where(own_mask, values, values.dtype.type(0))
        facts = scanned if scanned and name == first else scan(backend, values)
        values, live, peak = _without_missing(backend, declared, values, live, own_mask is not None, facts, locate)
        if declared.unit == "data":
            units[name] = units[first]
        else:
            units[name] = _unit_of(peak, values.dtype) if declared.unit else 1.0
        if peak / units[name] > np.finfo(np.float32).max.item():
            raise ValueError(f"{name} holds {peak:.3g}, which is too large for float32; scale it")
        arrays[name] = _scaled(backend, values, units[name])
        if units[name] >= 1e9 and declared.unit != "data":
            _refuse_null_values(name, arrays[name], peak)
        for find in _further_rules(declared, facts) if own_mask is None else ():
            if (dropped := find(backend, arrays[name], live)) is not None:
                values, live = without(backend, values, live, dropped)
                units[name] = _unit_of(peak_of(values), values.dtype)
                arrays[name] = _scaled(backend, values, units[name])
        lives[name] = live
        if declared.keep_nan and live is not None:
            arrays[name] = backend.xp.where(live, arrays[name], np.float32(np.nan))
    return Block(backend, arrays[first], lives[first], units[first], arrays, lives, units)


def as_floats(backend: Backend, values: Array) -> Array:
    """`values` as kernels take them, unless they are wider than float32."""
    return values if values.dtype.kind == "f" and values.dtype.itemsize > 4 else backend.asarray(values)


def _further_rules(declared: Input, facts: Facts) -> list[Callable[[Backend, Array, Array], Array]]:
    """What finds the samples that are missing although they are neither NaN nor a mute."""
    if declared.mutes:
        return [*([filler] if facts.constant else []), *([] if declared.keeps_loud else [loud_samples, silent_traces])]
    return [far_filler] if declared.keep_nan and declared.unit == "own" and facts.constant else []


def _without_missing(
    backend: Backend,
    declared: Input,
    values: Array,
    live: Array,
    masked: bool,
    facts: Facts,
    locate: Callable[[tuple[int, ...]], tuple[int, ...]],
) -> tuple[Array, Array, float]:
    """The values with zeros for missing samples, the live samples or None, and the largest magnitude."""
    xp, peak = backend.xp, float(facts.peaks.max())
    if math.isnan(peak):
        known = ~xp.isnan(values)
        live, values = known if live is None else known & live, xp.where(known, values, values.dtype.type(0))
        peak, facts = peak_of(values), facts._replace(muted=True)
    if math.isinf(peak):
        index = tuple(int(n) for n in np.unravel_index(int(xp.isinf(values).argmax()), values.shape))
        where = f"at index {locate(index)}" if declared.layout != "traces" else f"in trace {index}"
        raise ValueError(f"{declared.name} holds an infinity {where}; set it to NaN to treat it as missing")
    if (
        declared.mutes
        and not masked
        and facts.muted
        and not bool(all_of((values[..., 0] != 0) & (values[..., -1] != 0)))
    ):
        recorded = between_first_and_last(backend, values != 0)
        live = recorded if live is None else recorded & live
    if live is not None:
        live = backend.asarray(xp.broadcast_to(live, values.shape), np.bool_)
    return values, live, peak


def _refuse_null_values(name: str, scaled: Array, peak: float) -> None:
    """Beside a null value such as 1e30, the squares of the real samples are too small for float32."""
    size = abs(scaled)
    if not bool(any_of((size > 0) & (size < 1e-9))) or bool(any_of((size >= 1e-9) & (size < 1e-3))):
        return
    # A sampled wave has that gap too, above the rounding errors at its zeros. But a null is one number, or is rare.
    large = scaled[size >= 1e-3]
    if large.size < 0.01 * size.size or float(large.max()) == float(large.min()):
        raise ValueError(
            f"{name} holds values of size {peak:.3g}, far beyond all others;"
            " if they mark missing samples, set them to NaN, or name them with --null"
        )


def _unit_of(peak: float, dtype: np.dtype) -> float:
    """A power of two, so that scaling is exact and a tile's result does not depend on it."""
    limit = 125 if dtype.itemsize == 4 else 1000  # the unit and its reciprocal are normal numbers
    return 2.0 ** min(max(math.frexp(peak)[1] - 3, -limit), limit) if peak else 1.0


def _scaled(backend: Backend, values: Array, unit: float) -> Array:
    if unit == 1:
        return backend.asarray(values)
    scaled = backend.empty(values.shape)
    backend.xp.multiply(values, values.dtype.type(1 / unit), out=scaled, casting="same_kind")
    return scaled


def finish(block: Block, output: Output, result: Array, name: str, raw: Array) -> Array:
    """A filter's `result` in the user's unit, with missing samples as `output` declares. `raw` is the input `name`."""
    xp = block.backend.xp
    if any(result is array for array in block.arrays.values()) and xp.may_share_memory(result, raw):
        result = result.copy()
    exponent = round(math.log2(block.units[name])) * output.power
    if abs(exponent) > 60:
        _check_range(block, output, result, exponent)
    while exponent:
        part = min(max(exponent, -120), 120)
        result *= np.float32(2.0**part)
        exponent -= part
    live = block.lives[name]
    if live is not None and output.missing != "filled":
        fill = raw if output.missing == "input" else np.float32(np.nan if output.missing == "nan" else 0)
        xp.copyto(result, fill, casting="unsafe", where=~live)
    if output.keeps_live:
        xp.copyto(result, raw, casting="unsafe", where=True if live is None else live)
    return result


def _check_range(block: Block, output: Output, result: Array, exponent: int) -> None:
    """A tile may be too quiet for float32 in a volume that is not; `check_small` speaks for such a volume."""
    peak = peak_of(block.backend.xp.nan_to_num(result))
    if peak and (exponent > 0 or block.data.shape == block.whole_shape):
        _check_size(output, math.log2(peak) + exponent)


def check_small(output: Output, block: Block) -> None:
    """Refuse data, of which `block` is a sample, whose result would vanish in float32."""
    if block.unit < 1 and not output.like:
        _check_size(output, math.log2(8 * block.unit) * output.power)


def _check_size(output: Output, bits: float) -> None:
    if not -126 <= bits < 128:
        raise ValueError(
            f"the {output.name} result would be about 1e{bits * math.log10(2):+.0f}, which float32 cannot hold;"
            " scale the data"
        )
