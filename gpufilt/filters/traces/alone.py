"""What the filters of single traces share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from gpufilt.engine import Method, Needs, Numbers, Samples
from gpufilt.engine.ports import ALL_AMPLITUDES, LIVE
from gpufilt.filters.attributes.spectrum import has_offset


class AlongTraces(Method):
    """A method that never mixes traces, so that a loud trace is data like any other."""

    inputs = (ALL_AMPLITUDES, LIVE)
    memory: ClassVar[float] = 6  # see `Needs`

    def on_axes(self, kept: Sequence[int], ndim: int) -> Method:
        if ndim - 1 not in kept:
            raise ValueError(f"{self.name} works along the traces, which is the last axis, and these have one sample")
        return super().on_axes(kept, ndim)

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return Needs((0,) * ndim, memory=self.memory, whole_traces=True)


class OnSpectra(AlongTraces):
    """One that transforms whole traces. A level far from zero is taken off first, or it would ring at their ends."""

    def settle(self, samples: Samples) -> Numbers:
        return {"offset": has_offset(samples)}
