"""What the names of dimensions mean, in xarray and in Zarr stores."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any

LINE_NUMBERS = ("inline", "crossline", "cdp", "cmp")
GATHERS = "gpufilt_gathers"  # the attribute of an xarray that was made from pre-stack data

_VERTICAL = re.compile(r"(time|twtt?|owt|depth|tvd|tvdss|sample|t|z)s?(?![a-z])", re.IGNORECASE)
_SYNONYMS = {"iline": "inline", "il": "inline", "xline": "crossline", "xl": "crossline", "twt": "time"}


def usual_name(dimension: Hashable) -> str:
    """The name that gpufilt gives to this dimension."""
    name = str(dimension).lower()
    return _SYNONYMS.get(name, name if name in (*_SYNONYMS.values(), "depth") else str(dimension))


def vertical_last(dimensions: Sequence[Hashable]) -> tuple[int, ...]:
    """The order of the axes that puts last the one named as time or depth, and leaves the others as they are."""
    axes = range(len(dimensions))
    named = [axis for axis in axes if _VERTICAL.match(str(dimensions[axis]))]
    return tuple(sorted(axes, key=lambda axis: axis in named[-1:]))


def check_vertical_last(name: str, array: Any) -> None:
    """Refuse an xarray whose time or depth is not its last dimension. Other arrays pass."""
    dimensions = getattr(array, "dims", ())
    if dimensions and (vertical := dimensions[vertical_last(dimensions)[-1]]) != dimensions[-1]:
        raise ValueError(f"the dimensions of {name} are {dimensions}; pass its .transpose(..., {vertical!r})")
