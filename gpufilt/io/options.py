"""What the caller may say about a file that the file does not say itself."""

from __future__ import annotations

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

    def __post_init__(self) -> None:
        if self.geometry not in (None, *GEOMETRIES):
            raise ValueError(f"geometry is one of {', '.join(GEOMETRIES)}, not {self.geometry!r}")
        if (self.inline_byte is None) != (self.crossline_byte is None):
            raise ValueError("give both --inline-byte and --crossline-byte, or neither")
        if self.gather_byte is not None and (self.inline_byte is not None or self.geometry in ("cube", "line")):
            raise ValueError("--gather-byte cannot go with line-number bytes or another geometry")
