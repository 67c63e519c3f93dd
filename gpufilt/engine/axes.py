"""Checking the shapes of a call's arrays, dropping axes of length 1, and putting them back."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

from gpufilt.backends import Array, Backend
from gpufilt.engine.block import Box
from gpufilt.engine.kinds import computed
from gpufilt.engine.method import Method
from gpufilt.engine.ports import Input, Layout, Output


@dataclass(frozen=True)
class Axes:
    """The caller's shape, and the two or three of its axes that the filter sees."""

    shape: tuple[int, ...]
    kept: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], method: Method) -> Axes:
        """The axes of data with `shape`. A single trace stays a section of one trace."""
        name, last = method.inputs[0].name, len(shape) - 1
        needs_time = any(port.layout in ("lateral", "traces") for port in (*method.inputs, *method.outputs()))  # type: ignore[attr-defined]
        kept = {axis for axis, n in enumerate(shape) if n != 1 or (axis == last and needs_time)}
        if len(shape) < 2 or len(kept) > 3:
            raise ValueError(
                f"{name} must be 2-D (trace, time) or 3-D (inline, crossline, time),"
                f" not {len(shape)}-D with the shape {shape}"
            )
        if 0 in shape:
            raise ValueError(f"{name} is empty: its shape is {shape}")
        for axis in range(last, -1, -1):
            if len(kept) < 2:
                kept.add(axis)
        return cls(shape, tuple(sorted(kept)))

    def inner(self, values: tuple[Any, ...]) -> tuple[Any, ...]:
        """Of one value for each of the caller's axes, those of the kept axes."""
        return tuple(values[axis] for axis in self.kept)

    def outer(self, values: tuple[Any, ...], dropped: Any) -> tuple[Any, ...]:
        """One value for each of the caller's axes, from those of the kept axes."""
        given = dict(zip(self.kept, values, strict=True))
        return tuple(given.get(axis, dropped) for axis in range(len(self.shape)))

    def components(self, layout: Layout) -> tuple[int, list[int]]:
        """How many components the caller sees in a lateral or tensor array, and which of them the filter does."""
        ndim = len(self.shape)
        if layout == "lateral":
            return ndim - 1, [axis for axis in self.kept if axis < ndim - 1]
        pairs = list(combinations_with_replacement(range(ndim), 2))
        return len(pairs), [n for n, pair in enumerate(pairs) if set(pair) <= set(self.kept)]

    def leading(self, output: Output) -> tuple[int, ...]:
        """The axes that the caller sees in `output` before those of the data."""
        if output.layout in ("lateral", "tensor"):
            return (self.components(output.layout)[0],)
        return (output.count,) if output.layout == "stack" else ()

    def check(self, declared: Input, shape: tuple[int, ...]) -> None:
        """Raise ValueError unless an array of `shape` fits as this input."""
        if declared.layout in ("lateral", "tensor"):
            allowed = [(self.components(declared.layout)[0], *self.shape)]
            allowed += [self.shape] if allowed[0][0] == 1 else []
        elif declared.layout == "stack":
            allowed = [self.shape, (shape[0] if len(shape) > len(self.shape) and shape[0] else 1, *self.shape)]
        elif declared.layout == "traces":
            allowed = [self.shape[:-1]]
        else:
            allowed = [self.shape, self.shape[:-1]] if declared.boolean else [self.shape]
        if shape not in allowed and not (declared.boolean and shape == ()):
            wanted = " or ".join(map(str, allowed))
            raise ValueError(f"{declared.name} must have the shape {wanted} to go with the data, not {shape}")

    def cut(self, backend: Backend, declared: Input, source: Any, box: Box) -> Array:
        """The part `box` of an input, on the device, with the kept axes alone."""
        shape = tuple(part.stop - part.start for part in box)
        extra = len(source.shape) - len(box)
        if not source.shape:
            array = backend.upload(computed(source)).reshape((1,) * len(box))
        elif extra < 0:
            array = backend.upload(computed(source[box[:-1]]))[..., None]
        else:
            array = backend.upload(computed(source[(slice(None),) * extra + box]))
        if declared.layout == "traces":
            return backend.xp.broadcast_to(array, (*shape[:-1], 1)).reshape(self.inner(shape)[:-1])
        if declared.layout == "samples":
            return backend.xp.broadcast_to(array.reshape(self.inner(array.shape)), self.inner(shape))
        array = array.reshape(-1, *self.inner(shape))
        if declared.layout == "stack" or len(self.kept) == len(self.shape):
            return array
        return backend.xp.stack([array[n] for n in self.components(declared.layout)[1]])

    def restore(self, backend: Backend, output: Output, result: Array) -> Array:
        """A filter's result with the caller's axes. Components along dropped axes are zero."""
        ndim = len(self.kept)
        if output.layout in ("lateral", "tensor") and ndim < len(self.shape):
            count, places = self.components(output.layout)
            full = backend.zeros((count, *result.shape[1:]), result.dtype)
            for place, component in zip(places, result, strict=True):
                full[place] = component
            result = full
        return result.reshape(result.shape[:-ndim] + self.outer(result.shape[-ndim:], 1))
