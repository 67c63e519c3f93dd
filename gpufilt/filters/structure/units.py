"""Slopes in the units that other programs use: milliseconds, degrees, dip and azimuth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpufilt.backends import Array, is_device_array
from gpufilt.engine import Scales
from gpufilt.engine.kinds import as_source, is_labelled, is_lazy, is_volume
from gpufilt.engine.options import checked_number
from gpufilt.geometry import Geometry

UNITS = ("samples", "ms/trace", "ms/m", "degrees", "dip-azimuth")
SPACING_HELP = "the bin sizes in metres, then the sample interval in milliseconds (in metres for depth data)"


def check_unit(name: str, unit: str, spacing: Scales | None, velocity: float | None) -> None:
    """Raise ValueError unless slopes can be put in `unit` with this `spacing` and `velocity`."""
    if not isinstance(unit, str) or unit not in UNITS:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, UNITS))}, not {unit!r}")
    if spacing is None and (unit.startswith("ms/") or velocity is not None):
        raise ValueError(f"{'velocity' if velocity is not None else f'{name}={unit!r}'} needs spacing: {SPACING_HELP}")


def spacing_for(unit: str, geometry: Geometry, velocity: float | None) -> tuple[float, ...]:
    """The spacing that slopes in `unit` need, from a volume's geometry."""
    spacing = geometry.spacing(f"--slope-unit {unit}", lateral=unit != "ms/trace")
    if not (unit.startswith("ms/") or geometry.in_depth or velocity):
        raise ValueError("angles in time data need --velocity (velocity=); or give --spacing 1 for angles in samples")
    return spacing


def from_samples(xp: Any, slopes: Array, unit: str, spacing: Sequence[float], velocity: float | None) -> Array:
    """Slopes in samples per trace, (lateral axes, *shape), in `unit`. `spacing` has one value for each axis."""
    parts = [part * scale for part, scale in zip(slopes, _scales(unit, spacing, velocity), strict=True)]
    if unit == "degrees":
        parts = [xp.degrees(xp.arctan(part)) for part in parts]
    elif unit == "dip-azimuth":
        first, second = parts if len(parts) == 2 else (parts[0], xp.zeros_like(parts[0]))
        # Adding 0 turns -0 into 0, so that flat layers have the azimuth 0.
        parts = [xp.degrees(xp.arctan(xp.hypot(first, second))), xp.degrees(xp.arctan2(second + 0.0, first + 0.0))]
    return xp.stack(parts)


def to_samples(xp: Any, values: Array, unit: str, spacing: Sequence[float], velocity: float | None) -> Array:
    """The inverse of `from_samples`."""
    parts = list(values)
    if unit == "degrees":
        parts = [xp.tan(xp.radians(part)) for part in parts]
    elif unit == "dip-azimuth":
        steepness, azimuth = xp.tan(xp.radians(parts[0])), xp.radians(parts[1])
        parts = [steepness * xp.cos(azimuth), steepness * xp.sin(azimuth)][: len(spacing) - 1]
    return xp.stack([part / scale for part, scale in zip(parts, _scales(unit, spacing, velocity), strict=True)])


def _scales(unit: str, spacing: Sequence[float], velocity: float | None) -> list[float]:
    """One sample per trace along each lateral axis, in `unit`; for angles, as a tangent."""
    *bins, interval = spacing
    if unit in ("samples", "ms/trace"):
        return [1.0 if unit == "samples" else interval] * len(bins)
    if velocity is not None and unit != "ms/m":
        interval *= velocity / 2000
    return [interval / size for size in bins]


def convert_slopes(
    slopes: Any,
    *,
    unit: str = "samples",
    to: str = "samples",
    spacing: Sequence[float] | None = None,
    velocity: float | None = None,
) -> Any:
    """Convert slopes from one unit to another. Every filter takes them in samples per trace.

    ``"samples"``
        Samples per trace along each lateral axis, positive where an event is later at a higher index.
    ``"ms/trace"``, ``"ms/m"``
        Milliseconds per trace or per metre. For depth data, read metres for milliseconds.
    ``"degrees"``
        The apparent dip along each lateral axis, from -90 to 90.
    ``"dip-azimuth"``
        The true dip from 0 to 90 degrees, and the direction down the dip from -180 to 180, counted from axis 0 towards
        axis 1. In a section that is 0 or 180.

    Parameters
    ----------
    slopes : array
        (ndim - 1, *shape), or (2, *shape) for dip and azimuth. NaN stays NaN.
    unit, to : str
        The unit that they have, and the one wanted.
    spacing : one float for each axis, optional
        The bin sizes in metres, then the sample interval in milliseconds. For angles without a `velocity`, the
        interval is a length, as in depth data. Without `spacing`, angles are measured in samples. Volumes from
        `slopes` bring their own.
    velocity : float, optional
        In metres per second. It turns two-way time into depth for angles.

    Returns
    -------
    array
        float32, of the kind that `slopes` is.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> half = np.full((1, 3, 4), 0.5)
    >>> float(gf.convert_slopes(half, to="ms/trace", spacing=(25, 4))[0, 0, 0])
    2.0
    """
    first = slopes[0] if isinstance(slopes, tuple) and slopes else None
    if is_volume(first) and spacing is None and (units := {unit, to} - {"samples"}):
        geometry = first.geometry  # type: ignore[union-attr]
        spacing = spacing_for(min(units, key=lambda name: (name.startswith("ms/"), name)), geometry, velocity)
    check_unit("unit", unit, spacing, velocity)
    check_unit("to", to, spacing, velocity)
    values = as_source("slopes", slopes, any_order=True)
    if values is None or values.dtype.kind not in "iuf":
        raise ValueError(f"slopes must hold real numbers, not {getattr(values, 'dtype', None)}")
    ndim = values.ndim - 1
    if ndim not in (2, 3) or values.shape[0] != (2 if unit == "dip-azimuth" else ndim - 1):
        wanted = "(2, *shape)" if unit == "dip-azimuth" else "(1, trace, time) or (2, inline, crossline, time)"
        raise ValueError(f"slopes in {unit} must have the shape {wanted}, not {values.shape}")
    if spacing is not None and np.shape(spacing) != (ndim,):
        raise ValueError(f"spacing must be {ndim} numbers ({SPACING_HELP}), not {spacing!r}")
    sizes = [1.0] * ndim if spacing is None else [checked_number("spacing", size, positive=True) for size in spacing]
    velocity = None if velocity is None else checked_number("velocity", velocity, positive=True)

    xp = _module_of(values)
    result = from_samples(xp, to_samples(xp, values.astype(np.float32), unit, sizes, velocity), to, sizes, velocity)
    if not is_labelled(slopes):
        return result
    model = slopes.isel({slopes.dims[0]: 0}, drop=True)
    return type(slopes)(result, coords=model.coords, dims=slopes.dims, name=slopes.name, attrs=dict(slopes.attrs))


def _module_of(array: Any) -> Any:
    if is_lazy(array):
        import dask.array

        return dask.array
    if is_device_array(array):
        import cupy

        return cupy
    return np
