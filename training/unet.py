"""The PyTorch twin of `gpufilt.filters.learned.Network`. Its tensors have the shape (batch, channels, *grid)."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from gpufilt.filters.learned.network import VERSION


class Layer(nn.Module):
    """A convolution along one lateral axis and time. It starts near the identity, so that deep stacks learn quickly."""

    def __init__(self, inputs: int, outputs: int, taps: int, passing: bool = False) -> None:
        super().__init__()
        weight = torch.randn(outputs, inputs, taps, taps) * (0.5 if passing else 1) / (inputs**0.5 * taps)
        if passing:
            weight[:, :, taps // 2, taps // 2] += 0.85 * torch.eye(outputs, inputs)
        self.weight, self.bias = nn.Parameter(weight), nn.Parameter(torch.zeros(outputs))

    def forward(self, x: Tensor, axis: int = 1) -> Tensor:
        if x.ndim == 4:
            return functional.conv2d(x, self.weight, self.bias, padding=self.weight.shape[-1] // 2)
        # As a batch of sections, for which PyTorch's convolution is much the faster.
        sections = x.permute(0, 3 - axis, 2 + axis, 4, 1).contiguous()
        out = self(sections.flatten(0, 1).permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        return out.unflatten(0, sections.shape[:2]).permute(0, 4, 2 - axis, 1 + axis, 3)


class UNet(nn.Module):
    """`widths` gives each level's channels, and `down` and `up` its numbers of 3 × 3 layers; the last has no `up`."""

    def __init__(
        self,
        rank: int,
        inputs: int,
        outputs: int,
        widths: Sequence[int],
        down: Sequence[int],
        up: Sequence[int],
        first_taps: int = 3,
    ) -> None:
        super().__init__()
        self.rank = rank
        self.first = Layer(inputs, widths[0], first_taps)
        self.down = nn.ModuleList(map(_block, (widths[0], *widths), widths, down))
        self.narrow = nn.ModuleList(Layer(below, width, 1) for width, below in itertools.pairwise(widths))
        self.up = nn.ModuleList(map(_block, widths, widths, up))
        self.last = Layer(widths[0], outputs, 1)
        with torch.no_grad():
            self.last.weight *= 0.1

    def forward(self, x: Tensor) -> Tensor:
        axes = itertools.cycle((1, 0))
        pool = functional.avg_pool3d if self.rank == 3 else functional.avg_pool2d
        layout = torch.channels_last_3d if self.rank == 3 else torch.channels_last
        x, skipped = self.first(x.contiguous(memory_format=layout), next(axes)).relu(), []
        for level, block in enumerate(self.down):
            if level:
                skipped.append(x)
                x = pool(x, 2, ceil_mode=True)
            for layer in block.children():
                x = layer(x, next(axes)).relu()
        for narrow, block, skip in reversed(list(zip(self.narrow, self.up, skipped, strict=True))):
            x = skip + functional.interpolate(narrow(x), scale_factor=2)[(..., *map(slice, skip.shape[2:]))]
            for layer in block.children():
                x = layer(x, next(axes)).relu()
        return self.last(x)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """What the file of weights holds, in half precision."""
        weights = {name: value.detach().numpy().astype(np.float16) for name, value in self.state_dict().items()}
        return {"version": np.array(VERSION), "rank": np.array(self.rank), **weights}


def _block(inputs: int, width: int, count: int) -> nn.Module:
    return nn.ModuleList(Layer(width if n else inputs, width, 3, passing=True) for n in range(count))
