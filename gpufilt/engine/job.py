"""A filter with its inputs, checked: settle it once, then compute any box of it."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from gpufilt.backends import Array, Backend
from gpufilt.engine.axes import Axes
from gpufilt.engine.block import Block, Box, check_small, finish, load
from gpufilt.engine.estimates import Estimate, is_intact, signed
from gpufilt.engine.gaps import read_bridged
from gpufilt.engine.kinds import computed, is_lazy
from gpufilt.engine.loud import WIDEST
from gpufilt.engine.method import Method
from gpufilt.engine.ports import Needs
from gpufilt.engine.sampling import Samples
from gpufilt.engine.tiles import Tile, within
from gpufilt.engine.vetting import blaming, check_result, vet


class FilterJob:
    """A method and its sources, by the names of its inputs.

    A source has a `shape` and a `dtype`, and gives an array when indexed with slices: an array of any kind, or a file.
    Shapes, boxes and results have the caller's axes; those of length 1 are dropped inside.
    """

    def __init__(self, method: Method, sources: Mapping[str, Any]) -> None:
        self.method = method
        self.sources = {name: source for name, source in sources.items() if source is not None}
        for declared in method.inputs:
            if declared.name not in self.sources and (declared.required or declared is method.inputs[0]):
                raise ValueError(f"{method.name} needs {declared.name}")
        self._inputs = {declared.name: declared for declared in method.inputs if declared.name in self.sources}
        for name, source in self.sources.items():
            _check_type(name, np.dtype(source.dtype), self._inputs[name].boolean)
        self.shape: tuple[int, ...] = tuple(self.sources[method.inputs[0].name].shape)
        self.axes = Axes.of(self.shape, method)
        for name, source in self.sources.items():
            self.axes.check(self._inputs[name], tuple(source.shape))
        self._inner = method.on_axes(self.axes.kept, len(self.shape))

    @property
    def whole(self) -> Box:
        """The box of the whole volume."""
        return tuple(slice(0, n) for n in self.shape)

    def settle(self, backend: Backend, given: Estimate | None = None) -> Estimate:
        """The estimate for this data; or `given`, once it is known to fit."""
        ndim, options = len(self.axes.kept), self.method.options()
        if given is None:
            with backend.activated():
                self._check_small(backend)
                return signed(Estimate(self.method.name, ndim, options, self._inner.settle(Samples(self, backend))))
        if given.filter != self.method.name:
            raise ValueError(f"the estimate is for {given.filter}, not for {self.method.name}")
        if given.ndim != ndim:
            raise ValueError(f"the estimate was made on {given.ndim}-D data, and this is {ndim}-D; make a new one")
        fitted = Estimate(given.filter, ndim, options, given.numbers)
        for name, declared in self.method.declared().items():
            if declared.settles and given.options.get(name, fitted.options[name]) != fitted.options[name]:
                raise ValueError(
                    f"the estimate was made with {name}={given.options[name]}, not {options[name]};"
                    f" leave {name} out, or make a new estimate"
                )
        if is_intact(given):
            return signed(fitted)
        vet(self, fitted)
        return fitted

    def _check_small(self, backend: Backend) -> None:
        """Only squares, and data wider than float32, can have a result that is too small for it."""
        wide = np.dtype(self.sources[self.method.inputs[0].name].dtype).itemsize > 4
        if outputs := [output for output in self.method.outputs() if output.power > (0 if wide else 1)]:
            for block in Samples(self, backend).blocks(faint=True)[:1]:
                for output in outputs:
                    check_small(output, block)

    def needs(self, estimate: Estimate) -> Needs:
        """What a tile needs, with a halo for each of the caller's axes."""
        with blaming(estimate):
            needs = self._inner.needs(dict(estimate.numbers), len(self.axes.kept))
        halo = tuple(int(n) for n in needs.halo)
        if any(self.has_mutes(name) and not declared.keeps_loud for name, declared in self._inputs.items()):
            halo = tuple(max(n, WIDEST) for n in halo)  # to tell loud samples from the edge of a loud zone
        return dataclasses.replace(needs, halo=self.axes.outer(halo, 0))

    def needs_within(self, estimate: Estimate, largest: Callable[[Needs], int]) -> Needs:
        """As `needs`. A chain of methods can trade work for memory, if it knows the `largest` tile for some needs."""
        return self.needs(estimate)

    def compute(
        self,
        backend: Backend,
        estimate: Estimate,
        box: Box | None = None,
        report: Callable[[float], None] | None = None,
    ) -> tuple[Array, ...]:
        """The outputs over `box`, halo included, as arrays of the backend."""
        with backend.activated():
            box = box or self.whole
            raw = self.cut(backend, box, self.sources)
            block = self._block(backend, box, raw)
            block = dataclasses.replace(block, report=report) if report else block
            if self._inner.overwrites and block.unit != 1:  # scaling has copied the data
                block = dataclasses.replace(block, disposable=True)
            with blaming(estimate):
                results = self._inner.apply(block, dict(estimate.numbers))
                results = results if isinstance(results, tuple) else (results,)
                for output, result in () if is_intact(estimate) else zip(self.method.outputs(), results, strict=True):
                    check_result(block, output, result)
            outputs = []
            for output, result in zip(self.method.outputs(), results, strict=True):
                name = output.like or self.method.inputs[0].name
                finished = finish(block, output, result, name, raw[output.kept_from or name])
                outputs.append(self.axes.restore(backend, output, finished))
            return tuple(outputs)

    def compute_tile(
        self, backend: Backend, estimate: Estimate, tile: Tile, report: Callable[[float], None] | None, room: float
    ) -> tuple[Array, ...]:
        """The outputs over the tile's core, contiguous. `room` is of no use to one method, whose tile must fit."""
        inside = (..., *within(tile.core, tile.padded))
        with backend.activated():
            results = self.compute(backend, estimate, tile.padded, report)
            return tuple(backend.xp.ascontiguousarray(result[inside]) for result in results)

    def cores(self, core: Box) -> list[Box]:
        """Where each output of a tile lies."""
        return [core] * len(self.method.outputs())

    def cut(self, backend: Backend, box: Box, names: Iterable[str]) -> dict[str, Array]:
        """The part `box` of the named inputs, on the device, as they are."""
        return {name: self.axes.cut(backend, self._inputs[name], self.sources[name], box) for name in names}

    def key(self, name: str, box: Box) -> Box:
        """The slices that cut the input `name` to `box`."""
        return key_of(self.sources[name].shape, box)

    def pieces(self, box: Box) -> dict[str, Any]:
        """The part `box` of the inputs, read or computed, in the caller's axes."""
        pieces = {}
        for name, source in self.sources.items():
            if self.has_mutes(name) and not is_lazy(source):
                known = source.box[-1] if isinstance(source, Piece) else self.whole[-1]
                pieces[name] = read_bridged(source, box, known)
            else:
                pieces[name] = computed(source[self.key(name, box)] if source.shape else source)
        return pieces

    def has_mutes(self, name: str) -> bool:
        """Whether zeros at the ends of this input's traces are missing samples."""
        declared = self._inputs[name]
        masked = self.method.mask in self.sources and (declared is self.method.inputs[0] or declared.unit == "data")
        return declared.mutes and declared.layout == "samples" and not masked

    def holding(self, box: Box, pieces: Mapping[str, Any]) -> FilterJob:
        """This job with the `pieces` of `box` in place of its sources. It can compute any box inside that one."""
        job = copy.copy(self)
        job.sources = {
            name: Piece(tuple(self.sources[name].shape), self.key(name, box), piece) if self.key(name, box) else piece
            for name, piece in pieces.items()
        }
        return job

    def widths(self) -> tuple[float, int]:
        """The size of all inputs together, and of all outputs, as multiples of the data in float32."""
        read = sum(math.prod(s.shape) * np.dtype(s.dtype).itemsize for s in self.sources.values())
        stored = sum(math.prod(self.axes.leading(output)) for output in self.method.outputs())
        return read / (4 * math.prod(self.shape)), stored

    def load(self, backend: Backend, box: Box) -> Block:
        """The part `box` as the filter gets it."""
        return self._block(backend, box, self.cut(backend, box, self.sources))

    def _block(self, backend: Backend, box: Box, raw: Mapping[str, Array]) -> Block:
        origin = self.axes.inner(tuple(part.start for part in box))

        def locate(index: tuple[int, ...]) -> tuple[int, ...]:
            inside = tuple(n + start for n, start in zip(index[-len(origin) :], origin, strict=True))
            return index[: -len(origin)] + self.axes.outer(inside, 0)

        mask = raw.get(self.method.mask)
        if mask is not None:
            mask = mask.astype(np.bool_, copy=False)
            mask = mask[..., None] if mask.ndim < len(origin) else mask
        block = load(backend, self.method.inputs, raw, mask, locate)
        return dataclasses.replace(block, origin=origin, whole_shape=self.axes.inner(self.shape))


@dataclasses.dataclass(frozen=True)
class Piece:
    """A source of `shape` of which only the part `box` is at hand."""

    shape: tuple[int, ...]
    box: Box
    array: Any

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.array.dtype)

    def __getitem__(self, key: Box) -> Any:
        spans = (part.indices(n)[:2] for part, n in zip(key, self.shape, strict=True))
        return self.array[tuple(slice(a - at.start, b - at.start) for (a, b), at in zip(spans, self.box, strict=True))]


def key_of(shape: tuple[int, ...], box: Box) -> Box:
    """The slices that cut a source of `shape` to `box`. It may have leading axes, or lack the last or all."""
    return (*(slice(0, n) for n in shape[: -len(box)]), *box)[: len(shape)]


def _check_type(name: str, dtype: np.dtype, boolean: bool) -> None:
    if boolean and dtype.kind not in "biu":
        raise ValueError(f"{name} must be boolean, not {dtype}")
    if dtype.kind == "c":
        raise ValueError(f"{name} is complex ({dtype}); pass its real part, or filter the two parts in turn")
    if dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {dtype}")


Job = FilterJob  # as earlier releases named it
