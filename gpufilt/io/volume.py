"""A seismic volume: its geometry, and its samples on demand."""

from __future__ import annotations

import hashlib
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.bound import claim
from gpufilt.caching import cached_property
from gpufilt.dimensions import GATHERS, check_vertical_last
from gpufilt.geometry import FOOT, Geometry
from gpufilt.io.axes import (
    Axis,
    Box,
    Placement,
    bounded,
    check_dtype,
    check_shape,
    counting_axes,
    extent,
    inline_first,
    measured_axes,
)
from gpufilt.io.held import Held
from gpufilt.io.samples import is_null
from gpufilt.io.sources import ArraySource, Source

Limits = tuple[float | str | None, float | str | None]

_SLAB = 1 << 22  # samples handled at once when a whole volume is streamed


@dataclass(frozen=True, eq=False, repr=False)
class Volume:
    """A cube, a line or a set of gathers, as `read` returns it. Filters take volumes and give volumes.

    Opening reads only headers. ``volume.data`` loads everything; ``volume[10:20, :, 100:300]`` or
    ``volume.read(box)`` reads a part. Any number of threads may read at once, and a volume can be
    pickled to a process that sees the same file.

    Attributes
    ----------
    axes
        One `Axis` for each dimension: (inline, crossline, time), (trace, time) or
        (gather, trace, time).
    path, format
        The file, and one of "segy", "su", "rsf", "sep", "npy", "raw" and "zarr".
    null
        The stored value that is read as NaN, and written for NaN.
    notes
        What the reader noticed and the user should know, such as traces lost to a cut.
    details
        Facts of the format, for `gpufilt info`.
    name, value_unit
        What a derived volume holds, such as "coherence" or "fault dip", and in what unit. Empty for amplitudes.
    history
        The steps that made it, oldest first. Each is a dict with the "filter" and its "options".
    """

    source: Source
    axes: tuple[Axis, ...]
    path: Path | None = None
    format: str = ""
    gathers: bool = False
    placement: Placement | None = None
    null: float | None = None
    chunks: Any = None
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    # Index k of an axis is index (k + shift) / factor of the source.
    shift: tuple[int, ...] = (0, 0, 0)
    factor: tuple[int, ...] = (1, 1, 1)
    outline: np.ndarray | None = None  # of a refined volume: the traces that are to hold data
    recorded: np.ndarray | None = None  # and those of them that were not interpolated
    name: str = ""
    value_unit: str = ""
    history: tuple[Mapping[str, Any], ...] = ()
    held: Held | None = None  # the samples, if they are no longer those of the source, which still gives the headers

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> Volume:
        """A volume of zeros with no file, to write a bare array like."""
        check_shape(shape, "the data")
        return cls(ArraySource(np.broadcast_to(np.float32(0), shape)), counting_axes(shape))

    @classmethod
    def from_array(
        cls,
        data: Any,
        *,
        interval: float | str | None = None,
        start: float | str = 0,
        spacing: float | str | Sequence[float | str] | None = None,
        gathers: bool = False,
    ) -> Volume:
        """An array with a geometry, so that options can have units and gathers are kept apart. Nothing is copied.

        Parameters
        ----------
        data : array
            (trace, time), (inline, crossline, time) or (gather, trace, time).
        interval, start : float or str
            The sample interval and the time or depth of the first sample, such as "4 ms" or "5 m". A bare interval is
            in milliseconds, and a bare start in the unit of the interval.
        spacing : float or str, or one for each lateral axis
            The distance between traces, such as "25 m". Bare numbers are in metres. Stacked data is then placed on a
            local map, with its first trace at (0, 0) and its first axis pointing north.
        gathers : bool
            Whether the first of three axes counts gathers.

        Examples
        --------
        >>> import numpy as np, gpufilt as gf
        >>> gf.Volume.from_array(np.zeros((3, 24, 500)), interval="4 ms", gathers=True).prestack
        True
        """
        data = _as_array(data)
        blank = cls.blank(tuple(data.shape))
        axes, placement = measured_axes(blank.shape, interval, start, spacing, gathers)
        return replace(blank, axes=axes, placement=placement, gathers=bool(gathers))._holding(data)

    def __repr__(self) -> str:
        axes = "; ".join(f"{axis.name} {axis}" for axis in self.axes)
        name = self.name or "filtered" * bool(self.held and self.history)
        what = " of ".join(filter(None, [name, self.path.name if self.path else ""]))
        return f"<Volume {what + ': ' if what else ''}{axes}>"

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("data", "live")}

    def __dask_tokenize__(self) -> str:
        return self.fingerprint

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32)

    @property
    def prestack(self) -> bool:
        """Whether the first of three axes counts gathers, which must be filtered one by one."""
        return self.gathers and self.ndim == 3

    @property
    def inlines(self) -> np.ndarray | None:
        """The inline numbers, or None where no axis runs across inlines."""
        return self._numbers("inline")

    @property
    def crosslines(self) -> np.ndarray | None:
        """The crossline numbers, or None where no axis runs across crosslines."""
        return self._numbers("crossline")

    @property
    def samples(self) -> np.ndarray:
        """The time or depth of each sample, in `unit`."""
        return self.axes[-1].values

    @property
    def interval(self) -> float | None:
        """The step between samples, in `unit`; None if the file does not give it."""
        return self.axes[-1].step if self.axes[-1].known else None

    @property
    def unit(self) -> str:
        """The vertical unit, such as "ms", "s", "m" or "ft"; empty if unknown."""
        return self.axes[-1].unit

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The distance between neighbouring traces along each lateral axis, if known."""
        if self.placement:
            return tuple(math.hypot(*step) for step in self.placement.steps)
        lateral = [axis.standard() for axis in self.axes[:-1]]
        if {axis.unit for axis in lateral} in ({"m"}, {"ft"}):
            return tuple(abs(axis.step) for axis in lateral)
        return None

    @property
    def azimuths(self) -> tuple[float, ...] | None:
        """The direction in which each lateral axis rises, in degrees clockwise from north."""
        if not self.placement:
            return None
        angles = (math.degrees(math.atan2(east, north)) for east, north in self.placement.steps)
        return tuple(round(angle, 6) % 360 for angle in angles)

    @property
    def geometry(self) -> Geometry:
        """The sizes of the grid in metres and milliseconds, by which filters convert options that have units."""
        vertical, bins = self.axes[-1].standard(), self.spacing
        lateral = [axis.standard() for axis in self.axes[self.prestack : -1]]
        if self.prestack:
            bins = (abs(lateral[0].step),) if lateral[0].unit in ("m", "ft") else None
        across = FOOT if (self.placement or lateral[0]).unit == "ft" else 1
        down = FOOT if vertical.unit == "ft" else 1
        return Geometry(
            self.ndim - self.prestack,
            tuple(size * across for size in bins) if bins and all(bins) else None,
            vertical.start * down,
            vertical.step * down if vertical.known else None,
            {"ms": "ms", "m": "m", "ft": "m"}.get(vertical.unit, "") if vertical.known else "",
            self.azimuths,
            self.prestack,
            owner=str(self.path or "the volume"),
        )

    @property
    def fingerprint(self) -> str:
        """Text that changes when the file, the way it is read or the part chosen does."""
        stamp = self.source.stamp() + (self.held.stamp if self.held else "")
        state = (stamp, self.axes, self.gathers, self.null, self.shift, self.factor)
        outline = b"" if self.outline is None else np.packbits(self.outline).tobytes()
        return hashlib.sha256(repr(state).encode() + outline).hexdigest()[:32]

    @cached_property
    def data(self) -> Any:
        """All samples as float32, loaded on first use; a Dask array if opened with `chunks`.

        Missing and dead traces are zero, and null values are NaN.
        """
        if self.held and self.held.is_array and self.held.samples.dtype == np.float32:
            shift, factor = self.held.seen_from(self.shift, self.factor)
            if max(factor) == 1:
                return self.held.samples[_located(bounded(None, self.shape), shift, factor)[0]]
        if self.chunks is None:
            return self.read()
        try:
            import dask.array
        except ImportError as error:
            raise ImportError("chunks= needs Dask: pip install 'dask[array]'") from error
        meta = np.empty((0,) * self.ndim, np.float32)
        return dask.array.from_array(self, self.chunks, fancy=False, meta=meta)

    @property
    def present(self) -> np.ndarray:
        """For each trace, whether the headers list it and do not mark it dead.

        For a `refined` volume, these are the traces that are to hold data.
        """
        if self.outline is not None:
            return self.outline.copy()
        return self.source.present(self.locate(bounded(None, self.shape))[0][:-1])

    @cached_property
    def live(self) -> np.ndarray:
        """For each trace, whether it holds data: any sample that is neither zero nor NaN.

        The first use streams through the file once, in little memory.
        """
        claim(math.prod(self.shape[:-1]) + 9 * min(_SLAB, math.prod(self.shape)), "finding the live traces")
        live = np.zeros(self.shape[:-1], bool)
        for box in self._boxes(_SLAB):
            live[box[:-1]] |= (np.abs(self.read(box)) > 0).any(axis=-1)
        return live

    def read(self, box: Box | None = None) -> np.ndarray:
        """A new float32 array with the samples in `box`, a tuple of slices of indices."""
        box = bounded(box, self.shape)
        grid = self.held.seen_from(self.shift, self.factor) if self.held else (self.shift, self.factor)
        stored, places = _located(box, *grid)
        if 0 in extent(stored):
            return np.zeros(extent(box), np.float32)
        values = (self.held or self.source).read(stored)
        if self.null is not None and not self.held:
            for line in values if self.ndim == 3 else [values]:
                line[is_null(line, self.null, self.source.encoding)] = np.nan
        if values.shape == extent(box):
            return values
        out = np.zeros(extent(box), np.float32)
        out[places] = values
        return out

    def __getitem__(self, key: Any) -> np.ndarray:
        """Read by index as from an array, with integers, slices and an ellipsis."""
        parts = list(key) if isinstance(key, tuple) else [key]
        at = next((k for k, part in enumerate(parts) if part is Ellipsis), len(parts))
        parts[at : at + 1] = [slice(None)] * (self.ndim - len(parts) + (at < len(parts)))
        if len(parts) > self.ndim:
            raise IndexError(f"too many indices for a volume of shape {self.shape}")
        box, picks = [], list[Any]()
        for part, size in zip(parts, self.shape, strict=True):
            chosen = range(size)[part]
            ends = [chosen] if isinstance(chosen, int) else [*chosen[:1], *chosen[-1:]]
            box.append(slice(min(ends, default=0), max(ends, default=-1) + 1))
            picks.append(0 if isinstance(chosen, int) else slice(None, None, chosen.step))
        return self.read(tuple(box))[tuple(picks)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.read(), dtype)

    def slabs(self) -> Iterator[Box]:
        """Boxes of whole traces, of a few million samples each, that cover the volume."""
        traces = max(1, _SLAB // self.shape[-1])
        steps = [max(1, traces // self.shape[1]), traces] if self.ndim == 3 else [traces]
        counts = [-(-size // step) for size, step in zip(self.shape, steps, strict=False)]
        for corner in np.ndindex(*counts):
            box = (slice(k * n, (k + 1) * n) for k, n in zip(corner, steps, strict=True))
            yield bounded(tuple(box), self.shape)

    def locate(self, box: Box) -> tuple[Box, Box]:
        """The box of the source that lies in a bounded box, and where in that box it lies."""
        return _located(box, self.shift, self.factor)

    def part(
        self,
        *,
        inlines: Limits | None = None,
        crosslines: Limits | None = None,
        time_range: Limits | None = None,
    ) -> Volume:
        """A part of the volume, which can be read, and written like, as any other.

        Each range is (first, last) in line numbers, in `unit`, or with a unit of its own such as "1.6 s".
        Both ends are included, and None leaves an end open. For gathers, `inlines` picks gathers
        and `crosslines` traces; for a line, either picks traces.
        """
        lateral = [inlines, crosslines][inline_first(self.axes[:-1])]
        if self.ndim == 2:
            name = self.axes[0].name
            if inlines is not None and (crosslines is not None or name == "crossline"):
                raise ValueError(f"this is one line, along {name}s; give one range, of {name}s")
            if crosslines is not None and name == "inline":
                raise ValueError("this is one line, along inlines; give one range, of inlines")
            lateral = [crosslines if inlines is None else inlines]
        pairs = zip(self.axes, [*lateral, time_range], strict=True)
        return self.crop(tuple(slice(None) if r is None else axis.select(r) for axis, r in pairs))

    def crop(self, box: Box) -> Volume:
        """As `part`, for a tuple of slices of indices."""
        box = bounded(box, self.shape)
        check_shape(extent(box), "the part")
        return replace(
            self,
            axes=tuple(axis.cut(part) for axis, part in zip(self.axes, box, strict=True)),
            shift=tuple(shift + part.start for shift, part in zip(self.shift, box, strict=False)),
            placement=self.placement.moved(box) if self.placement else None,
            outline=None if self.outline is None else self.outline[box[:-1]],
            recorded=None if self.recorded is None else self.recorded[box[:-1]],
        )

    def refined(self, factor: int | tuple[int, ...] = 1) -> Volume:
        """The volume to write interpolated data like: no holes, and `factor` times as fine.

        An axis of n traces gets ``(n - 1) * factor + 1``; `factor` is one number, or one for each
        lateral axis. Gathers are refined only along their traces. The result reads as this
        volume's traces with zeros between them: its `live` marks the known traces, and its
        `present` all that lie inside the outline, that is, between two live ones on some line.

        In SEG-Y and SU, new traces get line numbers and coordinates. They and the filled dead
        traces are marked as interpolated, by a 1 in bytes 239-240, except in SEG-Y revision 2. Where a
        step in line numbers cannot be divided, the numbers are multiplied: 10, 11 becomes 20, 21, 22.
        """
        lateral = self.ndim - 1
        given: Any = factor if np.ndim(factor) else (1, factor) if self.prestack else [factor] * 2
        try:
            factors = tuple(map(operator.index, given if np.ndim(factor) else given[:lateral]))
        except TypeError:
            factors = ()
        if len(factors) != lateral or min(factors) < 1:
            raise ValueError(f"factor must be a whole number of 1 or more, or {lateral} of them, not {factor!r}")
        if self.prestack and factors[0] != 1:
            raise ValueError("gathers can be refined only along their traces")
        whole = self.format in ("segy", "su")
        axes = tuple(a.refined(f, whole and a.name != "distance") for a, f in zip(self.axes, factors, strict=False))
        if (traces := math.prod(axis.size for axis in axes)) >= 2**31:
            raise ValueError(f"factor {factor} would give more than 2**31 traces")
        claim(5 * traces, f"a grid of {traces:,} traces")
        live = np.zeros([axis.size for axis in axes], bool)
        recorded, coarse = live.copy(), tuple(slice(None, None, f) for f in factors)
        live[coarse], recorded[coarse] = self.live, self._recorded()
        return self._with_live(
            live,
            axes=(*axes, self.axes[-1]),
            shift=tuple(s * f for s, f in zip(self.shift, (*factors, 1), strict=False)),
            factor=tuple(a * f for a, f in zip(self.factor, (*factors, 1), strict=False)),
            placement=self.placement.refined(factors) if self.placement else None,
            recorded=recorded,
            outline=_outline(self.live, factors, self.prestack),
        )

    def filled(self, where: np.ndarray) -> Volume:
        """As `refined`, on the same grid, with the traces to fill given by a boolean for each trace.

        Missing and dead traces outside `where` stay so.
        """
        where = np.asarray(where)
        if where.dtype != bool or where.shape != self.shape[:-1]:
            raise ValueError(f"`where` must be booleans of shape {self.shape[:-1]}, not {where.dtype} {where.shape}")
        if not self.live.any():
            raise ValueError("there is no live trace to fill the others from")
        return self._with_live(self.live, outline=where | self.live, recorded=self._recorded())

    def coordinates(self, *indices: Any) -> tuple[np.ndarray, np.ndarray] | None:
        """(east, north) at trace indices, one array for each lateral axis; None if the file has none.

        Indices may be fractional. A cube's lie on its fitted grid, and a 2-D line's follow its bends.
        """
        if not self.placement:
            return None
        points = self.placement.at(np.stack(np.broadcast_arrays(*indices), axis=-1))
        return points[..., 0], points[..., 1]

    def with_data(self, data: Any) -> Volume:
        """A volume with this one's geometry and headers, and the samples of an array. It has no name or history.

        Examples
        --------
        >>> import numpy as np, gpufilt as gf
        >>> volume = gf.Volume.from_array(np.ones((3, 50)), interval="2 ms")
        >>> volume.with_data(-volume.data).interval
        2.0
        """
        return replace(self, name="", value_unit="", history=())._holding(_as_array(data))

    def to_xarray(self) -> Any:
        """An xarray DataArray with the line numbers, the times or depths, and map coordinates as cdp_x and cdp_y."""
        import xarray

        names = [axis.name for axis in self.axes]
        if len({"", *names}) <= len(names):
            names = [axis.name for axis in counting_axes(self.shape, self.gathers)]
        coordinates: dict[str, Any] = {
            name: (name, axis.values, {"units": axis.unit} if axis.unit else {})
            for name, axis in zip(names, self.axes, strict=True)
            if axis.known
        }
        if self.placement:
            unit = {"units": self.placement.unit} if self.placement.unit else {}
            points = self.coordinates(*np.indices(self.shape[:-1])) or ()
            coordinates |= {name: (names[:-1], at, unit) for name, at in zip(("cdp_x", "cdp_y"), points, strict=True)}
        attributes = {"units": self.value_unit} if self.value_unit else {}
        attributes |= {GATHERS: "yes"} if self.prestack else {}
        return xarray.DataArray(self.data, coordinates, names, self.name or None, attributes)

    def check_same_geometry(self, other: Volume) -> None:
        """Raise a ValueError that names the difference unless `other` lies on the same grid.

        Positions are compared only where both files give them.
        """
        both = f"{self.path or 'the volume'} and {other.path or 'the other volume'}"
        if self.shape != other.shape:
            raise ValueError(f"{both} differ in shape: {self.shape} and {other.shape}")
        for ours, theirs in zip(self.axes, other.axes, strict=True):
            a, b = ours.standard(), theirs.standard()
            apart = max(abs(a.start - b.start), abs(a.last - b.last)) > 0.01 * abs(a.step)
            if a.known and b.known and (apart or (a.unit and b.unit and a.unit != b.unit)):
                raise ValueError(f"{both} differ in their {a.name} axis: {ours} and {theirs}")

    def _boxes(self, samples: int) -> Iterator[Box]:
        """Boxes that cover the volume and read its file once: slabs, or about so many samples in whole chunks."""
        if self.held or not hasattr(self.source, "boxes") or max(self.factor) > 1:
            return self.slabs()
        boxes = self.source.boxes(self.locate(bounded(None, self.shape))[0], samples)
        return (tuple(slice(s.start - n, s.stop - n) for s, n in zip(box, self.shift, strict=False)) for box in boxes)

    def _holding(self, samples: Any) -> Volume:
        """This volume with other samples: an array of any kind, or anything else that gives a box when indexed."""
        if tuple(samples.shape) != self.shape:
            raise ValueError(f"an array of the shape {tuple(samples.shape)} does not go with a volume of {self.shape}")
        return replace(self, held=Held(samples, self.shift, self.factor), chunks=None)

    def _at_hand(self) -> Any:
        """`data` if that needs no reading, and otherwise the volume, which can be read box by box."""
        whole = self.held and self.held.is_array and self.held.factor == self.factor
        return self.data if whole or self.chunks is not None or "data" in vars(self) else self

    def _recorded(self) -> np.ndarray:
        return self.live if self.recorded is None else self.live & self.recorded

    def _with_live(self, live: np.ndarray, **changes: Any) -> Volume:
        volume = replace(self, **changes)
        vars(volume)["live"] = live  # spares it a pass over the file
        return volume

    def _numbers(self, name: str) -> np.ndarray | None:
        if self.ndim == 3 and not self.gathers:
            return self.axes[:-1][inline_first(self.axes[:-1])][name == "crossline"].values
        return self.axes[0].values if self.axes[0].name == name else None


def _as_array(data: Any) -> Any:
    """A NumPy, CuPy or Dask array of real numbers. Masked samples become NaN."""
    check_vertical_last("data", data)
    data = data.data if hasattr(data, "dims") else data
    data = data if hasattr(data, "__array_function__") else np.asarray(data)
    check_dtype(np.dtype(data.dtype), "the data")
    return np.ma.filled(data.astype(np.float32), np.nan) if isinstance(data, np.ma.MaskedArray) else data


def _located(box: Box, shifts: Sequence[int], factors: Sequence[int]) -> tuple[Box, Box]:
    """The stored box that lies in `box`, whose index k is the stored (k + shift) / factor; and where in it that is."""
    stored, places = [], []
    for part, shift, factor in zip(box, shifts, factors, strict=False):
        first, stop = (-(-(end + shift) // factor) for end in (part.start, part.stop))
        stored.append(slice(first, stop))
        places.append(slice(first * factor - shift - part.start, None, factor))
    return tuple(stored), tuple(places)


def _outline(live: np.ndarray, factors: tuple[int, ...], prestack: bool) -> np.ndarray:
    """The positions on the finer grid that have live traces on both sides."""
    inside = live
    axes = range(int(prestack), live.ndim)
    for _ in axes:  # twice for a cube: where a missing inline crosses a missing crossline
        for axis in axes:
            before = np.logical_or.accumulate(inside, axis)
            after = np.flip(np.logical_or.accumulate(np.flip(inside, axis), axis), axis)
            inside = before & after
    for axis, factor in enumerate(factors):
        fine = np.arange((live.shape[axis] - 1) * factor + 1)
        inside = inside.take(fine // factor, axis) & inside.take(-(-fine // factor), axis)
    return inside
