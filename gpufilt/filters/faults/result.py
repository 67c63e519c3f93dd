"""What the fault filters return, and how its angles describe a plane."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import any_of


class Faults(NamedTuple):
    """Three arrays of the data's shape.

    Attributes
    ----------
    probability
        A score from 0 to 1. It ranks faults; it is not a calibrated chance.
    dip
        Degrees below the horizontal, from 0 to 90. NaN where there is no fault.
    azimuth
        The direction in which the fault dips, from -180 to 180 degrees, counted from axis 0 toward axis 1, or from
        north if `bearings` were given. On a section it is 0 (toward later traces) or 180. NaN where there is no fault.
    """

    probability: Any
    dip: Any
    azimuth: Any


def unit_normals(dip: NDArray[Any], azimuth: NDArray[Any]) -> NDArray[Any]:
    """The upward normals (3, ...) of planes with these angles. Compare these: azimuths flip at a dip of 90."""
    dip, azimuth = np.radians(dip), np.radians(azimuth)
    return np.stack([np.sin(dip) * np.cos(azimuth), np.sin(dip) * np.sin(azimuth), -np.cos(dip)])


def checked_faults(faults: Any) -> Faults:
    """`faults` as three arrays of one shape."""
    if not isinstance(faults, tuple | list) or len(faults) != 3:
        raise ValueError(
            "faults must be the result of detect_faults or enhance_faults, or a tuple (probability, dip, azimuth)"
        )
    faults = Faults(*(part if hasattr(part, "shape") else np.asarray(part) for part in faults))
    shapes = [tuple(part.shape) for part in faults]
    if len(set(shapes)) > 1:
        raise ValueError(f"probability, dip and azimuth must have one shape, not {', '.join(map(str, shapes))}")
    if len(shapes[0]) not in (2, 3) or 0 in shapes[0]:
        raise ValueError(f"faults must be 2-D or 3-D and not empty; their shape is {shapes[0]}")
    return faults


def check_range(name: str, values: Any, low: float, high: float, remedy: str = "") -> None:
    """Refuse values outside a range, beyond rounding. NaN passes."""
    slack = 1e-3 * (high - low)
    wrong = (values < low - slack) | (values > high + slack)
    if bool(any_of(wrong)):
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, but holds {float(values[wrong][0]):g}{remedy}")
