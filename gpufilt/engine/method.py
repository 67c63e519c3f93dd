"""A filter as the engine sees it: options, arrays in and out, and the three steps settle, needs and apply."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine.block import Block
from gpufilt.engine.estimates import Estimate, Numbers
from gpufilt.engine.options import Option, PerAxis
from gpufilt.engine.ports import ALL_AMPLITUDES as ALL_AMPLITUDES
from gpufilt.engine.ports import AMPLITUDES, FILTERED, LIVE, Input, Needs, Output
from gpufilt.engine.sampling import Samples
from gpufilt.engine.specimen import example_data
from gpufilt.geometry import Geometry

METHODS: dict[str, type[Method]] = {}  # every filter, by the name of its command


class Example(NamedTuple):
    """A small call, on which the backends are compared."""

    method: Method
    arrays: Mapping[str, Any]
    agreement: float = 70  # dB between any two backends
    tables: int = 0  # bytes for each trace that the host works out from a mask, and uploads beside the arrays


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """How a filter works. `implements` gives a subclass its name and its options, which become its attributes."""

    name: ClassVar[str]
    function: ClassVar[Any] = None  # the public function
    parameters: ClassVar[Mapping[str, Option]] = {}  # all options of that function
    inputs: ClassVar[tuple[Input, ...]] = (AMPLITUDES, LIVE)
    mask: ClassVar[str] = "live"  # the input, if it is given, that says which samples of the data are live
    added: ClassVar[tuple[str, ...]] = ()  # options that the filter's first release lacked
    overwrites: ClassVar[bool] = False  # whether `apply` may work in the data of a block that is `disposable`
    rescales: ClassVar[bool] = False  # it changes the gain, so input minus output is not something that it removed
    command: ClassVar[bool] = True  # whether `gpufilt NAME IN OUT` is made for it
    command_help: ClassVar[str] = ""  # what the command's help says beyond the function's summary

    if TYPE_CHECKING:

        def __init__(self, **options: Any) -> None: ...

        def __getattr__(self, option: str) -> Any: ...

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            object.__setattr__(self, name, declared.check(name, getattr(self, name)))
        self.check()

    def check(self) -> None:
        """Raise ValueError for options that are valid alone but not together."""

    def outputs(self) -> tuple[Output, ...]:
        """What `apply` returns."""
        return (FILTERED,)

    def settle(self, samples: Samples) -> Numbers:
        """The global numbers, from sample blocks.

        An amplitude among them is multiplied by `samples.unit`. Tables that change along the traces list their sample
        indices under "times", which then follow the estimate to data that starts at another time.
        """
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
        for ndim in (2, 3):
            yield Example(cls(), {cls.inputs[0].name: example_data(ndim)})

    @classmethod
    def arrays(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The inputs by name, from the arguments of the public function."""
        return {declared.name: given.get(declared.name) for declared in cls.inputs}

    @classmethod
    def variant(cls, given: Mapping[str, Any]) -> type[Method]:
        """The class that serves these arguments."""
        return cls

    @classmethod
    def from_volume(cls, given: Mapping[str, Any], geometry: Geometry, history: Sequence[Any]) -> dict[str, Any]:
        """The options that follow from a volume, such as its bin sizes. `given` has those that the user chose."""
        return {}

    @classmethod
    def arrange(cls, sources: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
        """The sources of a call whose data is a volume. The data's source is the volume that the results are like."""
        return sources

    def remark(self, estimate: Callable[[], Estimate], volume: Any) -> str:
        """What the command tells the user about results that are like `volume`. `estimate()` gives theirs."""
        return ""

    @property
    def warns(self) -> bool:
        """Whether `warn` needs to be called."""
        return type(self).warn is not Method.warn

    def warn(self, estimate: Estimate, stacklevel: int) -> None:
        """Warn if the estimate shows that the results are doubtful. `stacklevel` counts from the caller."""

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """The options that are attributes, by name."""
        return {name: option for name, option in cls.parameters.items() if not option.arranges}

    def options(self) -> dict[str, Any]:
        """The values of the options by name."""
        return {name: getattr(self, name) for name in self.declared()}

    def recorded_options(self) -> dict[str, Any]:
        """The options without `added` ones at their defaults, so that a run begun before those existed is the same."""
        options = self.options().items()
        return {name: v for name, v in options if name not in self.added or v != self.declared()[name].default}

    def changed(self, **options: Any) -> Method:
        """This method with other values for some options."""
        return dataclasses.replace(self, **options) if options else self

    def on_axes(self, kept: Sequence[int], ndim: int) -> Method:
        """This method for data of `ndim` axes of which only `kept` remain."""
        changes = {}
        for name, declared in self.declared().items():
            value = getattr(self, name)
            if isinstance(declared, PerAxis) and np.ndim(value):
                count = ndim - (declared.axes == "lateral")
                if len(value) != count:
                    which = "axis" if declared.axes == "all" else "lateral axis"
                    raise ValueError(f"{name} must be one number, or {count} (one for each {which}), not {value}")
                changes[name] = tuple(value[axis] for axis in kept if axis < count)
        return self.changed(**changes)
