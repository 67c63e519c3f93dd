"""Edge- and coherence-enhancing diffusion, and its option of stopping at faults."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array, kernel
from gpufilt.engine import (
    Estimate,
    Example,
    Numbers,
    PerAxis,
    Progress,
    Samples,
    Sizes,
    example_data,
    implements,
)
from gpufilt.filters.diffusion.flow import Contrast, Flow, TensorDiffusion, Time
from gpufilt.filters.structure.eigen import leading_pair, solve_with_numpy
from gpufilt.filters.structure.smoothing import axis_scales, gaussian
from gpufilt.filters.structure.tensor import suits_bands, tensor_in_bands


class Eced(TensorDiffusion):
    """Smooth along the layers by edge- and coherence-enhancing diffusion."""

    def strength(self, flow: Flow) -> Array:
        return leading_pair(flow.backend, flow.tensor(self.sigma, self.rho))[0]

    def field(self, flow: Flow, energy: Array, threshold: float) -> Array:
        backend, shape = flow.backend, flow.u.shape
        if not suits_bands(backend, shape, self.rho):
            tensor = flow.tensor(self.sigma, self.rho)
            backend.run(_eced_field, shape, tensor, energy, threshold, None, 0, shape[-2], 0)
            return tensor[: len(shape)]
        # The field takes the place of the gradient. Rows that the next band still reads wait until it has.
        field, waiting = flow.vectors, None
        bands = tensor_in_bands(backend, flow.u, self.sigma, self.rho, flow.block.live, field, flow.bands)
        for first, tensor, needed in bands:
            if waiting is not None:
                field[:, :, first - waiting.shape[2] : first] = waiting
            moved, waiting = tensor.shape[2] - needed, None
            backend.run(_eced_field, tensor.shape[1:], tensor, energy, threshold, field, first, shape[1], moved)
            waiting = tensor[:3, :, moved:].copy()
        return field

    def cycle_times(self) -> list[float]:
        if not self.preserve_faults:
            return super().cycle_times()
        # Faults show only once the first noise is gone, and must not be blurred by then: start with short cycles.
        count = max(3, round(3 * math.sqrt(self.time)))
        return [self.time * (2 * n + 1) / count**2 for n in range(count)]

    def settle(self, samples: Samples) -> Numbers:
        numbers = super().settle(samples)
        if self.preserve_faults:  # each cycle's threshold comes from what the earlier ones left, so run them all
            blocks = samples.blocks()
            flows = [Flow(block) for block in blocks]
            numbers["fault_thresholds"] = thresholds = []
            for time in numbers["cycle_times"]:
                fields = [self.next_field(flow, numbers) for flow in flows]
                changes = [_change(flow, field) for flow, field in zip(flows, fields, strict=True)]
                thresholds.append(3 * samples.quantile(blocks, list(map(Flow.relative, flows, changes))))
                for flow, field, change in zip(flows, fields, changes, strict=True):
                    flow.advance(field, time, _as_factor(flow, change, thresholds[-1]))
        return numbers

    def scale(self, flow: Flow, field: Array, numbers: Numbers, cycle: int) -> Array:
        if not self.preserve_faults:
            return None
        return _as_factor(flow, _change(flow, field), numbers["fault_thresholds"][cycle])

    @classmethod
    def examples(cls) -> Iterator[Example]:
        yield from super().examples()
        for ndim in (2, 3):
            holed = example_data(ndim)
            holed[2, ..., :30] = np.nan
            yield Example(cls(preserve_faults=True, contrast=0.1, time=1), {"data": holed})
        wild = example_data(3)  # a loud trace, a spike, and a trace of filler, none of which reach the filter
        wild[3, 2] *= 30
        wild[1, 8, 20], wild[5, 6] = 99, 2
        yield Example(cls(time=1), {"data": wild})


def _change(flow: Flow, field: Array) -> Array:
    """How much the data changes along the layers, averaged over a wavelet's length but hardly across traces."""
    flow.backend.run(_change_along_layers, flow.u.shape, flow.u, field, flow.spare)
    return gaussian(flow.backend, flow.spare, axis_scales(flow.u.ndim, 0.6, 3.0))


