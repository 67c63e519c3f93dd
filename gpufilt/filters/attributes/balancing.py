"""Spectral balancing with one time-varying gain for all traces."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Estimate,
    Method,
    Needs,
    Number,
    Numbers,
    Progress,
    Samples,
    Size,
    implements,
)
from gpufilt.engine.method import ALL_AMPLITUDES, LIVE
from gpufilt.filters.attributes.spectrum import (
    PREWHITENING,
    SMOOTHING,
    at_every_time,
    band_responses,
    filtered,
    frequencies_of,
    has_offset,
    sampled_spectrum,
    without_offset,
)


class BalanceSpectrum(Method):
    """Flatten the spectrum at every time, with one gain for all traces."""

    rescales = True
    inputs = (ALL_AMPLITUDES, LIVE)

    def settle(self, samples: Samples) -> Numbers:
        spectrum = sampled_spectrum(samples, "data", self.half_height)
        gains = spectrum.balancing_gains(spectrum.frequencies, self.prewhitening)
        return {
            "times": spectrum.times,
            "frequencies": spectrum.frequencies,
            "gains": gains,
            "offset": has_offset(samples),
        }

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return Needs((0,) * ndim, memory=6, whole_traces=True)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        backend, count, centres = block.backend, block.data.shape[-1], np.asarray(numbers["frequencies"])
        responses = band_responses(centres, np.minimum(frequencies_of(count), centres[-1]))  # the last runs to Nyquist
        gains = backend.constant(at_every_time(numbers, "gains", count))
        data, offset = without_offset(block, numbers["offset"])
        out = backend.zeros(data.shape)
        traces = out.reshape(-1, count)
        for part, n, band in filtered(backend, data, responses):
            band *= gains[n]
            traces[part] += band
            block.report(part.start / len(traces))
        if offset is not None:
            out += offset
        return out


@implements(BalanceSpectrum)
def balance_spectrum(
    data: Any,
    *,
    prewhitening: Annotated[float, Number(positive=True, most=1)] = PREWHITENING,
    half_height: Annotated[Size, Number("height", positive=True)] = SMOOTHING,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Flatten the spectrum at every time, which sharpens thin beds and small faults.

    The traces are split into 32 bands that add up to the input. Each is scaled by √(P_max / (P + prewhitening·P_max)),
    where P is the band's power around that time, averaged over about a thousand traces, and P_max that of the strongest
    band. One gain serves all traces, so lateral contrasts survive. Weak bands that hold only noise are raised too:
    denoise first.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    prewhitening : float
        Limits the gain to 1/√prewhitening: 5 by default.
    half_height : float
        Samples on either side over which the power is averaged. The default is 0.25 s at 4 ms.
    estimate, backend, progress
        As for `gpufilt.coherence`.

    Returns
    -------
    array
        float32, in the shape of `data`.

    Examples
    --------
    >>> import gpufilt as gf
    >>> gf.balance_spectrum(gf.synthetic.faulted((40, 100)).clean).shape
    (40, 100)
    """
