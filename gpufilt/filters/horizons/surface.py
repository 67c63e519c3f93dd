"""A horizon is an array with one fractional sample index for each trace, and NaN where it was not picked."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.engine import Number
from gpufilt.engine.labelled import geometry_of
from gpufilt.filters.faults.points import on_host
from gpufilt.geometry import Quantity

Horizon = NDArray[np.float64]


def checked_horizon(horizon: Any, data: Any, name: str = "horizon") -> Horizon:
    """`horizon`, which may be one number or a time such as "1600 ms", as an array with a value for each trace."""
    shape = tuple(data.shape)
    if isinstance(horizon, str) and Quantity.parse(horizon):
        horizon = Number("position", least=-math.inf).resolve(name, horizon, geometry_of(data))
    if len(shape) not in (2, 3) or 0 in shape:
        raise ValueError(f"the data must be 2-D or 3-D and not empty; their shape is {shape}")
    if np.ma.isMaskedArray(horizon):
        horizon = np.ma.filled(horizon.astype(float), np.nan)
    horizon = on_host(horizon)
    if horizon.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be an array of sample indices; read a file with gf.read_horizon(path, like=...)")
    if horizon.shape not in ((), shape[:-1]):
        raise ValueError(f"{name} needs one value for each trace, shape {shape[:-1]}, not {horizon.shape}")
    horizon = np.broadcast_to(np.where(np.isfinite(horizon), horizon, np.nan), shape[:-1]).astype(float)
    if np.isnan(horizon).all():
        raise ValueError(f"{name} has no picks: all its values are null")
    if not ((horizon >= -0.5) & (horizon <= shape[-1] - 0.5)).any():
        raise ValueError(
            f"{name} runs from {np.nanmin(horizon):g} to {np.nanmax(horizon):g}, outside the samples 0 to"
            f" {shape[-1] - 1}: give it as sample indices, as gf.read_horizon does, not as times or depths"
        )
    return horizon


def checked_interval(top: Any, base: Any, data: Any) -> tuple[Horizon, Horizon]:
    """The first and last sample between two horizons on each trace; NaN where a pick is null or the two cross."""
    top, base = checked_horizon(top, data, "top"), checked_horizon(base, data, "base")
    ordered = top <= base
    if not (top < base).any():
        if (top > base).any():
            raise ValueError("top lies below base wherever both are picked: swap them")
        if not ordered.any():
            raise ValueError("top and base are picked on no common trace")
    _warn_of_gaps(top, base, getattr(data, "present", None))
    return np.where(ordered, np.floor(top + 0.5), np.nan), np.where(ordered, np.floor(base + 0.5), np.nan)


def _warn_of_gaps(top: Horizon, base: Horizon, present: NDArray[np.bool_] | None) -> None:
    """In a bare array, a few traces without picks may well be outside the survey, and go without saying."""
    wanted = np.ones(top.shape, bool) if present is None else present
    unpicked, crossed = (int((wanted & lost).sum()) for lost in (np.isnan(top + base), top > base))
    if unpicked + crossed > (0.1 * wanted.size if present is None else 0):
        causes = {
            f"{unpicked} have no pick (to interpolate between picks, read with fill=True or --horizon-fill)": unpicked,
            f"on {crossed} the top lies below the base": crossed,
        }
        told = ", and ".join(cause for cause, count in causes.items() if count)
        warnings.warn(f"{unpicked + crossed} of {wanted.sum()} traces are left out: {told}", stacklevel=4)
