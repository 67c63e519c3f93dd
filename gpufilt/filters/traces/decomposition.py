"""Spectral decomposition: the envelopes of a few narrow bands."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Needs,
    Number,
    Numbers,
    Output,
    Progress,
    Samples,
    Several,
    Size,
    example_data,
    implements,
)
from gpufilt.filters.attributes.spectrum import (
    Spectrum,
    band_responses,
    filtered,
    hilbert_response,
    sampled_spectrum,
    without_offset,
)
from gpufilt.filters.traces.alone import OnSpectra

THREE = ("low", "middle", "high")
_MOST = 64  # frequencies, each of which is a volume
_APART, _HIGHEST = 1.3, 0.45  # the least ratio of default frequencies, and their limit in cycles per sample
_RINGING = 6  # a band of width w has died away, to 1 in 5,000, after this many times 1 / w samples
_LONGEST = 2**15  # zeros after a trace: enough for a band 0.2 Hz wide at 1 ms


class SpectralDecomposition(OnSpectra):
    """The magnitudes at some frequencies."""

    command_help = "Three go to OUT, OUT_middle and OUT_high, where rgb-blend finds them; others to OUT, OUT_2, ..."

    def check(self) -> None:
        given = self.frequencies
        if given is not None and not (0 < len(given) <= _MOST and list(given) == sorted(set(given))):
            raise ValueError(f"frequencies must be 1 to {_MOST} values that rise from the first to the last")

    def outputs(self) -> tuple[Output, ...]:
        count = len(self.frequencies or THREE)
        parts = THREE if count == len(THREE) else ()
        return (Output("magnitude", "stack", count, missing="zero", holds="spectral magnitude", parts=parts),)

    def settle(self, samples: Samples) -> Numbers:
        centres = self.frequencies or _three_frequencies(sampled_spectrum(samples, "data"))
        return {**super().settle(samples), "frequencies": list(centres)}

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return Needs((0,) * ndim, memory=self.memory + self.outputs()[0].count, whole_traces=True)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        from scipy import fft

        backend, count, centres = block.backend, block.data.shape[-1], self.frequencies or numbers["frequencies"]
        if len(centres) != self.outputs()[0].count or not all(0 < centre < 0.5 for centre in centres):
            raise ValueError(f"the estimate needs {self.outputs()[0].count} frequencies between 0 and 0.5")
        widths = [min(self.bandwidth * centre, 0.5 - centre) for centre in centres]  # no band is cut off at Nyquist
        length = fft.next_fast_len(count + min(math.ceil(_RINGING / min(widths)), _LONGEST), real=True)
        frequencies = fft.rfftfreq(length)
        bands = [band_responses(np.array([f, f + w]), frequencies)[0] for f, w in zip(centres, widths, strict=True)]
        responses = [band * turn for band in bands for turn in (1, hilbert_response(frequencies))]
        out = backend.zeros((len(centres), *block.data.shape))
        traces = out.reshape(len(centres), -1, count)
        for part, n, result in filtered(backend, without_offset(block, numbers["offset"])[0], responses, length):
            traces[n // 2, part] += result * result
            block.report(part.start / traces.shape[1])
        return backend.xp.sqrt(out, out=out)

    def remark(self, estimate: Callable[[], Estimate], volume: Any) -> str:
        if self.frequencies:
            return ""
        geometry = volume.geometry
        unit = {"ms": "Hz", "m": "/km"}.get(geometry.unit)
        scale = 1000 / abs(geometry.interval) if unit else 1
        listed = ", ".join(f"{scale * centre:.3g}" for centre in estimate().numbers["frequencies"])
        whose = "a typical gather's frequencies" if geometry.gathers else "the frequencies"
        return f"{whose} are {listed} {unit or 'cycles per sample'}"

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield Example(cls(), {"data": example_data(2)})
        yield Example(cls(frequencies=(0.06, 0.1)), {"data": example_data(3)})


def _three_frequencies(spectrum: Spectrum) -> list[float]:
    """The middles of the thirds of the power that stands above the noise floor. All times count alike."""
    mean = (spectrum.power / spectrum.power.max(axis=1, keepdims=True)).mean(axis=0)
    signal = np.maximum(mean - np.quantile(mean, 0.2), 1e-6)
    average = Spectrum(spectrum.times[:1], spectrum.frequencies, signal[None])
    low, middle, high = (float(average.reference_frequency(share)[0]) for share in (1 / 6, 1 / 2, 5 / 6))
    middle = min(middle, _HIGHEST / _APART)
    return [min(low, middle / _APART), middle, min(max(high, middle * _APART), _HIGHEST)]


@implements(SpectralDecomposition)
def spectral_decomposition(
    data: Any,
    *,
    frequencies: Annotated[Size | Sequence[Size] | None, Several("frequency", positive=True, most=0.49)] = None,
    bandwidth: Annotated[float, Number(least=0.05, most=1, settles=False)] = 0.5,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """The magnitudes at a few frequencies, which show channels and beds by the thickness at which they tune.

    Each is the envelope of one band, a squared cosine whose width grows with its frequency, as in a wavelet transform
    (Partyka and others 1999; Sinha and others 2005). A tone at that frequency gives its own amplitude. Missing samples
    give 0. `gpufilt.plot.rgb_blend` draws three of them in one picture.

    Parameters
    ----------
    data : array or volume
        (trace, time) or (inline, crossline, time).
    frequencies : one or more, optional
        The centres of the bands, from low to high, as in 15 Hz, 30 Hz, 45 Hz. Bare numbers are in cycles per sample.
        By default the three below which 1/6, 1/2 and 5/6 of the signal's power lie; the estimate holds them.
    bandwidth : float
        The width of a band at half its height, as a share of its frequency. A narrower band parts frequencies better,
        and smears an event further in time: over 1 / bandwidth periods.

    Returns
    -------
    array, or volumes
        (frequencies, *shape), float32, in the unit of the amplitudes. A volume gives one volume for each frequency.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> tone = 2 * np.cos(2 * np.pi * 0.1 * np.arange(400))[None]
    >>> gf.spectral_decomposition(tone, frequencies=(0.05, 0.1, 0.2))[:, 0, 200].round(1).tolist()
    [0.0, 2.0, 0.0]
    """
