"""Samples that a volume holds in place of those of its file, as the result of a filter does."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpufilt.io.axes import Box


@dataclass(frozen=True, eq=False)
class Held:
    """An array of any kind, or anything else that gives a box when indexed, and the grid that it lies on.

    `shift` and `factor` are those of the volume that took it. Parts and refinements of that volume share it.
    """

    samples: Any
    shift: tuple[int, ...]
    factor: tuple[int, ...]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def stamp(self) -> str:
        return str(getattr(self.samples, "fingerprint", self.token))

    @property
    def is_array(self) -> bool:
        return hasattr(self.samples, "__array_function__")

    def seen_from(self, shift: tuple[int, ...], factor: tuple[int, ...]) -> tuple[list[int], list[int]]:
        """The shift and the factor that lead from the indices of a part or a refinement to those of the samples."""
        ratios = [f // ours for f, ours in zip(factor, self.factor, strict=False)]
        return [s - ours * ratio for s, ours, ratio in zip(shift, self.shift, ratios, strict=False)], ratios

    def read(self, box: Box) -> np.ndarray:
        """A new float32 array on the host."""
        part = self.samples[box]
        part = part.compute() if hasattr(part, "dask") else part
        return np.array(part.get() if hasattr(part, "get") else part, np.float32)
