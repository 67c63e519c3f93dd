"""Whether two files hold the same traces and samples, and if not, how they differ."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpufilt.io import Axis, Volume
from gpufilt.io.comparison import oriented_like

_FLAGS = {"inline": "--inlines", "gather": "--inlines", "time": "--time-range", "depth": "--time-range"}


def check_match(before: Volume, after: Volume) -> None:
    """Raise a ValueError that lists every difference between the two grids."""
    if found := list(_differences(before, oriented_like(after, before))):
        lines = "".join(f"\n  {line}" for line in found)
        raise ValueError(f"{before.path} and {after.path} do not match, so they cannot be compared:{lines}")


def distance_apart(before: Volume, after: Volume) -> float:
    """How far apart the two files put the same trace on the map, at most; 0 unless that is more than a bin."""
    if not (before.placement and after.placement) or before.placement.unit != after.placement.unit:
        return 0
    corners = np.stack(np.meshgrid(*([0, n - 1] for n in before.shape[:-1])), axis=-1)
    apart = float(np.linalg.norm(before.placement.at(corners) - after.placement.at(corners), axis=-1).max())
    return apart if apart > max(before.spacing or [0]) else 0


def _differences(before: Volume, after: Volume) -> Iterator[str]:
    if before.ndim != after.ndim:
        yield f"the first is {_kind(before)} and the second {_kind(after)}"
        return
    if before.shape != after.shape and sorted(before.shape) == sorted(after.shape):
        yield f"the axes seem to be in another order: the first is {_kind(before)} and the second {_kind(after)}"
    for ours, theirs in zip(before.axes, after.axes, strict=True):
        a, b = ours.standard(), theirs.standard()
        known = a.known and b.known
        moved = known and max(abs(a.start - b.start), abs(a.last - b.last)) > 0.01 * abs(a.step)
        if a.size != b.size or moved or (known and a.unit and b.unit and a.unit != b.unit):
            name = ours.name if ours.known else theirs.name
            yield f"{name} axis: {_told(ours)} in the first, and {_told(theirs)} in the second{_remedy(ours, theirs)}"


def _kind(volume: Volume) -> str:
    kind = "gathers" if volume.prestack else "a cube" if volume.ndim == 3 else "a line"
    return f"{kind} of {' x '.join(map(str, volume.shape))} samples"


def _told(axis: Axis) -> str:
    return str(axis) if axis.known else f"{axis.size} long"


def _remedy(ours: Axis, theirs: Axis) -> str:
    """The flag that chooses what the two have in common, if there is such a part."""
    if not (ours.known and theirs.known) or ours.unit != theirs.unit:
        return ""
    if not np.isclose(ours.step, theirs.step, rtol=1e-4):
        return "; resample one of them"
    steps = (theirs.start - ours.start) / ours.step
    ends = np.sort([[axis.start, axis.last] for axis in (ours, theirs)])
    low, high = ends[:, 0].max(), ends[:, 1].min()
    if low > high or abs(steps - round(steps)) > 0.01:
        return "; they have no position in common"
    return f"; {_FLAGS.get(ours.name, '--crosslines')} {low:.10g}:{high:.10g} compares what both have"