def _as_factor(flow: Flow, change: Array, threshold: float) -> Array:
    flow.backend.run(_fault_factor, change.shape, change, flow.energy, threshold)
    return change


def edge_blocking(strength: Array, energy: Array, threshold: float) -> Array:
    """The root of 1 less the diffusivity across an edge, for the references of kernels."""
    limit = threshold if energy is None else threshold * energy.astype(float)
    with np.errstate(all="ignore"):
        ratio = np.where(2 * strength > limit, limit / strength, 2)
    return np.exp(-0.5 * 3.31488 * ratio**4)


@kernel("diffusivity.cuh", paired=True)
def _eced_field(
    tensor: Array, energy: Array, threshold: float, field: Array, first: int, nj: int, moved: int, *, rank: int
) -> None:
    values, vectors = solve_with_numpy(tensor)
    energy = None if energy is None else energy[..., first : first + tensor.shape[-2], :]
    found = edge_blocking(values[0], energy, threshold) * vectors[0]
    tensor[:rank, ..., moved:, :] = found[..., moved:, :]
    if moved:
        field[..., first : first + moved, :] = found[..., :moved, :]


@kernel("diffusivity.cuh")
def _change_along_layers(u: Array, field: Array, change: Array, *, rank: int) -> None:
    from scipy.ndimage import correlate1d

    gradient = np.stack([correlate1d(u, [-0.5, 0, 0.5], axis, mode="reflect") for axis in range(rank)])
    change[...] = np.maximum((gradient**2).sum(axis=0) - (gradient * field).sum(axis=0) ** 2, 0)


@kernel("diffusivity.cuh")
def _fault_factor(change: Array, energy: Array, threshold: float) -> None:
    change[...] = 1 / (1 + (change / np.maximum(threshold * energy.astype(float), 1e-30)) ** 2)


@implements(Eced)
def eced(
    data: Any,
    *,
    time: Time = 4.0,
    sigma: Annotated[Sizes, PerAxis("size")] = 1.0,
    rho: Annotated[Sizes, PerAxis("size")] = 3.0,
    contrast: Contrast = None,
    preserve_faults: bool = False,
    live: Any = None,
    estimate: Estimate | None = None,
    backend: str | None = None,
    progress: Progress = None,
) -> Any:
    """Smooth along the layers by edge- and coherence-enhancing diffusion.

    Solves du/dt = div(D grad u) with no flow through the edges. D = I - (1 - l) v vᵀ, where v is the normal of the
    layers from the structure tensor, and l = 1 - exp(-3.31488 (contrast² / μ)⁴) for its largest eigenvalue μ. So the
    data always diffuses along the layers, and across them only where they are weaker than `contrast`.

    Layers steeper than about one sample a trace lose amplitude if they are also thin; `denoise` does not.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time). Missing samples come back as they are.
    time : float
        How long to diffuse. The smoothing reaches about sqrt(2 time) samples. Any time is stable.
    sigma, rho : float, or one for each axis
        The scales of the structure tensor, in samples: of its gradient, and of its averaging.
    contrast : float, optional
        In amplitude per sample. By default it follows the local amplitude, at about a third of the typical gradient.
        Infinity gives linear diffusion.
    preserve_faults : bool
        Slow the diffusion wherever the data changes along the layers much more than it typically does.

    Returns
    -------
    array
        The filtered data, float32, in the kind of array that came in.

    Examples
    --------
    >>> import gpufilt as gf
    >>> clean = gf.synthetic.faulted((80, 100)).clean
    >>> filtered = gf.eced(gf.synthetic.noisy(clean, 0), preserve_faults=True)
    >>> gf.synthetic.snr(clean, filtered) > 6
    True
    """
