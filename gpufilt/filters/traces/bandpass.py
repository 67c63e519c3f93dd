"""The zero-phase trapezoid, or Ormsby filter."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import Block, Estimate, Example, Numbers, Progress, Several, Size, example_data, implements
from gpufilt.filters.attributes.spectrum import Table, filtered, without_offset
from gpufilt.filters.traces.alone import OnSpectra
from gpufilt.geometry import Quantity

NYQUIST = 0.5  # cycles per sample
_EXAMPLE = '("4 Hz", "8 Hz", "50 Hz", "70 Hz"), or --corners 4Hz,8Hz,50Hz,70Hz'


class Corners(Several):
    """Four frequencies that rise. They may pass the Nyquist frequency, but a large bare number was meant as hertz."""

    def precheck(self, name: str, value: Any) -> Any:
        items = np.asarray(value, object).ravel()
        if any(isinstance(item, int | float | np.number) and item > 1 for item in items):
            raise ValueError(
                f"{name}={value!r}: a bare number is in cycles per sample, where {NYQUIST} is the Nyquist frequency;"
                f" write hertz as in {_EXAMPLE}"
            )
        quantities = [Quantity.parse(item) for item in items if isinstance(item, str)]
        if any(a and b and a.unit == b.unit and a.value > b.value for a, b in pairwise(quantities)):
            raise ValueError(f"{name} must rise from the first to the last, not {value!r}")
        return super().precheck(name, value)

    def _checked(self, name: str, value: Any) -> Any:
        corners = super()._checked(name, value)
        if corners[0] >= NYQUIST:
            raise ValueError(
                f"nothing would pass, since {name} begins at {corners[0]:g} cycles per sample and the data ends at"
                f" {NYQUIST}; write hertz as in {_EXAMPLE}"
            )
        if min(corners[2:]) >= NYQUIST:  # there is no upper ramp, wherever its ends lie
            corners = (*corners[:2], *[max(corners[1], NYQUIST)] * 2)
        if list(corners) != sorted(corners) or corners[0] == corners[3]:
            raise ValueError(f"{name} must rise from the first to the last, not {value!r}")
        return corners


class Bandpass(OnSpectra):
    """Keep a band of frequencies."""

    def check(self) -> None:
        if self.corners is None:
            raise ValueError(f"bandpass needs its four corners, such as corners={_EXAMPLE}")

    def apply(self, block: Block, numbers: Numbers) -> Array:
        from scipy import fft

        # With room for every lag between two samples of a trace, nothing wraps round from one end to the other.
        count = block.data.shape[-1]
        length = fft.next_fast_len(2 * count - 1, real=True)
        lags = np.minimum(np.arange(length), length - np.arange(length))
        response = fft.rfft(ormsby_wavelet(self.corners, lags)).real
        data, offset = without_offset(block, numbers["offset"])
        out = block.backend.empty(data.shape)
        traces = out.reshape(-1, count)
        for part, _, passed in filtered(block.backend, data, [response], length):
            traces[part] = passed
            block.report(part.start / len(traces))
        if offset is not None and self.corners[1] == 0:
            out += offset
        return out

    def remark(self, estimate: Callable[[], Estimate], volume: Any) -> str:
        if self.corners[2] < NYQUIST < self.corners[3]:
            return "the last corner lies beyond the Nyquist frequency, so the upper ramp ends there"
        return ""

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield Example(cls(corners=(0.02, 0.04, 0.1, 0.2)), {"data": example_data(2)})
        yield Example(cls(corners=(0, 0, 0.1, 0.2)), {"data": example_data(3) + 5})


def ormsby_wavelet(corners: Sequence[float], lags: Table) -> Table:
    """The impulse response of the trapezoid, as far as that lies below the Nyquist frequency."""

    def low_pass(full: float, none: float) -> Table:
        """A ramp is the mean of all the sharp cuts between its ends, and cuts past Nyquist pass everything."""
        end = min(none, NYQUIST)
        if full >= NYQUIST:
            return 1.0 * (lags == 0)
        share = (end - full) / (none - full) if none > end else 1
        ramp = (full + end) * np.sinc((full + end) * lags) * np.sinc((end - full) * lags)
        return np.asarray(share * ramp + (1 - share) * (lags == 0))

    return low_pass(*corners[2:]) - low_pass(*corners[:2])


@implements(Bandpass)
def bandpass(
    data: Any,
    *,
    corners: Annotated[Sequence[Size] | None, Corners("frequency", count=4, settles=False)] = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Keep a band of frequencies, with a zero-phase trapezoid.

    The gain rises in a straight line from 0 at the first corner to 1 at the second, and falls from 1 at the third to
    0 at the fourth (Ormsby 1961). Steep ramps ring for longer. Nothing wraps round from one end of a trace to the
    other, and mutes and dead traces stay as they were.

    Parameters
    ----------
    data : array or volume
        (trace, time) or (inline, crossline, time).
    corners : four frequencies
        The four corners, from low to high, as in 4 Hz, 8 Hz, 50 Hz, 70 Hz. They have no default. Bare numbers are in
        cycles per sample. Two zeros at the start make a low-pass, and 0.5 twice at the end a high-pass. Corners may
        lie beyond the Nyquist frequency: the data's frequencies get the same gain as on a finer survey.

    Returns
    -------
    array or volume
        The filtered data, float32.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> tones = np.cos(2 * np.pi * np.array([[0.1], [0.3]]) * np.arange(400))
    >>> abs(gf.bandpass(tones, corners=(0.02, 0.04, 0.15, 0.2))[:, 200]).round(2).tolist()
    [1.0, 0.0]
    """
