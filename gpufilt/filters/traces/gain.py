"""Automatic gain control, and taking its gain off again."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Input,
    Method,
    Needs,
    Numbers,
    Output,
    Progress,
    Switch,
    example_data,
    implements,
)
from gpufilt.filters.traces.alone import AlongTraces
from gpufilt.filters.traces.sliding import WindowLength, window_rms

_QUIETEST = 1e-8  # of a trace's loudest window: silence gets a finite gain, which can be taken off again
_SMALLEST = np.float32(1e-37)  # whose reciprocal float32 can still hold


class Agc(AlongTraces):
    """Divide each sample by the root mean square about it."""

    rescales = True
    command_help = "With --keep-gain, the gain goes beside OUT, as in out_gain.sgy, for remove-agc."

    def outputs(self) -> tuple[Output, ...]:
        both = Output("evened", power=0, holds=""), Output("gain", power=-1, missing="zero", holds="AGC gain")
        return both[: 1 + self.keep_gain]

    def apply(self, block: Block, numbers: Numbers) -> Array | tuple[Array, ...]:
        xp, rms = block.backend.xp, window_rms(block, self.window)
        loudest = rms.max(axis=-1, keepdims=True)
        # A trace of zeros gets the gain 0, like a missing one.
        floor = xp.where(loudest > 0, xp.maximum(np.float32(_QUIETEST) * loudest, _SMALLEST), np.float32(np.inf))
        gain = xp.reciprocal(xp.maximum(rms, floor, out=rms), out=rms)
        return (block.data * gain, gain)[: 1 + self.keep_gain]

    @classmethod
    def examples(cls) -> Iterator[Example]:
        muted = example_data(3)
        muted[2, 3:, :9] = 0
        yield Example(cls(), {"data": example_data(2)})
        yield Example(cls(window=12, keep_gain=True), {"data": muted})


class RemoveAgc(Method):
    """Divide by the gain that `Agc` kept."""

    rescales = True
    inputs = (Input("data"), Input("gain", "the gain that agc --keep-gain wrote", unit=None, required=True))

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return Needs((0,) * ndim, memory=6)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        gain = block.arrays["gain"]
        if float(gain.min()) < 0:
            raise ValueError("gain has negative values, so it is not the gain that agc keeps; give the data first")
        return block.data / block.backend.xp.where(gain > 0, gain, np.float32(1))

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for ndim in (2, 3):
            yield Example(cls(), {"data": example_data(ndim), "gain": np.exp(example_data(ndim, 1))})


@implements(Agc)
def agc(
    data: Any,
    *,
    window: WindowLength = 125,
    keep_gain: Annotated[bool, Switch(settles=False)] = False,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Even out the amplitudes along each trace, by automatic gain control.

    Each sample is divided by the root mean square of the live samples in a window about it, so the result has one of
    about 1. That destroys true amplitudes, and dims the surroundings of a bright event. To filter evened data and then
    have the amplitudes back, keep the gain and give it to `remove_agc`.

    Parameters
    ----------
    data : array or volume
        (trace, time) or (inline, crossline, time).
    window : float or str
        The whole length of the window, which is centred on each sample. The default is 500 ms at 4 ms.
    keep_gain : bool
        Give the gain too, as a second result.

    Returns
    -------
    array or volume, or two of them
        The evened data, float32, whose missing samples are as they came. With `keep_gain`, that and the factor by
        which each sample was multiplied, which is 0 at missing samples.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> fading = gf.synthetic.faulted((20, 200)).clean * np.exp(-np.arange(200) / 30)
    >>> evened, gain = gf.agc(fading, window=41, keep_gain=True)
    >>> np.allclose(gf.remove_agc(evened, gain), fading)
    True
    """


@implements(RemoveAgc)
def remove_agc(
    data: Any, gain: Any, *, estimate: Estimate | None = None, backend: str | None = None, progress: Progress = None
) -> Any:
    """Take the gain of `agc` off again, which brings the true amplitudes back.

    The data may have been filtered in between. Where the gain is 0 or NaN, as in mutes and dead traces, the data stays
    as it is. So fill missing traces after this step, not before it.

    Parameters
    ----------
    data : array or volume
        The result of `agc`, or of filters after it.
    gain : array or volume
        The second result of ``agc(..., keep_gain=True)``.

    Returns
    -------
    array or volume
        float32, in the unit of the data that `agc` was given.
    """
