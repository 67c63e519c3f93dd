"""The attributes of the complex trace (Taner, Koehler and Sheriff 1979): envelope, phase and frequency."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, Backend, kernel
from gpufilt.engine import (
    Block,
    Choice,
    Estimate,
    Example,
    Number,
    Numbers,
    Output,
    Progress,
    Size,
    example_data,
    implements,
)
from gpufilt.filters.attributes.coherence import analytic
from gpufilt.filters.attributes.spectrum import without_offset
from gpufilt.filters.traces.alone import OnSpectra
from gpufilt.filters.traces.sliding import WindowLength, window_sums
from gpufilt.geometry import Geometry

_PER_SAMPLE = "cycles/sample"
_UNITS = {"ms": "Hz", "m": "cycles/km", "": _PER_SAMPLE}  # by the unit of the vertical axis


def _complex_trace(block: Block, numbers: Numbers) -> Array:
    """Its real and imaginary parts, as (2, *shape)."""
    return analytic(block.backend, without_offset(block, numbers["offset"])[0])


def _angle(backend: Backend, real: Array, imaginary: Array, half_turn: float) -> Array:
    out = backend.empty(real.shape)
    backend.run(_complex_angle, out.shape, real, imaginary, out, half_turn)
    return out


@kernel("traces.cuh")
def _complex_angle(x: Array, y: Array, out: Array, half_turn: float) -> None:
    out[...] = half_turn * np.clip(np.arctan2(y, x + 0) / np.pi, -1, 1)  # adding 0 turns -0 into 0


class Envelope(OnSpectra):
    """The magnitude of the complex trace."""

    def outputs(self) -> tuple[Output, ...]:
        return (Output("envelope", missing="zero", holds="envelope"),)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        squares = _complex_trace(block, numbers)
        squares *= squares
        power = squares[0] + squares[1]
        return block.backend.xp.sqrt(power, out=power)


class InstantaneousPhase(OnSpectra):
    """The angle of the complex trace."""

    def outputs(self) -> tuple[Output, ...]:
        return (Output("phase", power=0, missing="zero", holds="instantaneous phase", unit="degrees"),)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        real, imaginary = _complex_trace(block, numbers)
        return _angle(block.backend, real, imaginary, 180)


class InstantaneousFrequency(OnSpectra):
    """How fast that angle turns."""

    memory = 8

    def check(self) -> None:
        if self.interval is None and self.unit not in (None, _PER_SAMPLE):
            raise ValueError(f"{self.unit} needs the sample interval; give interval= (--interval), such as 4 for 4 ms")

    @classmethod
    def from_volume(cls, given: Mapping[str, Any], geometry: Geometry, history: Sequence[Any]) -> dict[str, Any]:
        own = _UNITS[geometry.unit]
        if geometry.unit and given.get("unit") not in (None, own, _PER_SAMPLE):
            raise ValueError(f"the frequencies of {geometry.owner} are in {own}, not in {given['unit']}")
        if not (geometry.unit and geometry.interval):
            return {"unit": given.get("unit"), "interval": given.get("interval")}
        return {"unit": given.get("unit") or own, "interval": given.get("interval") or abs(geometry.interval)}

    def outputs(self) -> tuple[Output, ...]:
        unit = self.unit or ("Hz" if self.interval else _PER_SAMPLE)
        return (Output("frequency", power=0, missing="zero", holds="instantaneous frequency", unit=unit),)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        backend, parts = block.backend, _complex_trace(block, numbers)
        if block.live is not None:
            parts *= block.live
        # z[k + 1] times the conjugate of z[k] has the angle of one step. A sample takes the steps on both its sides.
        (x, y), (next_x, next_y) = parts[..., :-1], parts[..., 1:]
        turns = backend.zeros(parts.shape)
        for turn, (first, second) in zip(turns, ((next_x, next_y), (next_y, -next_x)), strict=True):
            step = x * first
            step += y * second
            turn[..., 1:] = step
            turn[..., :-1] += step
        del parts, x, y, next_x, next_y, first, second, step
        cosine, sine = turns if self.window == 1 else (window_sums(backend, turn, self.window) for turn in turns)
        nyquist = 0.5 if self.outputs()[0].unit == _PER_SAMPLE else 500 / self.interval
        return _angle(backend, cosine, sine, nyquist)

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield Example(cls(), {"data": example_data(2)})
        yield Example(cls(window=5, interval=4), {"data": example_data(3)})


@implements(Envelope)
def envelope(
    data: Any,
    *,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """The strength of the reflections whatever their phase, also called instantaneous amplitude.

    It is √(u² + h²), where h is the Hilbert transform of the trace u (Taner, Koehler and Sheriff 1979). Missing
    samples give 0.

    Parameters
    ----------
    data : array or volume
        (trace, time) or (inline, crossline, time).

    Returns
    -------
    array or volume
        float32, in the unit of the amplitudes.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> round(float(gf.envelope(3 * np.cos(0.7 * np.arange(400))[None])[0, 200]), 1)
    3.0
    """


@implements(InstantaneousPhase)
def instantaneous_phase(
    data: Any,
    *,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """The phase of each sample, which shows weak reflections as clearly as strong ones.

    It is the angle of u + ih, where h is the Hilbert transform of the trace u (Taner, Koehler and Sheriff 1979): 0 at
    peaks, 90 where the trace falls through zero, and ±180 at troughs. Missing samples give 0.

    Parameters
    ----------
    data : array or volume
        (trace, time) or (inline, crossline, time).

    Returns
    -------
    array or volume
        float32, in degrees from -180 to 180.
    """


@implements(InstantaneousFrequency)
def instantaneous_frequency(
    data: Any,
    *,
    window: WindowLength = 1,
    unit: Annotated[str | None, Choice(tuple(_UNITS.values()), settles=False, flag="--frequency-unit")] = None,
    interval: Annotated[Size | None, Number("spacing", positive=True, settles=False, flag=None)] = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """How fast the phase changes along each trace, which shows thin beds and zones that absorb high frequencies.

    It is the angle of z[k + 1] z*[k] + z[k] z*[k - 1] for the complex trace z. That needs no unwrapping, and is exact
    for a tone of any frequency below Nyquist. Where reflections interfere it has spikes, which may be negative.
    Missing samples give 0.

    Parameters
    ----------
    data : array or volume
        (trace, time) or (inline, crossline, time).
    window : float or str
        The whole length of a window over which to average, weighted by energy. About one period removes the spikes.
    unit : {"Hz", "cycles/km", "cycles/sample"}, optional
        By default hertz for a volume in time, cycles per kilometre for one in depth, and otherwise cycles per sample.
    interval : float or str, optional
        The sample interval in milliseconds, which gives an array's frequencies in hertz. By default a volume's own.

    Returns
    -------
    array or volume
        float32, within the Nyquist frequency on either side of 0.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> tone = gf.Volume.from_array(np.cos(2 * np.pi * 30 * 0.004 * np.arange(500))[None], interval="4 ms")
    >>> round(float(gf.instantaneous_frequency(tone).data[0, 250]))
    30
    """
