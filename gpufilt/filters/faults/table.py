"""A table with a row for each fault: its place, size, attitude, throw and confidence."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.engine.kinds import is_volume
from gpufilt.engine.options import Number, checked_number
from gpufilt.filters.faults.labels import Fault, Labels, on_grid
from gpufilt.filters.faults.throw import MAX_THROW, Throw, checked_max_throw, throw_of
from gpufilt.geometry import Geometry

Table = dict[str, NDArray[Any]]
METRES = {"m": 1.0, "ft": 0.3048}
MATCHED = 0.4, 0.7  # correlations of the walls: one that warping finds between unrelated layers, and a sure one
CLEAR = 0.3  # so much better must the walls correlate with the throw undone, for the throw to bear a fault out fully


def fault_table(
    labels: Any,
    *,
    probability: Any = None,
    data: Any = None,
    like: Any = None,
    velocity: float | str | None = None,
    max_throw: float | str = MAX_THROW,
) -> Table:
    """Measure each fault: its place, length, height, dip, strike, greatest throw and confidence.

    Parameters
    ----------
    labels : array of whole numbers
        From `label_faults`.
    probability : array, optional
        From `detect_faults`. Without it there is no confidence.
    data : array or Volume, optional
        The amplitudes. Without them there is no throw, and the confidence is the mean probability alone.
    like : Volume, optional
        The survey, for map positions and physical units; by default `data` or `probability`, if that is a volume.
        Without one, lengths are in traces and samples.
    velocity : float, optional
        In m/s, for true dips in time data. Without it, a sample counts as one trace.
    max_throw : float
        As for `fault_throw`.

    Returns
    -------
    table : dict
        An array for each column, whose name ends in its unit, such as "length_m". What is not known is NaN.
        `write_fault_table` saves it, and `pandas.DataFrame` takes it.
    """
    labels = Labels.of(labels, probability)
    like = next(filter(is_volume, (like, data, probability)), like)
    max_throw = checked_max_throw(max_throw, like if data is None else data)
    data = data if data is None else on_grid("data", data, labels.shape)
    ruler = Ruler(labels.shape, like, velocity)
    throws = ((fault, None if data is None else throw_of(fault.positions, data, max_throw)) for fault in labels)
    return ruler.table([ruler.row(*pair) for pair in throws])


class Ruler:
    """Measures faults in the units of a survey."""

    def __init__(self, shape: tuple[int, ...], like: Any = None, velocity: float | str | None = None) -> None:
        self.like, lateral = like, len(shape) - 1
        self.start, self.interval, self.vertical, self.lateral = 0.0, 1.0, "samples", "traces"
        self.steps = np.eye(2, lateral)  # a step along each lateral axis, as columns (north, east)
        if like is not None:
            if not hasattr(like, "placement"):
                raise TypeError(f"like must be a volume from gf.read, not a {type(like).__name__}")
            time = on_grid("like", like, shape).axes[-1].standard()
            if time.known and time.unit in ("ms", *METRES):
                self.start, self.interval, self.vertical = time.start, time.step, time.unit
            if like.spacing and all(like.spacing):
                bearings = np.radians(like.azimuths or (0, 90)[:lateral])
                self.steps = np.array([np.cos(bearings), np.sin(bearings)]) * like.spacing
                self.lateral = "ft" if (like.placement or like.axes[0].standard()).unit == "ft" else "m"
        metres = METRES.get(self.vertical)  # in one vertical unit
        if velocity is not None:
            velocity = Number("velocity").resolve("velocity", velocity, Geometry(len(shape)))
            metres = checked_number("velocity (in metres a second)", velocity, least=100, most=20_000) / 2000
            if self.vertical != "ms" or self.lateral == "traces":
                raise ValueError("velocity is for a survey in time whose bin sizes are known; leave it out")
        self.true_dips = metres is not None and self.lateral in METRES
        self.depth = math.prod(np.hypot(*self.steps)) ** (1 / lateral)  # of a sample, in the lateral unit
        if metres is not None and self.true_dips:
            self.depth = self.interval * metres / METRES[self.lateral]

    def row(self, fault: Fault, throw: Throw | None) -> list[float]:
        """The measures of one fault."""
        *lateral, times = fault.positions.T
        middle = fault.positions[np.argmin(np.sum((fault.positions - fault.positions.mean(axis=0)) ** 2, axis=1))]
        x, y = (self.like and self.like.coordinates(*middle[:-1])) or self._numbers(middle[:-1])
        # The plane is fitted in samples, where the picks scatter alike in all directions.
        normal = np.linalg.eigh(np.cov(fault.positions.T, bias=True))[1][:, 0]
        north, east = np.linalg.pinv(self.steps).T @ normal[:-1] * (-1 if normal[-1] / self.depth > 0 else 1)
        dip = math.degrees(math.atan2(math.hypot(north, east), abs(normal[-1] / self.depth)))
        azimuth = math.atan2(east, north)
        strike = azimuth - math.pi / 2 if len(lateral) == 2 else math.nan
        heading = strike if len(lateral) == 2 else azimuth
        length = np.ptp([math.cos(heading), math.sin(heading)] @ self.steps @ lateral)
        top, base = sorted(self.start + self.interval * np.array([times.min(), times.max()]))
        probability = float(fault.probability.mean())
        greatest, borne_out = (math.nan, 1) if throw is None else _judged(throw)
        angles = [dip, *(round(math.degrees(angle), 6) % 360 for angle in (azimuth, strike))]
        place = [x, y, top, base, length, base - top]
        scores = [probability, probability * (1 + borne_out) / 2]
        return [fault.label, len(times), *place, *angles, greatest * abs(self.interval), *scores]

    def table(self, rows: list[list[float]]) -> Table:
        """The columns of these rows, by name."""
        across, down, mapped = self.lateral, self.vertical, bool(self.like and self.like.placement)
        place = (f"x_{across}", f"y_{across}") if mapped else ("first_axis", "second_axis")
        names = (
            *("fault", "samples", *place, f"top_{down}", f"base_{down}", f"length_{across}", f"height_{down}"),
            *("dip_deg" if self.true_dips else "dip_in_samples_deg", "azimuth_deg", "strike_deg"),
            *(f"greatest_throw_{down}", "probability", "confidence"),
        )
        columns = np.array(rows, float).reshape(-1, len(names)).T
        return {name: c.astype(np.int64) if name in names[:2] else c for name, c in zip(names, columns, strict=True)}

    def _numbers(self, indices: NDArray[Any]) -> list[float]:
        numbers = [self.like.axes[k].values[index] if self.like else index for k, index in enumerate(indices)]
        return [*numbers, math.nan][:2]


def _judged(measured: Throw) -> tuple[float, float]:
    """The greatest throw, with its sign; and how far the throw bears the fault out, from 0 to 1."""
    throw, match, unshifted = (part[np.isfinite(measured.throw)] for part in measured)
    if not len(throw):
        return math.nan, 0
    sure = throw[match >= min(np.median(match), MATCHED[1])]
    greatest = sure[np.argsort(np.abs(sure))[int(0.98 * len(sure))]]  # so that one mismatch is not the answer
    borne_out = np.interp(match.mean(), MATCHED, (0, 1)) * np.interp((match - unshifted).mean(), (0, CLEAR), (0, 1))
    return float(greatest), float(borne_out)
