"""Fault enhancement: from a broken, fuzzy edge attribute to continuous faults with their dip and azimuth."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Choice,
    Estimate,
    Example,
    Input,
    Needs,
    Number,
    Numbers,
    Progress,
    Several,
    implements,
)
from gpufilt.engine.options import checked_number
from gpufilt.filters.faults.method import Bearings, FaultMethod, Spacing, Velocity
from gpufilt.filters.faults.planes import with_angles
from gpufilt.filters.faults.result import Faults, check_range
from gpufilt.filters.faults.sharpen import REACH, fade_along_layers, sharpened


def _checked_taper(name: str, value: Any) -> tuple[float, ...]:
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be two angles in degrees, such as (10, 25), not {value!r}")
    rejected, kept = (checked_number(name, angle, most=90) for angle in value)
    if rejected > kept:
        raise ValueError(f"{name} must give the smaller angle first, not {value!r}")
    return rejected, kept


class EnhanceFaults(FaultMethod):
    """Join and sharpen the faults in a coherence volume, and measure their dip and azimuth."""

    inputs = (
        Input("coherence", unit=None, keep_nan=True),
        Input("slopes", "the reflectors' slopes; by default they are flat", layout="lateral", unit=None),
        Input("energy", "total energy, which gives strong reflectors more say in a fault's direction"),
    )

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return Needs((REACH + 4 * (self.passes - 1),) * ndim, memory=36 if ndim == 3 else 20)

    def apply(self, block: Block, numbers: Numbers) -> tuple[Array, ...]:
        backend, xp, steps = block.backend, block.backend.xp, self.steps(block.data.ndim)
        check_range(self.kind, block.data, 0, 1, "; compute it with gf.coherence, or scale it")
        energy = block.arrays.get("energy")
        if energy is not None and float(energy.min()) < -1e-3:
            raise ValueError("energy must not be negative: pass the total energy, not the amplitudes")
        p = xp.clip(np.float32(1) - block.data if self.kind == "coherence" else block.data, 0, 1)
        p[p < self.threshold] = 0
        for done in range(1, self.passes + 1):
            p, normal = sharpened(backend, p, energy)
            if self.taper_angles[1] > 0:
                fade_along_layers(backend, p, normal, block.arrays.get("slopes"), steps, self.taper_angles)
            if block.live is not None:
                p[~block.live] = np.nan
            block.report(done / self.passes)
        return with_angles(backend, p, normal, steps, self.null_below)

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for shape in ((21, 45), (7, 9, 19)):
            *lateral, time = np.indices(shape)
            across = lateral[-1] - 0.2 * time - 0.3 * lateral[0] * (len(shape) - 2) - 2
            slopes = np.full((len(shape) - 1, *shape), 0.3)
            arrays = {"coherence": 1 - np.exp(-(across**2) / 3), "slopes": slopes, "energy": 1.0 + time}
            yield Example(cls(passes=1, null_below=0.05, taper_angles=(50, 80)), arrays)


@implements(EnhanceFaults)
def enhance_faults(
    coherence: Any,
    *,
    slopes: Any = None,
    energy: Any = None,
    kind: Annotated[str, Choice(("coherence", "probability"))] = "coherence",
    threshold: Annotated[float, Number(most=1)] = 0.0,
    passes: Annotated[int, Number(least=1, most=20, whole=True)] = 2,
    taper_angles: Annotated[tuple[float, ...], Several(checker=_checked_taper)] = (10.0, 25.0),
    null_below: Annotated[float, Number(most=1)] = 0.0,
    spacing: Spacing = None,
    velocity: Velocity = None,
    bearings: Bearings = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Faults:
    """Join and sharpen the faults in a coherence volume, and measure their dip and azimuth.

    The second moments of the anomalies round each sample give a plane. A Laplacian of Gaussian across that plane,
    with a Gaussian along it, closes gaps and sharpens. Anomalies that follow the layers, such as unconformities, are
    faded out. The steps are those of AASPI's fault enhancement (Qi, Machado and Marfurt 2017); the kernels are ours.
    They reach about 6 samples, so they cannot bridge longer gaps; `detect_faults` does better from amplitudes.

    Parameters
    ----------
    coherence : array
        From 0 to 1, (trace, time) or (inline, crossline, time). NaN is left out.
    slopes : array, optional
        The reflectors' slopes, from `slopes`. By default they are flat.
    energy : array, optional
        Total energy. A fault is placed best where it cuts strong reflectors, so it weights the moments.
    kind : {"coherence", "probability"}
        Use "probability" for an input that is high on faults.
    threshold : float
        Input probabilities (1 - coherence) below this count as 0.
    passes : int
        How many times to enhance.
    taper_angles : (float, float)
        Anomalies within the first angle of the layers go; those beyond the second stay. (0, 0) keeps all.
    null_below : float
        Results at or under this probability become 0, with NaN for dip and azimuth.
    spacing : one number for each axis, optional
        The bin sizes, then the sample interval. It makes the angles physical; the search stays in samples.
    velocity : float, optional
        In m/s, for a `spacing` in metres and two-way milliseconds. Without it the interval is a length.
    bearings : one angle for each lateral axis, optional
        Where the axes point, in degrees clockwise from north, as in `Volume.azimuths`. Azimuths then count from north.
    estimate : Estimate, optional
        It only supplies options: this filter measures nothing globally.

    Returns
    -------
    Faults
        `probability`, `dip` and `azimuth`. Thin them with `skeletonize`.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> coherence = np.ones((40, 60))
    >>> coherence[20] = 0.2
    >>> round(float(gf.enhance_faults(coherence).dip[20, 30]))
    90
    """
