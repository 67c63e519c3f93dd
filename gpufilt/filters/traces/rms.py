"""The root mean square of the amplitudes in a sliding window."""

from __future__ import annotations

from typing import Any

from gpufilt.backends import Array
from gpufilt.engine import Block, Estimate, Numbers, Output, Progress, implements
from gpufilt.filters.traces.alone import AlongTraces
from gpufilt.filters.traces.sliding import WindowLength, window_rms


class RmsAmplitude(AlongTraces):
    """The root mean square along each trace."""

    def outputs(self) -> tuple[Output, ...]:
        return (Output("rms", missing="zero", holds="RMS amplitude"),)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        return window_rms(block, self.window)


@implements(RmsAmplitude)
def rms_amplitude(
    data: Any,
    *,
    window: WindowLength = 11,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """The root mean square of the amplitudes in a window along each trace, which shows bright and dim zones.

    Only live samples count, so it does not fade toward a mute or the end of a trace. Missing samples give 0.

    Parameters
    ----------
    data : array or volume
        (trace, time) or (inline, crossline, time).
    window : float or str
        The whole length of the window, which is centred on each sample.

    Returns
    -------
    array or volume
        float32, in the unit of the amplitudes.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> tone = 2 * np.cos(2 * np.pi * np.arange(100) / 10)
    >>> round(float(gf.rms_amplitude(tone[None], window=20)[0, 50]), 3)
    1.414
    """
