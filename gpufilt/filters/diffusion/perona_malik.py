"""Perona-Malik diffusion, with thresholds and a number of iterations that it can choose itself."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array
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
    Sizes,
    example_data,
    implements,
    per_axis,
)
from gpufilt.filters.diffusion.edge_quality import EdgeQuality
from gpufilt.filters.diffusion.scalar_flow import CONDUCTANCES, ScalarFlow, Scheme
from gpufilt.filters.diffusion.thresholds import RULES, Probe, noise_level
from gpufilt.filters.structure.smoothing import fill_missing

MOST_ITERATIONS = 100  # that a stopping rule may choose
_PATIENCE = 10  # iterations without a better edge quality


class PeronaMalik(Method):
    """Smooth by Perona-Malik diffusion, which spares large differences but ignores the dip."""

    def check(self) -> None:
        if self.contrast is not None and self.rule is not None:
            raise ValueError("give either a fixed contrast or a rule that chooses it, not both")
        if self.iterations is not None and self.stop is not None:
            raise ValueError("give either a number of iterations or a rule to stop them, not both")

    def settle(self, samples: Samples) -> Numbers:
        if self.iterations is not None and self.contrast is not None and self.sigma is not None:
            return {"sigma": self.sigma, "iterations": self.iterations}
        blocks = samples.blocks()
        if not blocks:
            return {"sigma": 0.0, "iterations": 0, "thresholds": []}
        data, lives = [block.data for block in blocks], [block.live for block in blocks]
        noise = noise_level(samples.backend, data, lives)
        sigma = self.sigma
        if sigma is None:
            amplitude = Probe([self._flow(block, 0) for block in blocks], lives).amplitude()
            sigma = 0.8 if noise >= 0.05 * amplitude else 0.0
        numbers: Numbers = {"noise": noise * samples.unit, "sigma": sigma, "iterations": self.iterations}
        if self.iterations is None or self.contrast is None:
            history = self._trial(samples, Probe([self._flow(block, sigma) for block in blocks], lives), lives, noise)
            numbers["iterations"] = len(history)
            if self.contrast is None:
                numbers["thresholds"] = np.multiply(history, samples.unit)
        return numbers

    def _trial(self, samples: Samples, probe: Probe, lives: list[Array], noise: float) -> list[list[float]]:
        """The thresholds of each iteration, up to where the stopping rule ends them."""
        rule = self.rule or ("knee" if self.noise_adaptive else "canny")
        stop = self.stop or ("edge-quality" if self.noise_adaptive else "discrepancy")
        history: list[list[float]] = []

        def advance() -> None:
            fixed = self.contrast is not None
            history.append(
                self._fixed(samples.ndim, samples.unit) if fixed else probe.thresholds(rule, self.directional)
            )
            for flow in probe.flows:
                flow.advance(history[-1])

        if self.iterations is not None:
            for _ in range(self.iterations):
                advance()
        elif stop == "discrepancy":
            while len(history) < MOST_ITERATIONS and probe.removed() < 0.9 * noise:
                advance()
        else:
            quality = EdgeQuality(samples.backend, [flow.u for flow in probe.flows], lives, noise)
            scores = [quality.of([flow.u for flow in probe.flows])]
            while len(history) < min(MOST_ITERATIONS, int(np.argmax(scores)) + _PATIENCE):
                advance()
                scores.append(quality.of([flow.u for flow in probe.flows]))
            del history[np.argmax(scores) :]
        return history

    def _fixed(self, ndim: int, unit: float) -> list[float]:
        return [threshold / unit for threshold in per_axis(self.contrast, ndim)]

    def _flow(self, block: Block, sigma: Scales) -> ScalarFlow:
        scheme = Scheme(self.conductance, sigma, self.step)
        if block.live is None:
            return ScalarFlow(block.backend, block.data, scheme)
        filled, covered = fill_missing(block.backend, block.data, block.live)
        return ScalarFlow(block.backend, filled, scheme, None if covered is None else block.backend.asarray(covered))

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return Needs(Scheme(self.conductance, numbers["sigma"], self.step).halo(numbers["iterations"], ndim), memory=8)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        flow = self._flow(block, numbers["sigma"])
        for n in range(numbers["iterations"]):
            if self.contrast is None:
                flow.advance([threshold / block.unit for threshold in numbers["thresholds"][n]])
            else:
                flow.advance(self._fixed(block.data.ndim, block.unit))
            block.report((n + 1) / numbers["iterations"])
        return flow.u

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for ndim in (2, 3):
            muted = example_data(ndim)
            muted[..., :5] = 0
            yield Example(cls(iterations=2), {"data": example_data(ndim)})
            yield Example(cls(iterations=2, conductance="g2", contrast=0.5, sigma=0), {"data": muted})
            yield Example(cls(iterations=2, conductance="tukey", rule="morphological"), {"data": muted})


@implements(PeronaMalik)
def perona_malik(
    data: Any,
    *,
    iterations: Annotated[int | None, Number(whole=True, most=100000)] = None,
    conductance: Annotated[str, Choice(CONDUCTANCES)] = "g1",
    contrast: Annotated[Scales | None, PerAxis(most=math.inf)] = None,
    rule: Annotated[str | None, Choice(RULES)] = None,
    directional: bool = True,
    sigma: Annotated[Sizes | None, PerAxis("size")] = None,
    step: Annotated[float, Number(positive=True, most=1)] = 0.4,
    stop: Annotated[str | None, Choice(("discrepancy", "edge-quality"))] = None,
    noise_adaptive: bool = False,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Smooth by Perona and Malik's diffusion, which spares large differences between neighbours.

    Each iteration adds step / (2 ndim) times the sum of g(d) d over the differences d to the neighbours along the axes.
    The mean is kept, and no value leaves the input's range. It suits blocky data such as impedance or velocity. It
    knows nothing of dip, so on reflections it does little better than a Gaussian: prefer `denoise` there.

    Parameters
    ----------
    data, live, estimate, backend, progress
        As for `eced`.
    iterations : int, optional
        By default `stop` decides, and chooses at most 100.
    conductance : {"g1", "g2", "tukey"}
        g is exp(-q), 1 / (1 + q) or max(1 - q / 5, 0)², where q = (d / K)².
    contrast : float, or one for each axis, optional
        A fixed threshold K, in amplitude per sample. By default `rule` chooses it anew at each iteration.
    rule : {"canny", "mad", "p-norm", "morphological", "knee"}, optional
        By default "canny", the 90th percentile of the differences.
    directional : bool
        Let the rule choose for each axis: seismic data changes much faster along time than across traces.
    sigma : float, or one for each axis, optional
        g looks at the data smoothed by this Gaussian. By default 0.8, or 0 if the noise is under 5% of the data.
    step : float
        Above 0 and at most 1.
    stop : {"discrepancy", "edge-quality"}, optional
        The first, the default, stops when 90% of the noise level has been removed; the second when the strongest
        edges stand out best.
    noise_adaptive : bool
        Tsiotsios and Petrou's scheme: `rule` and `stop` default to "knee" and "edge-quality".

    Returns
    -------
    array
        The filtered data, float32, in the kind of array that came in.
    """
