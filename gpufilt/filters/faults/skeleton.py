"""Skeletonization: thin faults to the samples on their crest."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Input,
    Needs,
    Number,
    Numbers,
    Progress,
    implements,
)
from gpufilt.filters.faults.method import Bearings, FaultMethod, Spacing, Velocity
from gpufilt.filters.faults.planes import crest, normals_of
from gpufilt.filters.faults.result import Faults, check_range, checked_faults
from gpufilt.geometry import Geometry


class Skeletonize(FaultMethod):
    """Thin faults to the samples on their crest."""

    inputs = (
        Input("probability", unit=None),
        Input("dip", "the faults' dip", unit=None, keep_nan=True, required=True, beside=True),
        Input("azimuth", "the faults' azimuth", unit=None, keep_nan=True, required=True, beside=True),
    )

    @classmethod
    def arrays(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return dict(zip(Faults._fields, checked_faults(given["faults"]), strict=True))

    @classmethod
    def from_volume(cls, given: Mapping[str, Any], geometry: Geometry, history: Sequence[Any]) -> dict[str, Any]:
        """The frame in which the angles were measured, if the volume's history tells it."""
        frame = super().from_volume(given, geometry, history)
        if given.get("spacing") or given.get("velocity") or not history:
            return frame
        return frame | {n: v for n, v in history[-1].get("in_samples", {}).items() if n in frame and n not in given}

    def remark(self, estimate: Callable[[], Estimate], volume: Any) -> str:
        return ""

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return Needs((1,) * ndim, memory=12)

    def apply(self, block: Block, numbers: Numbers) -> tuple[Array, ...]:
        backend, xp = block.backend, block.backend.xp
        dip, azimuth = block.arrays["dip"], block.arrays["azimuth"]
        check_range("probability", block.data, 0, 1)
        check_range("dip", dip, 0, 90, "; if that is its null value, say so when reading it")
        check_range("azimuth", azimuth, -180, 360, "; if that is its null value, say so when reading it")
        thin = crest(backend, block.data, normals_of(backend, dip, azimuth, self.steps(dip.ndim)))
        kept, null = thin > self.threshold, np.float32(np.nan)
        return xp.where(kept, thin, np.float32(0)), xp.where(kept, dip, null), xp.where(kept, azimuth, null)

    @classmethod
    def examples(cls) -> Iterator[Example]:
        rng = np.random.default_rng(0)
        for shape in ((21, 45), (7, 11, 37)):
            probability, dip, azimuth = rng.random((3, *shape))
            yield Example(cls(), {"probability": probability, "dip": 90 * dip, "azimuth": 360 * azimuth - 180})


@implements(Skeletonize)
def skeletonize(
    faults: Any,
    *,
    threshold: Annotated[float, Number(most=1)] = 0.0,
    spacing: Spacing = None,
    velocity: Velocity = None,
    bearings: Bearings = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Faults:
    """Thin faults to the samples on their crest.

    A sample stays if its probability exceeds those one sample away along the fault's normal, on both sides. What
    remains is one or two samples thick, so a section that cuts a fault at a grazing angle still shows it wide.

    Parameters
    ----------
    faults : Faults, or a tuple (probability, dip, azimuth)
        From `enhance_faults`, or from another program. Samples with a null angle are dropped.
    threshold : float
        Results at or under this probability become 0, with NaN for dip and azimuth.
    spacing, velocity, bearings : optional
        Those with which the angles were measured, as for `enhance_faults`.
    estimate : Estimate, optional
        It only supplies options: this filter measures nothing globally.

    Returns
    -------
    Faults
        The input's values on the crests; 0, NaN and NaN elsewhere.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> coherence = np.ones((40, 60))
    >>> coherence[19:22] = 0.2
    >>> thin = gf.skeletonize(gf.enhance_faults(coherence), threshold=0.01)
    >>> np.flatnonzero(thin.probability[:, 30])
    array([20])
    """
