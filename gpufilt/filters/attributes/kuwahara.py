"""The structure-oriented Kuwahara filter, which turns an attribute into blocks with sharp edges."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, any_of
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Needs,
    Number,
    Numbers,
    PerAxis,
    Progress,
    Samples,
    Sizes,
    Switch,
    example_data,
    implements,
    per_axis,
)
from gpufilt.filters.attributes.averages import kuwahara_choice, order_statistics
from gpufilt.filters.attributes.steering import steering_slopes
from gpufilt.filters.attributes.windowed import (
    ATTRIBUTE_INPUTS,
    HalfHeight,
    Outline,
    Periods,
    PowerFraction,
    Radius,
    Spacing,
    Taper,
    Velocity,
    Windowed,
)

_TINY = np.float32(1e-20)  # beside data scaled to about 1


class Kuwahara(Windowed):
    """Smooth an attribute within its facies and sharpen their edges. It is not for seismic amplitudes."""

    inputs = ATTRIBUTE_INPUTS

    def check(self) -> None:
        super().check()
        if not all(size % 2 for size in per_axis(self.size, 1)):
            raise ValueError(f"size must be odd, so that a window has a centre, not {self.size}")

    def default_sizes(self, ndim: int) -> tuple[float, ...]:
        return tuple(size // 2 for size in per_axis(self.size, ndim))

    def settle(self, samples: Samples) -> Numbers:
        signed = self.signed
        if signed is None:
            blocks = samples.blocks()
            signed = all(any(bool(any_of(sign * block.data > 0)) for block in blocks) for sign in (-1, 1))
            if signed and _are_waves(blocks):
                warnings.warn(
                    "kuwahara is for attributes, such as coherence or energy, and these look like seismic amplitudes,"
                    " whose wavelets it destroys; use denoise or eced, or give signed=True (--signed) if you mean it",
                    stacklevel=2,
                )
        return {**super().settle(samples), "signed": signed}

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return self.needs_of(numbers, ndim, memory=10, reaches=2 * self.passes)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        backend, data, xp = block.backend, block.data, block.backend.xp
        slopes, window = steering_slopes(block, numbers["slopes"]), self.window_in(block, numbers)
        median, mean, score, out = (backend.empty(data.shape) for _ in range(4))
        for done in range(self.passes):
            block.report((done + 0.1) / self.passes)
            order_statistics(backend, data, slopes, window, moments=(mean, score), out=median)
            if not numbers["signed"]:
                score /= xp.maximum(xp.abs(mean, out=mean), _TINY, out=mean)
            backend.run(
                kuwahara_choice, data.shape, score, *window.arguments(backend, slopes), median, out, chunk=window.chunk
            )
            data = out
        return out

    @classmethod
    def examples(cls) -> Iterator[Example]:
        # Where two windows nearly tie, rounding may choose the other.
        yield Example(cls(signed=True), {"attribute": example_data(3)}, agreement=30)
        yield Example(cls(adaptive=True), {"attribute": example_data(2) ** 2}, agreement=30)


def _are_waves(blocks: Sequence[Block]) -> bool:
    """Whether traces swing about zero, so that they oppose themselves half a period later."""
    parts = [block.backend.to_host(block.data.reshape(-1, block.data.shape[-1])[::7].copy()) for block in blocks]
    traces = np.nan_to_num(np.concatenate(parts))
    power = (traces * traces).sum(axis=1)
    lags = range(1, min(traces.shape[1] // 4, 24))
    opposed = [((traces[:, lag:] * traces[:, :-lag]).sum(axis=1) < -0.15 * power)[power > 0] for lag in lags]
    return any(2 * votes.sum() > votes.size for votes in opposed)


@implements(Kuwahara)
def kuwahara(
    attribute: Any,
    *,
    size: Annotated[Sizes, PerAxis("size", least=1, whole=True, odd=True)] = 5,
    slopes: Any = None,
    amplitudes: Any = None,
    passes: Annotated[int, Number(least=1, most=100, whole=True, settles=False)] = 1,
    signed: Annotated[bool | None, Switch()] = None,
    radius: Radius = None,
    half_height: HalfHeight = None,
    window: Outline = "square",
    taper: Taper = None,
    physical: bool = False,
    spacing: Spacing = None,
    adaptive: bool = False,
    periods: Periods = 1.0,
    power_fraction: PowerFraction = 0.7,
    velocity: Velocity = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Smooth an attribute within its facies and sharpen their edges, as before a classification (Qi and others 2016).

    Of all the dip-oriented windows that hold a sample, the one with the least σ/|μ| gives its median; on a tie, the one
    whose centre is nearest. Such a window rarely straddles an edge. Bodies thinner than a window are lost, faults in
    coherence among them. So are the wavelets of seismic amplitudes, which get a warning unless `signed` is given.
    NaN is left out, and stays NaN.

    Parameters
    ----------
    attribute : array
        (trace, time) or (inline, crossline, time).
    size : odd int, or one for each axis
        The width in samples of each window searched. 3 gives the classic 27 windows.
    slopes : array, optional
        (ndim - 1, *shape), in samples per trace, or 0 for a level window. By default those of `amplitudes`, or else
        those of whatever layering the attribute itself shows, which are less sure.
    amplitudes : array, optional
        The seismic data. It gives the slopes, and the spectrum that sizes an adaptive window.
    passes : int
        How often the filter is applied, along the same slopes. Two small passes look less blocky than one large one.
    signed : bool, optional
        Rank the windows by σ alone, as suits an attribute whose mean may be 0. By default, if it has both signs.
    radius, half_height : optional
        In place of `size`, for fractional or physical sizes.
    window : {"square", "circle"}
        The outline on a time slice.
    live : bool array, optional
        Which traces or samples hold data, such as a volume's `live`. By default all but NaN.
    taper, physical, spacing, adaptive, periods, power_fraction, velocity, estimate, backend, progress
        As for `gpufilt.coherence`.

    Returns
    -------
    array
        float32, in the shape of `attribute`.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> step = np.repeat([[1.0, 2.0]], 10, axis=1).repeat(12, axis=0)
    >>> bool((gf.kuwahara(step) == step).all())
    True
    """
