"""The principal-component structure-oriented filter."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Needs,
    Number,
    Numbers,
    Progress,
    Switch,
    example_data,
    implements,
)
from gpufilt.filters.attributes.coherence import OnWaveforms, analytic, coherence_of
from gpufilt.filters.attributes.covariance import principal_component
from gpufilt.filters.attributes.spectrum import without_offset
from gpufilt.filters.attributes.steering import steering_slopes
from gpufilt.filters.attributes.windowed import (
    HalfHeight,
    Outline,
    Periods,
    PowerFraction,
    Radius,
    Spacing,
    Taper,
    Velocity,
)

_BLEND, _NO_BLEND = (0.6, 0.9), (-2, -1)  # the coherences between which the filter fades in


class PrincipalComponentFilter(OnWaveforms):
    """Keep the waveform that the traces of a window share, choosing windows that do not cross a fault."""

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return self.needs_of(numbers, ndim, memory=11, reaches=self.passes * (1 if self.centred else 2))

    def apply(self, block: Block, numbers: Numbers) -> Array:
        backend, (data, offset) = block.backend, without_offset(block, numbers["offset"])
        slopes, window = steering_slopes(block, numbers["slopes"]), self.window_in(block, numbers)
        choice = (1 if self.centred else window.traces, *(_BLEND if self.blend else _NO_BLEND))
        out = backend.empty(data.shape)
        for done in range(self.passes):
            block.report((done + 0.1) / self.passes)
            channels = analytic(backend, data, block.live)
            coherence = coherence_of(backend, channels, slopes, window)
            arguments = (channels, *window.arguments(backend, slopes), len(channels), coherence, *choice, out)
            backend.run(principal_component, data.shape, *arguments, traces=window.traces, chunk=window.chunk)
            del channels, coherence, arguments
            if block.live is not None:
                backend.xp.copyto(out, block.data, where=~block.live)
            data = out
        if offset is not None:
            out += offset
        return out

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield Example(cls(), {"data": example_data(3)}, agreement=40)  # rounding may choose another window


@implements(PrincipalComponentFilter)
def principal_component_filter(
    data: Any,
    *,
    passes: Annotated[int, Number(least=1, most=100, whole=True, settles=False)] = 1,
    centred: Annotated[bool, Switch(settles=False)] = False,
    blend: Annotated[bool, Switch(settles=False)] = False,
    slopes: Any = None,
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
    """Keep the waveform that the traces of a window share, with each trace's own amplitude (Marfurt 2006).

    With v the leading eigenvector of the covariance of `gpufilt.coherence`, trace j becomes v_j Σ_k v_k u_k(t). Of all
    the windows that hold the trace the most coherent is used, as in Kuwahara's filter, so steep faults stay sharp. The
    centred window predicts best, so another must halve its incoherence to be chosen. Unlike a mean, the filter keeps
    lateral changes of amplitude; so it also keeps an acquisition footprint that only scales traces, and a spike that
    is stronger than the signal of its window.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    passes : int
        How often the filter is applied, along the same slopes.
    centred : bool
        Always use the centred window. That is faster, and blurs faults.
    blend : bool
        Fade into the input as the coherence of the chosen window falls from 0.9 to 0.6, which leaves chaotic zones
        alone, and noisy ones too.
    slopes, radius, half_height, window, live
        As for `gpufilt.coherence`.
    taper, physical, spacing, adaptive, periods, power_fraction, velocity, estimate, backend, progress
        As for `gpufilt.coherence`.

    Returns
    -------
    array
        float32, in the shape of `data`.

    Examples
    --------
    >>> import gpufilt as gf
    >>> clean = gf.synthetic.faulted((80, 100), faults=1).clean
    >>> filtered = gf.principal_component_filter(gf.synthetic.noisy(clean, 6), radius=2)
    >>> gf.synthetic.snr(clean, filtered) > 9
    True
    """
