"""A filter as the engine sees it: options, arrays in and out, and the three steps settle, needs and apply."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine.options import Option

if TYPE_CHECKING:
    from gpufilt.engine.block import Block
    from gpufilt.engine.estimates import Numbers
    from gpufilt.engine.sampling import Samples

# The shape of an array beside data of `shape` with n axes:
#   samples  shape                       traces   shape[:-1]
#   lateral  (n - 1, *shape)             tensor   (n (n + 1) / 2, *shape)
#   stack    (any number, *shape)
Layout: TypeAlias = Literal["samples", "traces", "lateral", "tensor", "stack"]

METHODS: dict[str, type[Method]] = {}


@dataclass(frozen=True)
class Input:
    """An array that a filter takes. The first is the data; the others are cut into tiles with it."""

    name: str
    help: str = ""
    layout: Layout = "samples"
    unit: Literal["own", "data"] | None = "own"  # scaled by its own peak, like the data, or not at all
    mutes: bool = False  # amplitudes: a trace's leading and trailing zeros are missing, as are filler and loud samples
    keeps_loud: bool = False  # the filter mends loud samples itself, or never mixes traces
    keep_nan: bool = False  # missing samples reach the filter as NaN, not as zeros
    boolean: bool = False  # a mask; with the layout "samples" it may also be given for each trace
    required: bool = False  # the data always is


@dataclass(frozen=True)
class Output:
    """An array that a filter gives."""

    name: str
    layout: Layout = "samples"
    count: int = 0  # the leading length of a "stack"
    power: int = 1  # of the input's amplitude: 0 for slopes, 2 for an energy
    missing: Literal["input", "nan", "zero", "filled"] = "input"  # what it holds where the input was missing
    like: str | None = None  # the input whose unit and missing samples it has, if not the data
    kept_from: str | None = None  # the input that it repeats at missing samples, if not that one
    keeps_live: bool = False  # live samples come back bit for bit, even those too small to survive the scaling


AMPLITUDES = Input("data", mutes=True)
ALL_AMPLITUDES = Input("data", mutes=True, keeps_loud=True)
LIVE = Input("live", "which traces or samples hold data", boolean=True)


@dataclass(frozen=True)
class Needs:
    """What a tile needs for its result to match the whole volume's."""

    halo: tuple[int, ...]  # samples on either side, for each axis; measured, not the worst case
    memory: float = 12  # the peak, as a multiple of the tile in float32, outputs included
    align: int = 1  # tiles with their halo start at multiples of this
    whole_traces: bool = False
    whole_volume: bool = False


class Example(NamedTuple):
    """A small call, on which the backends are compared."""

    method: Method
    arrays: Mapping[str, Any]
    agreement: float = 70  # dB between any two backends
    tables: int = 0  # bytes for each trace that the host works out from a mask, and uploads beside the arrays


@dataclass(frozen=True, kw_only=True)
class Method:
    """A filter with its options, which are the fields of a subclass. One with a `name` is also a command."""

    name: ClassVar[str]
    function: ClassVar[Any] = None  # the public function, set by `implements`
    inputs: ClassVar[tuple[Input, ...]] = (AMPLITUDES, LIVE)
    mask: ClassVar[str] = "live"  # the input, if it is given, that says which samples of the data are live
    added: ClassVar[tuple[str, ...]] = ()  # options that the filter's first release lacked
    command: ClassVar[bool] = True  # whether `gpufilt NAME IN OUT` is made for it

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            METHODS[cls.name] = cls

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            object.__setattr__(self, name, declared.check(name, getattr(self, name)))
        self.check()

    def check(self) -> None:
        """Raise ValueError for options that are valid alone but not together."""

    @classmethod
    def arrays(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The inputs by name, from the arguments of the public function."""
        return {declared.name: given.get(declared.name) for declared in cls.inputs}

    def outputs(self) -> tuple[Output, ...]:
        """What `apply` returns."""
        return (Output("filtered"),)

    def settle(self, samples: Samples) -> Numbers:
        """The global numbers, from sample blocks. An amplitude among them is multiplied by `samples.unit`."""
        return {}

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        """What a tile needs."""
        raise NotImplementedError

    def apply(self, block: Block, numbers: Numbers) -> Array | tuple[Array, ...]:
        """Filter one block into arrays that nothing else holds. The block's own are not changed, nor returned twice."""
        raise NotImplementedError

    @classmethod
    def examples(cls) -> Iterator[Example]:
        """Small calls that together reach every kernel of this filter."""
        from gpufilt.engine.examples import example_data

        for ndim in (2, 3):
            yield Example(cls(), {cls.inputs[0].name: example_data(ndim)})

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """The options by name."""
        return {field.name: field.metadata["option"] for field in dataclasses.fields(cls)}

    def options(self) -> dict[str, Any]:
        """The values of the options by name."""
        return {name: getattr(self, name) for name in self.declared()}

    def recorded_options(self) -> dict[str, Any]:
        """The options without `added` ones at their defaults, so that a run begun before those existed is the same."""
        unset = [
            f.name for f in dataclasses.fields(self) if f.name in self.added and getattr(self, f.name) == f.default
        ]
        return {name: value for name, value in self.options().items() if name not in unset}

    def on_axes(self, kept: Sequence[int], ndim: int) -> Method:
        """This method for data of `ndim` axes of which only `kept` remain."""
        changes = {}
        for name, declared in self.declared().items():
            value = getattr(self, name)
            if declared.axes and np.ndim(value):
                count = ndim - (declared.axes == "lateral")
                if len(value) != count:
                    which = "axis" if declared.axes == "all" else "lateral axis"
                    raise ValueError(f"{name} must be one number, or {count} (one for each {which}), not {value}")
                changes[name] = tuple(value[axis] for axis in kept if axis < count)
        return dataclasses.replace(self, **changes)
