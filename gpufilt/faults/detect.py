"""From amplitudes to thin faults, with nothing to tune."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpufilt.backends import Array, Backend
from gpufilt.denoising.automatic import Denoise
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Needs,
    Numbers,
    Progress,
    Samples,
    Scales,
    example_data,
    implements,
    number,
    run,
)
from gpufilt.engine.method import AMPLITUDES, LIVE
from gpufilt.faults.method import FaultMethod
from gpufilt.faults.mismatch import Ridges, ridges
from gpufilt.faults.planes import crest, with_angles
from gpufilt.faults.result import Faults
from gpufilt.faults.scan import Planes, scan
from gpufilt.faults.sharpen import fade_along_layers
from gpufilt.structure.offset import less_offset
from gpufilt.structure.slopes import SLOPES, STEEPEST, sample_blocks, settle_window, tensor_slopes
from gpufilt.structure.smoothing import axis_scales, gaussian

# By the number of axes. A section has no strike to average along, so its planes are taller.
PLANES = {2: Planes(24, 24, 0.96, 25), 3: Planes(15, 10, 0.8, 15, width=4.5, strikes=12)}
# The score that becomes a probability of 0.5: a little above what noise and unconformities reach.
EVEN = {2: 0.03, 3: 0.022}
CHANCE = {2: 1.0, 3: 4.0}  # how fast that score rises with the background's mismatch
SUPPORT = 2.9  # about the factor by which smoothing a crest lowers it
SLOPE_RADIUS = (5, 12)  # traces, samples: wide enough not to bend round a fault and hide it
TAPER = (10.0, 25.0)  # degrees from the layers


@dataclass(frozen=True, kw_only=True)
class DetectFaults(FaultMethod):
    """Find thin faults, with their dip and azimuth, in raw amplitudes."""

    name = "faults"
    inputs = (AMPLITUDES, LIVE, SLOPES)
    threshold: float = number(
        0.5, "the least probability that is kept; lower it to see fainter faults", most=1, settles=False
    )

    def settle(self, samples: Samples) -> Numbers:
        """The noise, and how many times more finely the data are sampled in time than they need to be."""
        return {
            "denoise": Denoise(noise="random").settle(samples),
            "stretch": settle_window(samples, sample_blocks(samples))["stretch"],
        }

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        denoise, planes = (
            Denoise(noise="random").needs(numbers["denoise"], ndim),
            PLANES[ndim].stretched(numbers["stretch"]),
        )
        reach = axis_scales(ndim, planes.lean * planes.length + 8, (2 if ndim == 3 else 3) * planes.length)
        halo = tuple(math.ceil(max(a, b + 8)) for a, b in zip(denoise.halo, reach, strict=True))
        return dataclasses.replace(denoise, halo=halo, memory=max(denoise.memory, 35))

    def apply(self, block: Block, numbers: Numbers) -> tuple[Array, ...]:
        backend, rank, stretch = block.backend, block.data.ndim, numbers["stretch"]
        u = Denoise(noise="random").apply(block.step(0, 0.5), numbers["denoise"])
        noise, live = block.data - u, block.live
        u = less_offset(u, None, numbers["denoise"].get("offset", 0) / block.unit)
        if live is not None:
            noise *= live
            live = _bridged(live)
            u *= live
        if SLOPES.name in block.arrays:
            slopes = backend.xp.clip(block.arrays[SLOPES.name], -STEEPEST * stretch, STEEPEST * stretch)
        else:
            radius = [round(r) for r in axis_scales(rank, SLOPE_RADIUS[0], SLOPE_RADIUS[1] * stretch)]
            slopes = tensor_slopes(dataclasses.replace(block.step(0.5, 0.55, u), live=live), radius, stretch)
        evidence = ridges(backend, u, noise, live, slopes, stretch)
        del u, noise
        block.report(0.6)
        score, normal = _scored(backend, evidence, stretch)
        del evidence
        fade_along_layers(backend, score, normal, slopes, np.diag([1, 1, 1 / stretch])[:, -rank:], TAPER)
        score = crest(backend, score, normal) ** 2
        score /= score + np.float32(EVEN[rank] ** 2)
        return with_angles(backend, score, normal, self.steps(rank), self.threshold)

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for ndim in (2, 3):
            yield Example(cls(), {"data": example_data(ndim)}, agreement=50)


def _bridged(live: Array) -> Array:
    """`live`, and the missing samples between two live traces, which the denoiser has filled along the layers."""
    bridged = live.copy()
    for axis in range(live.ndim - 1):
        before, between, after = ((slice(None),) * axis + (part,) for part in np.s_[:-2, 1:-1, 2:])
        bridged[between] |= live[before] & live[after]
    return bridged


def _scored(backend: Backend, evidence: Ridges, stretch: float) -> tuple[Array, Array]:
    """The score of the best plane through each sample, and its normal."""
    rank = evidence.height.ndim
    planes = PLANES[rank].stretched(stretch)
    score, normal = scan(backend, evidence.height, evidence.measured, planes)
    smooth = axis_scales(rank, 0.6, stretch)
    score = gaussian(backend, score, smooth)
    if rank == 2:
        # Chance alignments are common on a section, but their crests are short: scan the crests again.
        crests = gaussian(backend, crest(backend, score, normal), (0.8, 0.8 * stretch))
        support, normal = scan(backend, crests, evidence.measured, planes)
        score = backend.xp.minimum(score, np.float32(SUPPORT) * gaussian(backend, support, smooth))
    # Where all layers are broken, ridges are high by chance.
    score /= 1 + np.float32(CHANCE[rank]) * gaussian(backend, evidence.background, axis_scales(rank, 4, planes.length))
    return score, normal


@implements(DetectFaults)
def detect_faults(
    data: Any,
    *,
    threshold: float = DetectFaults.threshold,
    slopes: Any = None,
    spacing: Scales | None = None,
    velocity: float | None = None,
    bearings: Scales | None = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Faults:
    """Find thin faults, with their dip and azimuth, in raw amplitudes.

    The data are denoised with their faults kept. The mismatch of each sample's neighbours along the layers, less its
    lateral background, is averaged over trial planes of every strike and dip, as in Hale's (2013) fault likelihood.
    The best plane gives the angles, and the scores are thinned to their crest.

    Faults must be steep in samples, moving sideways by less than 0.8 traces a sample, and cut a few reflectors.
    Any other steep break in the layers is found too: the flank of a salt body, a gas chimney, a static shift.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    threshold : float
        The least probability that is kept. At the default, random noise marks under 0.1% of the samples.
    slopes : array, optional
        The reflectors' slopes. They should be smooth across faults: slopes that bend to follow a fault hide it.
    spacing : one number for each axis, optional
        The bin sizes, then the sample interval. It makes the angles physical; the search stays in samples.
    velocity : float, optional
        In m/s, for a `spacing` in metres and two-way milliseconds. Without it the interval is a length.
    bearings : one angle for each lateral axis, optional
        Where the axes point, in degrees clockwise from north, as in `Volume.azimuths`. Azimuths then count from north.
    live : bool array or True, optional
        Which traces or samples hold data. By default all but NaN and a trace's leading and trailing zeros.
    estimate : Estimate, optional
        From `gpufilt.estimate`, to treat these data exactly as others were.
    backend : {"cuda", "cpu", "numpy"}, optional
        By default the fastest that works.
    progress : bool or function, optional
        True draws a bar; a function is called with the fraction done.

    Returns
    -------
    Faults
        `probability` is 0 off the faults, and `dip` and `azimuth` are NaN there.

    Examples
    --------
    >>> import gpufilt as gf
    >>> model = gf.synthetic.faulted((120, 128), faults=1)
    >>> faults = gf.detect_faults(gf.synthetic.noisy(model.clean, 10))
    >>> bool(model.fault_distance[faults.probability > 0.8].max() < 2)
    True
    """
    method = DetectFaults(threshold=threshold, spacing=spacing, velocity=velocity, bearings=bearings)
    return Faults(*run(method, data, slopes=slopes, live=live, estimate=estimate, backend=backend, progress=progress))
