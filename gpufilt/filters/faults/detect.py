"""From amplitudes to thin faults, with nothing to tune."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Annotated, Any

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Choice,
    Estimate,
    Example,
    Needs,
    Number,
    Numbers,
    Progress,
    Samples,
    example_data,
    implements,
)
from gpufilt.engine.method import AMPLITUDES, LIVE
from gpufilt.filters.faults import learned, likelihood
from gpufilt.filters.faults.method import Bearings, FaultMethod, Spacing, Velocity
from gpufilt.filters.faults.planes import with_angles
from gpufilt.filters.faults.result import Faults
from gpufilt.filters.structure.slopes import SLOPES

DETECTORS = {"learned": learned, "scan": likelihood}


class DetectFaults(FaultMethod):
    """Find thin faults, with their dip and azimuth, in raw amplitudes."""

    name = "faults"
    added = ("method",)
    inputs = (AMPLITUDES, LIVE, SLOPES)

    def settle(self, samples: Samples) -> Numbers:
        return DETECTORS[self.method or "learned"].settle(samples)

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        return self._detector(numbers).needs(numbers, ndim)

    def apply(self, block: Block, numbers: Numbers) -> tuple[Array, ...]:
        probability, normal = self._detector(numbers).thin_faults(block, numbers)
        return with_angles(block.backend, probability, normal, self.steps(block.data.ndim), self.threshold)

    def _detector(self, numbers: Numbers) -> Any:
        """The one that settled these numbers."""
        settled = "learned" if "networks" in numbers else "scan"
        if self.method not in (None, settled):
            raise ValueError(
                f"the estimate was made with method={settled}, not {self.method}; leave method out, or make a new one"
            )
        return DETECTORS[settled]

    @classmethod
    def examples(cls) -> Iterator[Example]:
        for method, ndim in itertools.product(DETECTORS, (2, 3)):
            yield Example(cls(method=method), {"data": example_data(ndim)}, agreement=50)


@implements(DetectFaults)
def detect_faults(
    data: Any,
    *,
    threshold: Annotated[float, Number(most=1, settles=False)] = 0.5,
    method: Annotated[str | None, Choice(tuple(DETECTORS), settles=False)] = None,
    slopes: Any = None,
    spacing: Spacing = None,
    velocity: Velocity = None,
    bearings: Bearings = None,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Faults:
    """Find thin faults, with their dip and azimuth, in raw amplitudes.

    A small U-Net, trained on synthetic scenes alone, looks at each inline and crossline, or at a section on several
    scales. A second one joins its answers, which are then thinned to their crest. It finds curved, crossing and
    low-angle faults and blurred fault zones, and ignores gain, mutes and dead traces.

    Another break that offsets the layers, such as a static shift, looks like a fault and is found too.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time).
    threshold : float
        The least probability that is kept. Try 0.3 for fainter faults, or 0.7 for the main ones alone.
    method : {"learned", "scan"}, optional
        By default "learned", or the one that made the `estimate`. "scan" has no trained parts: it denoises the data,
        and averages the mismatch of the layers over trial planes, as in Hale's (2013) fault likelihood.
    slopes : array, optional
        The reflectors' slopes. They should be smooth across faults: slopes that bend to follow a fault hide it.
    spacing : one number for each axis, optional
        The bin sizes, then the sample interval. It makes the angles physical; the search stays in samples.
    velocity : float, optional
        In m/s, for a `spacing` in metres and two-way milliseconds. Without it the interval is a length.
    bearings : one angle for each lateral axis, optional
        Where the axes point, in degrees clockwise from north, as in `Volume.azimuths`. Azimuths then count from north.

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
