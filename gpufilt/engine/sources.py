"""What a filter reads from: an array, a volume, or a view of some of those. Each is read box by box."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gpufilt.engine.block import Box
from gpufilt.engine.gaps import holds_data


class Source(Protocol):
    """Samples on a grid. Arrays of every kind are sources, and so are volumes."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, box: Box) -> Any: ...


@dataclass(frozen=True)
class Stack:
    """Volumes of one shape as one source with a leading axis, such as the two slopes."""

    parts: tuple[Any, ...]
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.parts), *self.parts[0].shape)

    @property
    def fingerprint(self) -> str:
        return " ".join(part.fingerprint for part in self.parts)

    def __getitem__(self, key: Box) -> np.ndarray:
        return np.stack([part[key[1:]] for part in self.parts[key[0]]])


@dataclass(frozen=True)
class Mask(Stack):
    """One volume as booleans: true where it is neither zero nor missing."""

    dtype = np.dtype(np.bool_)  # type: ignore[assignment]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.parts[0].shape

    def __getitem__(self, key: Box) -> np.ndarray:
        return np.abs(self.parts[0][key]) > 0


@dataclass(frozen=True)
class Gather:
    """One gather of a pre-stack source, which may have a leading axis or lack the last."""

    source: Source
    index: int

    @property
    def _axis(self) -> int:
        return max(len(self.source.shape) - 3, 0)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.source.shape[: self._axis], *self.source.shape[self._axis + 1 :])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.source.dtype)

    def __getitem__(self, key: Box) -> Any:
        gather = slice(self.index, self.index + 1)
        return self.source[(*key[: self._axis], gather, *key[self._axis :])].squeeze(self._axis)


def of_gather(sources: Mapping[str, Source], index: int) -> dict[str, Source]:
    """The sources of one gather."""
    return {name: Gather(source, index) if source.shape else source for name, source in sources.items()}


def typical_gather(data: Source) -> int:
    """A gather that is as full as any, and near the middle."""
    count, traces, samples = data.shape
    places = (int(share * count) for share in (0.5, 0.43, 0.61, 0.3, 0.74, 0.12, 0.9))
    rest = slice(0, min(traces, 1000)), slice(0, samples)
    return max(places, key=lambda k: int(np.count_nonzero(holds_data(data[(slice(k, k + 1), *rest)]))))
