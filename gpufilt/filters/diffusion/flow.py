"""What ECED, EED and CED share: cycles of diffusion, each with a tensor made from the latest result."""

from __future__ import annotations

import math
from typing import Annotated, TypeAlias

import numpy as np

from gpufilt.backends import Array
from gpufilt.caching import cached_property
from gpufilt.engine import (
    Block,
    Method,
    Needs,
    Number,
    Numbers,
    Samples,
    Scales,
    per_axis,
)
from gpufilt.filters.diffusion.stepping import fsi_cycle
from gpufilt.filters.structure.smoothing import energy_scales, fill_missing, local_energy
from gpufilt.filters.structure.tensor import room_for_bands, tensor_of


class Flow:
    """One block as it diffuses, with the working memory that every cycle reuses."""

    def __init__(self, block: Block) -> None:
        self.block, self.backend = block, block.backend
        if block.disposable and block.live is None:
            self.u, self.covered = block.data, None
        else:
            self.u, self.covered = fill_missing(block.backend, block.data, block.live)

    @cached_property
    def energy(self) -> Array:
        """The local mean square of the input. Ask for it before the first cycle, which may overwrite that."""
        return local_energy(self.backend, self.block.data, self.block.live)

    @cached_property
    def work(self) -> Array:
        """Room for a tensor."""
        return self.backend.empty((3 * self.u.ndim - 3, *self.u.shape))

    @cached_property
    def vectors(self) -> Array:
        """Room for a vector, for filters that never hold a whole tensor."""
        return self.backend.empty((self.u.ndim, *self.u.shape))

    @cached_property
    def spare(self) -> Array:
        """Room for one volume."""
        return self.backend.empty(self.u.shape)

    @cached_property
    def bands(self) -> Array:
        """Room for `tensor_in_bands`. From now on `spare` is a part of it."""
        memory = self.backend.empty((room_for_bands(self.u.shape, self.block.live is not None),))
        self.spare = memory[: self.u.size].reshape(self.u.shape)
        return memory

    def relative(self, values: Array) -> Array:
        """`values` as a multiple of the local energy."""
        return values / self.backend.xp.maximum(self.energy, np.float32(1e-30))

    def tensor(self, sigma: Scales, rho: Scales) -> Array:
        """The structure tensor of the present state, in `work`."""
        return tensor_of(self.backend, self.u, sigma, rho, self.block.live, out=self.work, spare=self.spare)

    def advance(self, field: Array, time: float, scale: Array = None) -> None:
        """Diffuse for one cycle. Nothing flows into missing samples that are too far from live ones to be filled."""
        if self.covered is not None:
            scale = self.backend.asarray(self.covered) if scale is None else scale * self.covered
        result = fsi_cycle(self.backend, self.u, field, time, scale, self.spare)
        if result is not self.u and "bands" in vars(self):  # which the next cycle overwrites
            self.u[...] = result
        elif result is not self.u:
            self.u, self.spare = result, self.u


Time: TypeAlias = Annotated[float, Number(most=1000000.0)]
Contrast: TypeAlias = Annotated[float | None, Number(infinite=True)]


class TensorDiffusion(Method):
    """du/dt = div(D grad u), where a subclass makes D from u and a threshold."""

    overwrites = True

    def strength(self, flow: Flow) -> Array:
        """What the square of the contrast is compared with."""
        raise NotImplementedError

    def automatic(self, samples: Samples, blocks: list[Block], strengths: list[Array]) -> float:
        """The square of the automatic contrast, from the strength; both are relative to the local energy."""
        return 0.1 * samples.quantile(blocks, strengths)  # leaves a diffusivity of 3e-4 across a typical layer

    def field(self, flow: Flow, energy: Array, threshold: float) -> Array:
        """D, as `fsi_cycle` takes it."""
        raise NotImplementedError

    def scale(self, flow: Flow, field: Array, numbers: Numbers, cycle: int) -> Array:
        """A factor of D, or None."""
        return None

    def cycle_times(self) -> list[float]:
        """How long each cycle runs. With more time they get longer as well as more, so the cost grows slowly."""
        count = max(3, round(math.sqrt(2 * self.time)))
        return [self.time / count] * count

    def settle(self, samples: Samples) -> Numbers:
        numbers: Numbers = {"cycle_times": self.cycle_times()}
        if self.contrast is None:
            blocks = samples.blocks(count=4 if math.prod(samples.shape) < 2**23 else 8)  # a few per cent of the work
            strengths = [flow.relative(self.strength(flow)) for flow in map(Flow, blocks)]
            numbers["contrast_over_local_rms"] = math.sqrt(max(self.automatic(samples, blocks, strengths), 0))
        return numbers

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        # Diffusion, the gradient, the averaging of the tensor and the local energy spread like Gaussians in a row.
        widths = zip(
            per_axis(self.sigma, ndim), per_axis(getattr(self, "rho", 0), ndim), energy_scales(ndim), strict=True
        )
        reach = [2.7 * math.sqrt(2 * self.time + sigma**2 + rho**2 + 0.4 * window**2) for sigma, rho, window in widths]
        return Needs(tuple(map(math.ceil, reach)), memory=12)

    def next_field(self, flow: Flow, numbers: Numbers) -> Array:
        """D for the next cycle."""
        if self.contrast is None:
            return self.field(flow, flow.energy, numbers["contrast_over_local_rms"] ** 2)
        return self.field(flow, None, min(self.contrast / flow.block.unit, 1e15) ** 2)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        if self.time == 0:
            return block.data
        flow, times = Flow(block), numbers["cycle_times"]
        for cycle, time in enumerate(times):
            field = self.next_field(flow, numbers)
            flow.advance(field, time, self.scale(flow, field, numbers, cycle))
            block.report((cycle + 1) / len(times))
        return flow.u
