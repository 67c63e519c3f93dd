"""Coherence and total energy along the dip."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, Backend
from gpufilt.engine import (
    Block,
    Choice,
    Estimate,
    Example,
    Needs,
    Numbers,
    Output,
    Progress,
    Samples,
    example_data,
    implements,
)
from gpufilt.engine.method import AMPLITUDES, LIVE
from gpufilt.filters.attributes.covariance import window_coherence
from gpufilt.filters.attributes.spectrum import (
    at_every_time,
    band_responses,
    filtered,
    frequencies_of,
    has_offset,
    hilbert_response,
    sampled_spectrum,
    without_offset,
)
from gpufilt.filters.attributes.steering import steering_slopes
from gpufilt.filters.attributes.window import Window
from gpufilt.filters.attributes.windowed import (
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
from gpufilt.filters.structure.slopes import SLOPES

_BANDS = 6


def analytic(backend: Backend, data: Array, live: Array = None, bands: Numbers | None = None) -> Array:
    """The data and its Hilbert transform as (2, *shape), NaN where not `live`. Missing data must be zero.

    With the "frequencies", "times" and "gains" of some `bands`, such a pair for each band.
    """
    count = data.shape[-1]
    frequencies = frequencies_of(count)
    hilbert = hilbert_response(frequencies)
    if bands is None:
        responses, gains = [hilbert], None
        channels = backend.empty((2, *data.shape))
        channels[0] = data
    else:
        # Bands that end at the next centre ring for so long that faults smear far up and down the traces.
        centres = np.asarray(bands["frequencies"])
        passed = band_responses(centres, frequencies, reach=2) * np.minimum(frequencies / centres[0], 1)
        responses = [response * turn for response in passed for turn in (1, hilbert)]
        gains = backend.constant(at_every_time(bands, "gains", count))
        channels = backend.empty((len(responses), *data.shape))
    targets = channels[-len(responses) :].reshape(len(responses), -1, count)
    for part, n, result in filtered(backend, data, responses):
        targets[n, part] = result if gains is None else result * gains[n // 2]
    if live is not None:
        backend.xp.copyto(channels, np.float32(np.nan), where=~live)
    return channels


def coherence_of(
    backend: Backend, channels: Array, slopes: Array, window: Window, *, eigen: bool = True, energy: Array = None
) -> Array:
    """The energy ratio of `analytic` channels, or without `eigen` the semblance. `energy` receives the total energy."""
    shape = channels.shape[1:]
    out = backend.empty(shape)
    arguments = (channels, *window.arguments(backend, slopes), len(channels), out, energy)
    backend.run(window_coherence, shape, *arguments, traces=window.traces, chunk=window.chunk, eigen=eigen)
    return out


class OnWaveforms(Windowed):
    """A method that compares the waveforms in a window."""

    inputs = (AMPLITUDES, SLOPES, LIVE)
    default_radius = 1
    default_half_height = 5

    def settle(self, samples: Samples) -> Numbers:
        return {**super().settle(samples), "offset": has_offset(samples)}


class Coherence(OnWaveforms):
    """How alike neighbouring traces are along the dip: 1 in unbroken layers, less at faults and channel edges."""

    def outputs(self) -> tuple[Output, ...]:
        return (Output("coherence", power=0, missing="filled"),)

    def settle(self, samples: Samples) -> Numbers:
        numbers = super().settle(samples)
        if self.method == "multispectral":
            spectrum = sampled_spectrum(samples, "data")
            centres = np.linspace(*spectrum.signal_band(), _BANDS)
            numbers |= {"times": spectrum.times, "frequencies": centres, "gains": spectrum.balancing_gains(centres)}
        return numbers

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return self.needs_of(numbers, ndim, memory=7 + 2 * (_BANDS if self.method == "multispectral" else 1))

    def apply(self, block: Block, numbers: Numbers) -> Array:
        slopes = steering_slopes(block, numbers["slopes"])
        block.report(0.3)
        bands = numbers if self.method == "multispectral" else None
        channels = analytic(block.backend, without_offset(block, numbers["offset"])[0], block.live, bands)
        block.report(0.4)
        window = self.window_in(block, numbers)
        return coherence_of(block.backend, channels, slopes, window, eigen=self.method != "outer-product")

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield Example(cls(), {"data": example_data(3)})
        yield Example(cls(method="multispectral"), {"data": example_data(2)})
        yield Example(cls(radius=(2, 1), taper=0.5), {"data": example_data(3)})


class TotalEnergy(OnWaveforms):
    """The energy of the analytic traces in the window of coherence."""

    def outputs(self) -> tuple[Output, ...]:
        return (Output("energy", power=2, missing="zero"),)

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return self.needs_of(numbers, ndim, memory=10)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        slopes = steering_slopes(block, numbers["slopes"])
        block.report(0.4)
        channels = analytic(block.backend, without_offset(block, numbers["offset"])[0], block.live)
        energy = block.backend.empty(block.data.shape)
        coherence_of(block.backend, channels, slopes, self.window_in(block, numbers), eigen=False, energy=energy)
        return energy

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield Example(cls(), {"data": example_data(2)})


@implements(Coherence)
def coherence(
    data: Any,
    *,
    method: Annotated[str, Choice(("energy-ratio", "outer-product", "multispectral"))] = "energy-ratio",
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
    """How alike neighbouring traces are along the dip: 1 in unbroken layers, less at faults and channel edges.

    The J traces of a window are read along the centre's slopes. Their covariance is C_jk = Σ_t (u_j u_k + h_j h_k),
    where h is the Hilbert transform of u, which keeps zero crossings from looking incoherent. Noise lowers every
    measure, so denoise first. Missing samples and windows with no energy give 1: a dead zone is not a fault.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    method : {"energy-ratio", "outer-product", "multispectral"}
        "energy-ratio" is C's largest eigenvalue over its trace (Gersztenkorn and Marfurt 1999); it sees changes of
        waveform but not of amplitude. "outer-product" is the semblance Σ C_jk / (J tr C) (Marfurt and others 1998),
        which sees both and is never larger. "multispectral" is the energy ratio of the sum of C over six balanced
        bands (Marfurt 2017), which finds faults whose throw is one period of the dominant frequency.
    slopes : array, optional
        (ndim - 1, *shape), in samples per trace, or 0 for a level window. By default those of `gpufilt.slopes`.
    radius : float, or one for each lateral axis
        Traces from the window's centre to its side; 1 by default.
    half_height : float
        Samples from the window's centre to its top; 5 by default.
    window : {"square", "circle"}
        The outline on a time slice.
    taper : float, optional
        The outer fraction of the window over which its weight falls to 0 as a squared cosine. The window then ends
        half a sample beyond `radius` and `half_height`. By default none, or 0.2 if `adaptive`.
    physical : bool
        Whether `radius` and `half_height` are in the units of `spacing`, such as metres and milliseconds.
    spacing : one float for each axis, optional
        The bin sizes and the sample interval.
    adaptive : bool
        Size the window at each time by the reference frequency there (Lin and others 2014). With `spacing` and
        no `radius` it is as wide as it is high; otherwise only its height changes.
    periods : float
        The adaptive window's whole height, in periods of the reference frequency.
    power_fraction : float
        The share of the power that lies under the reference frequency.
    velocity : float, optional
        In m/s. Turns the adaptive height in two-way milliseconds into metres. Leave it out for depth data.

    Returns
    -------
    array
        float32 from 0 to 1, in the shape of `data`.

    Examples
    --------
    >>> import gpufilt as gf
    >>> model = gf.synthetic.faulted((80, 100), faults=1)
    >>> c = gf.coherence(model.clean)
    >>> bool(c[model.fault_distance < 0.5].mean() < 0.95 < c[model.fault_distance > 3].mean())
    True
    """


@implements(TotalEnergy)
def total_energy(
    data: Any,
    *,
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
    """The sum of u² + h² over the window of `gpufilt.coherence`, where h is the Hilbert transform of the data u.

    It tells a fault in strong reflectors from noise in weak ones, and so serves as a weight in fault enhancement.
    Samples outside the volume are left out, so the sum is smaller at its edges. Missing samples give 0.

    Parameters
    ----------
    data, slopes, radius, half_height, window, live
        As for `gpufilt.coherence`.
    taper, physical, spacing, adaptive, periods, power_fraction, velocity, estimate, backend, progress
        As for `gpufilt.coherence`.

    Returns
    -------
    array
        float32, in the shape of `data` and the square of its unit.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> round(float(gf.total_energy(np.tile(np.cos(np.arange(400)), (5, 1)))[2, 200]))  # 3 traces by 11 samples
    33
    """
