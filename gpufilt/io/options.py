"""What the caller may say about a file that the file does not say itself."""

from __future__ import annotations

import math
from dataclasses import dataclass

GEOMETRIES = ("cube", "line", "gathers")


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read` that the formats need; see there."""

    inline_byte: int | str | None = None
    crossline_byte: int | str | None = None
    gather_byte: int | str | None = None
    geometry: str | None = None
    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    variable: str | None = None
    salvage: bool = False
    unit: str | None = None
    interval: float | None = None
    start: float | None = None
    samples: int | None = None
    xy_byte: int | str | None = None

    def __post_init__(self) -> None:
        if self.geometry not in (None, *GEOMETRIES):
            raise ValueError(f"geometry is one of {', '.join(GEOMETRIES)}, not {self.geometry!r}")
        if (self.inline_byte is None) != (self.crossline_byte is None):
            raise ValueError("give both --inline-byte and --crossline-byte, or neither")
        if self.gather_byte is not None and (self.inline_byte is not None or self.geometry in ("cube", "line")):
            raise ValueError("--gather-byte cannot go with line-number bytes or another geometry")
        if self.interval is not None and not 1e-12 < self.interval < 1e12:
            raise ValueError(f"the interval must be a positive number, not {self.interval}")
        if self.start is not None and not math.isfinite(self.start):
            raise ValueError(f"the start must be a finite number, not {self.start}")
        if self.samples is not None and not (0 < self.samples < 2**31 and self.samples % 1 == 0):
            raise ValueError(f"the number of samples must be a whole number of 1 or more, not {self.samples}")
