"""The training loop, and its optimiser."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from training.unet import UNet

_REPORTS = 20
_MEMORY = 0.95, 0.99  # of the mean gradient, and of its squares
_REFRESH = 25  # steps between new eigenvectors


class Soap:
    """Adam in the eigenvectors of the gradient's covariances along both axes of one layer's weights.

    The method is SOAP (Vyas, Morwani, Zhao, Shapira, Brandfonbrener, Janson and Kakade, 2024).
    """

    def __init__(self, parameter: Tensor) -> None:
        self.parameter, self.steps = parameter, 0
        self.mean, self.square = (torch.zeros_like(parameter).reshape(len(parameter), -1) for _ in range(2))
        self.covariances = [torch.zeros(n, n) for n in self.mean.shape]
        self.bases = [torch.eye(n) for n in self.mean.shape]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Move the parameter against its gradient."""
        assert self.parameter.grad is not None
        gradient = self.parameter.grad.reshape(self.mean.shape)
        for axis, g in enumerate((gradient, gradient.T)):
            self.covariances[axis].addmm_(g, g.T, beta=_MEMORY[1])
            if self.parameter.ndim > 1 and self.steps % _REFRESH == 0:
                self._refresh(axis)
        self.steps += 1
        left, right = self.bases
        self.mean.lerp_(gradient, 1 - _MEMORY[0])
        self.square.lerp_((left.T @ gradient @ right) ** 2, 1 - _MEMORY[1])
        unbiased = (1 - _MEMORY[1] ** self.steps) ** 0.5 / (1 - _MEMORY[0] ** self.steps)
        turned = unbiased * (left.T @ self.mean @ right) / (self.square.sqrt() + 1e-8)
        change = left @ turned.clamp(-1, 1) @ right.T  # the squares lag behind a change of eigenvectors
        self.parameter -= rate * (change.view_as(self.parameter) + 0.01 * self.parameter)

    def _refresh(self, axis: int) -> None:
        """One step of the power method, with the eigenvectors kept in the order of their eigenvalues."""
        covariance = self.covariances[axis] / (self.covariances[axis].trace() + 1e-30)
        if not self.steps:
            self.bases[axis] = torch.linalg.eigh(covariance.double())[1].flip(1).float()
        turned = covariance @ self.bases[axis] + 1e-7 * self.bases[axis]
        order = (self.bases[axis] * turned).sum(0).argsort(descending=True)
        self.square = self.square.index_select(axis, order)
        self.bases[axis] = torch.linalg.qr(turned[:, order])[0]


def fit(network: UNet, loss: Callable[[], Tensor], steps: int, out: Path, rate: float = 3e-3) -> None:
    """Lower `loss`, which draws its own batch, in so many `steps`, saving the weights in `out` as it goes."""
    torch.set_flush_denormal(True)
    optimisers = [Soap(parameter) for parameter in network.parameters()]
    recent: list[float] = []
    start = time.process_time()
    for step in range(1, steps + 1):
        network.zero_grad()
        value: Any = loss()
        value.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        for optimiser in optimisers:
            optimiser.step(rate * min(step / 40, 1, 1.4 * (1.01 - step / steps)))
        recent.append(value.item())
        if step % max(steps // _REPORTS, 1) == 0 or step == steps:
            print(f"step {step}: loss {np.mean(recent):.4f}, {time.process_time() - start:.0f} s", flush=True)
            recent.clear()
            arrays: dict[str, Any] = network.arrays()
            np.savez_compressed(out, **arrays)
