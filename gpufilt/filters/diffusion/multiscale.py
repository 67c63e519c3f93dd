"""Perona-Malik diffusion within the sub-bands of a wavelet transform."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, Backend, any_of, separable
from gpufilt.engine import (
    Block,
    Choice,
    Estimate,
    Example,
    Method,
    Needs,
    Number,
    Numbers,
    PerAxis,
    Progress,
    Samples,
    Scales,
    Text,
    example_data,
    implements,
)
from gpufilt.filters.diffusion.perona_malik import MOST_ITERATIONS
from gpufilt.filters.diffusion.scalar_flow import CONDUCTANCES, ScalarFlow, Scheme
from gpufilt.filters.diffusion.thresholds import RULES, Probe, noise_level
from gpufilt.filters.diffusion.wavelets import Transform, checked_wavelet
from gpufilt.filters.structure.smoothing import fill_missing

_BLOCKS = {2: (192, 256), 3: (32, 32, 64)}


class MultiscaleDiffusion(Method):
    """Smooth by Perona-Malik diffusion in each wavelet sub-band."""

    @property
    def _scheme(self) -> Scheme:
        return Scheme(self.conductance, self.sigma, self.step)

    def _transform(self, backend: Backend) -> Transform:
        return Transform(backend, self.wavelet, self.levels, self.decimated)

    def settle(self, samples: Samples) -> Numbers:
        if 2**self.levels > max(*samples.shape, 4):
            raise ValueError(
                f"levels={self.levels} needs an axis of at least {2**self.levels} samples, and the data has the shape"
                f" {samples.shape}; use {max(max(samples.shape).bit_length() - 1, 2)} or fewer"
            )
        backend, transform = samples.backend, self._transform(samples.backend)
        blocks = samples.blocks(_BLOCKS[samples.ndim], count=3)
        if not blocks:
            return {"thresholds": {}}
        data, lives = [block.data for block in blocks], [block.live for block in blocks]
        approximations = [fill_missing(backend, block.data, block.live)[0] for block in blocks]
        thresholds, reached = {}, 0
        for level, name in transform.bands(samples.ndim, self.approximation):
            if level > reached:
                approximations = [transform.band(u, "a" * samples.ndim, reached) for u in approximations]
                reached = level
            # Noise is taken to differ from trace to trace, with any spectrum in time.
            in_time = [*[None] * (samples.ndim - 1), transform.overall(name[-1], level)]
            noise = noise_level(backend, [separable(backend, u, in_time) for u in data], lives)
            noise *= math.prod(float(np.linalg.norm(transform.overall(letter, level))) for letter in name[:-1])
            flows = [ScalarFlow(backend, transform.band(u, name, level), self._scheme) for u in approximations]
            kept = (slice(None, None, 2 ** (level + 1) if self.decimated else 1),) * samples.ndim
            thinned = [live[kept] if live is not None and bool(any_of(live[kept])) else None for live in lives]
            thresholds[f"{level + 1}{name}"] = np.multiply(self._trial(Probe(flows, thinned), noise), samples.unit)
        return {"thresholds": thresholds}

    def _trial(self, probe: Probe, noise: float) -> list[list[float]]:
        """One band's thresholds, until the next iteration would remove more than its noise, or next to nothing."""
        history: list[list[float]] = []
        removed = 0.0
        for _ in range(MOST_ITERATIONS if self.iterations is None else self.iterations):
            thresholds = probe.thresholds(self.rule, True)
            for flow in probe.flows:
                flow.advance(thresholds)
            before, removed = removed, probe.removed()
            if self.iterations is None and not 1.002 * before < removed <= noise:
                break
            history.append(thresholds)
        return history

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        import pywt

        longest = max(map(len, numbers["thresholds"].values()), default=0)
        filters = (2**self.levels - 1) * pywt.Wavelet(self.wavelet).dec_len // 3
        spacing = 2**self.levels if self.decimated else 1
        halo = tuple(math.ceil(math.hypot(filters, spacing * reach)) + 4 for reach in self._scheme.halo(longest, ndim))
        return Needs(halo, memory=20, align=spacing)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        transform, thresholds = self._transform(block.backend), numbers["thresholds"]
        bands = transform.bands(block.data.ndim, self.approximation)
        wanted = [(level, name) for level, name in bands if thresholds.get(f"{level + 1}{name}")]

        def change(level: int, name: str, band: Array) -> Array:
            flow = ScalarFlow(block.backend, band, self._scheme)
            for row in thresholds[f"{level + 1}{name}"]:
                flow.advance([threshold / block.unit for threshold in row])
            block.report((wanted.index((level, name)) + 1) / len(wanted))
            flow.u -= band
            return flow.u

        # Only the changes are transformed back, so what the diffusion leaves alone returns exactly.
        padded, inside = transform.padded(fill_missing(block.backend, block.data, block.live)[0])
        return block.data + transform.rebuilt(padded, change, wanted)[inside]

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield Example(cls(iterations=1), {"data": example_data(2)})
        yield Example(cls(iterations=1, levels=1, wavelet="db2", decimated=True), {"data": example_data(3)})


@implements(MultiscaleDiffusion)
def multiscale_diffusion(
    data: Any,
    *,
    wavelet: Annotated[str, Text(checked_wavelet)] = "sym8",
    levels: Annotated[int, Number(least=1, most=6, whole=True)] = 2,
    decimated: bool = False,
    approximation: bool = False,
    iterations: Annotated[int | None, Number(whole=True, most=100000)] = None,
    conductance: Annotated[str, Choice(CONDUCTANCES)] = "tukey",
    rule: Annotated[str, Choice(RULES)] = "canny",
    sigma: Annotated[Scales, PerAxis()] = 0.8,
    step: Annotated[float, Number(positive=True, most=1)] = 0.4,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Smooth by Perona-Malik diffusion in each sub-band of a wavelet transform.

    Each band diffuses until its own share of the noise is gone. So bands that hold only noise are smoothed away, and
    those that hold the signal are barely touched.

    Parameters
    ----------
    data, live, estimate, backend, progress
        As for `eced`.
    wavelet : str
        Any discrete wavelet of PyWavelets.
    levels : int
        The depth of the transform. Each level has 3 detail bands in 2-D, and 7 in 3-D.
    decimated : bool
        The decimated transform is quicker; the undecimated one leaves less noise and no pattern of its grid.
    approximation : bool
        Filter the coarsest band too.
    iterations : int, optional
        The same number in every band. 0 returns the input.
    conductance, rule, sigma, step
        As for `perona_malik`.

    Returns
    -------
    array
        The filtered data, float32, in the kind of array that came in.
    """
