"""The arrays that go into a filter and come out of it, and what a tile needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

# The shape of an array beside data of `shape` with n axes:
#   samples  shape                       traces   shape[:-1]
#   lateral  (n - 1, *shape)             tensor   (n (n + 1) / 2, *shape)
#   stack    (any number, *shape)
Layout: TypeAlias = Literal["samples", "traces", "lateral", "tensor", "stack"]


@dataclass(frozen=True)
class Input:
    """An array that a filter takes. The first is the data; the others are cut into tiles with it."""

    name: str
    help: str = ""  # for the flag that names its file
    layout: Layout = "samples"
    unit: Literal["own", "data"] | None = "own"  # scaled by its own peak, like the data, or not at all
    mutes: bool = False  # amplitudes: a trace's leading and trailing zeros are missing, as are filler and loud samples
    keeps_loud: bool = False  # the filter mends loud samples itself, or never mixes traces
    keep_nan: bool = False  # missing samples reach the filter as NaN, not as zeros
    boolean: bool = False  # a mask; with the layout "samples" it may also be given for each trace
    required: bool = False  # the data always is
    flag: str | None = ""  # on the command line, if it is not the input's name; None for no flag
    beside: bool = False  # it comes with the data, from the filter that made both: in.sgy has its "dip" in in_dip.sgy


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
    holds: str | None = None  # the name of a volume of it, if not `name`; empty if it holds what the input held
    unit: str = ""  # of its values, such as "Hz"
    parts: tuple[str, ...] = ()  # the names of the components of a "stack", if they are not just counted

    def components(self, axes: Sequence[str]) -> list[str]:
        """The names of the components along the leading axis, for data whose axes have these names."""
        if self.layout == "tensor":
            return [f"{a}_{b}" for k, a in enumerate(axes) for b in axes[k:]]
        if self.layout == "stack":
            return list(self.parts or (str(k + 1) for k in range(self.count)))
        return list(axes[:-1]) if self.layout == "lateral" else []


AMPLITUDES = Input("data", mutes=True)
ALL_AMPLITUDES = Input("data", mutes=True, keeps_loud=True)
LIVE = Input("live", "which traces or samples hold data", boolean=True)
FILTERED = Output("filtered", holds="")
REMOVED = Output("removed")  # a filter's data minus its first result


@dataclass(frozen=True)
class Needs:
    """What a tile needs for its result to match the whole volume's."""

    halo: tuple[int, ...]  # samples on either side, for each axis; measured, not the worst case
    memory: float = 12  # the peak, as a multiple of the tile in float32, outputs included
    align: int = 1  # tiles with their halo start at multiples of this
    whole_traces: bool = False
