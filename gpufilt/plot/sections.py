"""Cut labelled slices from a pair of volumes, reading nothing else of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.dimensions import vertical_last
from gpufilt.engine.gaps import holds_data
from gpufilt.plot.styles import Style, style_for

Image = NDArray[np.float64]
LATERAL_LABELS = {2: ("Trace",), 3: ("Inline", "Crossline")}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
ZOOM = (160, 140)  # traces and samples that a panel shows with two pixels or more for each
_SMALL = 1 << 24  # samples of a file that is as good as in memory


@dataclass
class Section:
    """One slice through the data, before and after a filter: a row of the QC picture.

    Attributes
    ----------
    before, after : (trace, time) arrays
    name : such as "Inline 1200"
    coordinates : for each of the two axes its values, or None to count from 0
    labels : of the two axes
    vertical : False for a time slice, which enters neither the spectra nor the numbers
    leakage : a map of leaked signal from 0 to 1, of the same shape
    confidence : how far filled samples can be trusted, from 0 to 1, of the same shape
    blank : traces that were to be filled, for those left zero; booleans that broadcast to the same shape
    holds : what the data are, such as "coherence", which chooses their colours; by default their values tell
    """

    before: Any
    after: Any
    name: str = ""
    coordinates: Sequence[Any] = (None, None)
    labels: Sequence[str] = ("Trace", "Sample")
    vertical: bool = True
    leakage: Any = None
    confidence: Any = None
    blank: Any = False
    holds: str = ""

    def __post_init__(self) -> None:
        self.before, self.after = _image(self.before), _image(self.after)
        shape = _common_shape(self.before, self.after, ranks=(2,))
        self.coordinates = _coordinates(self.coordinates, shape)

    @property
    def live(self) -> NDArray[np.bool_]:
        """Samples that can be compared: neither NaN, nor muted, nor in a dead trace."""
        muted = (self.before == 0) & (self.after == 0)
        return np.isfinite(self.before) & np.isfinite(self.after) & ~muted & ~self.dead(self.before)

    @property
    def filled(self) -> NDArray[np.bool_]:
        """The samples of traces that hold data only afterwards. In a time slice, each sample stands for its trace."""
        before, after = (image[:, None] if self.vertical else image[..., None] for image in (self.before, self.after))
        return np.broadcast_to((holds_data(after) | self.blank) & ~holds_data(before), self.before.shape)

    def part(self, box: tuple[slice, ...]) -> Section:
        """A window on the section."""
        layers = {name: getattr(self, name) for name in ("before", "after", "leakage", "confidence", "blank")}
        cut: dict[str, Any] = {
            name: None if layer is None else np.broadcast_to(layer, self.before.shape)[box]
            for name, layer in layers.items()
        }
        return replace(self, coordinates=[axis[s] for axis, s in zip(self.coordinates, box, strict=True)], **cut)

    def shown(self, image: Image) -> Image:
        """`image` with NaN on the traces that hold only zeros both there and in the input."""
        return np.where(self.dead(image) & self.dead(self.before), np.nan, image)

    def dead(self, image: Image) -> NDArray[np.bool_]:
        """The traces of `image` that hold only zeros, as a column."""
        return (image == 0).all(axis=1, keepdims=True) & self.vertical


def axis_label(axis: Any) -> str:
    """Such as "Time (ms)", for an axis of a volume."""
    if axis.name == "time" and not axis.known:
        return "Sample"
    return str(axis.name.capitalize() + f" ({axis.unit})" * bool(axis.unit))


def name_of(data: Any) -> str:
    """What a volume or an xarray says that it holds."""
    name = getattr(data, "name", "") if hasattr(data, "dims") or hasattr(data, "inlines") else ""
    return name if isinstance(name, str) else ""


class Pair:
    """Two arrays of one shape, of any kind that can be sliced, with their axes in the order that has time last.

    `coordinates` and `labels` are given in the order of `before`'s axes. Either array may bring its own, as a volume
    or an xarray does.
    """

    def __init__(
        self,
        before: Any,
        after: Any,
        coordinates: Sequence[Any] | None = None,
        labels: Sequence[str] | None = None,
        unit: str | None = None,
    ) -> None:
        before, after = (a if hasattr(a, "shape") else np.asarray(a) for a in (before, after))
        guide: Any = next((a for a in (before, after) if hasattr(a, "dims") or hasattr(a, "inlines")), None)
        self._guide = guide
        self.order = vertical_last(guide.dims) if hasattr(guide, "dims") else tuple(range(len(before.shape)))
        self.before, self.after = self.ordered(before), self.ordered(after)
        self.shape = _common_shape(self.before, self.after, ranks=(2, 3))
        self.ndim = len(self.shape)
        self.names = name_of(before), name_of(after)
        self.gathers = bool(getattr(guide, "prestack", False))
        self.in_memory = all(map(_in_memory, (before, after)))
        if coordinates is None and guide is not None:
            coordinates, own_labels, own_unit = _axes_of(guide)
            labels, unit = labels or own_labels, unit or own_unit
        elif hasattr(guide, "dims"):
            labels = labels or _axes_of(guide)[1]
        if labels and len(labels) != self.ndim:
            raise ValueError(f"labels needs one entry for each of the {self.ndim} axes, not {len(labels)}")
        self.unit = unit
        self.coordinates = _coordinates(
            self.arranged([None] * self.ndim if coordinates is None else coordinates), self.shape
        )
        vertical = f"{'Time' if unit in SECONDS else 'Depth'} ({unit})" if unit else "Sample"
        self.labels = self.arranged(labels) if labels else (*LATERAL_LABELS[self.ndim], vertical)

    def ordered(self, array: Any) -> Any:
        """An array on the same grid, with time last. One without labels is taken to lie as the labelled one does."""
        if hasattr(array, "dims"):
            dims = self._guide.dims if set(array.dims) == set(getattr(self._guide, "dims", ())) else array.dims
            return array.transpose(*(dims[axis] for axis in vertical_last(dims)))
        turned = list(self.order) != sorted(self.order) and len(array.shape) == len(self.order)
        return array.transpose(self.order) if turned and not hasattr(array, "inlines") else array

    def arranged(self, each: Sequence[Any]) -> Sequence[Any]:
        """Something for each of the caller's axes, in the order that has time last."""
        return [each[axis] for axis in self.order] if len(each) == self.ndim else each

    def cut(self, axis: int | None, index: int = 0, leakage: Any = None) -> Section:
        """The slice at `index` along `axis`; all of a 2-D pair for None."""
        name = ""
        if axis is not None:
            if not -self.shape[axis] <= index < self.shape[axis]:
                raise ValueError(f"index {index} is outside axis {axis}, which has {self.shape[axis]} samples")
            name = f"{self.labels[axis]} {self.coordinates[axis][index]:.10g}"
        key = tuple(index if a == axis else slice(None) for a in range(self.ndim))
        kept = [a for a in range(self.ndim) if a != axis]
        return Section(
            self.before[key],
            self.after[key],
            name,
            coordinates=[self.coordinates[a] for a in kept],
            labels=[self.labels[a] for a in kept],
            vertical=axis != 2,
            leakage=None if leakage is None else _image(leakage[key]),
            holds=self.names[0],
        )

    def central(self, axis: int) -> int:
        """A slice near the middle of `axis` that holds data: a ragged survey may have none in the very middle."""
        trials = [int(share * self.shape[axis]) for share in (0.5, 0.4, 0.6, 0.25, 0.75, 0.1, 0.9)]
        return next((index for index in trials if self.cut(axis, index).live.any()), trials[0])

    def filled(self) -> NDArray[np.bool_]:
        """The traces that hold data only afterwards. Of a volume not in memory, its central lines stand for all."""
        if self.in_memory:
            return np.asarray(holds_data(np.asarray(self.after)) & ~holds_data(np.asarray(self.before)))
        found = np.zeros(self.shape[:2], bool)
        for axis in self.vertical_axes():
            found |= np.expand_dims(self.cut(axis, self.central(axis)).filled[:, 0], axis)
        return found

    def vertical_axes(self) -> list[int]:
        """The axes of a volume along which a cut gives a section of several traces (or else the first)."""
        return [axis for axis in (0, 1) if self.shape[1 - axis] > 1 and not self.gathers] or [0]

    def slice_axes(self) -> list[int]:
        """Those, and the vertical axis where a time slice is a map."""
        return self.vertical_axes() + [2] * (min(self.shape[:2]) > 1 and not self.gathers)


def input_style(sections: Sequence[Section]) -> Style:
    """The scale and the colours for the input of these sections, and so for their output."""
    values = [
        section.before[np.broadcast_to(~section.dead(section.before), section.before.shape)] for section in sections
    ]
    return style_for(sections[0].holds, np.concatenate(values))


def amplitude_limit(sections: Sequence[Section]) -> float:
    """The end of the amplitude scale: the 99th percentile of the live input."""
    amplitudes = np.concatenate([np.abs(section.before[section.live]) for section in sections])
    return float(np.percentile(amplitudes, 99) or amplitudes.max() or 1) if amplitudes.size else 1.0


def gain_of_removed(sections: Sequence[Section], style: Style) -> int:
    """1, or more where the removed part would be an even grey that hides any layers in it."""
    sizes = np.concatenate([np.abs(section.before - section.after)[section.live] for section in sections])
    share = np.percentile(sizes, 99) / style.difference().limits[1] if sizes.size else 0
    return next((gain for gain in (10, 5) if 0 < gain * share < 0.6), 1)


def zoomed(section: Section, size: tuple[int, int] = ZOOM) -> Section:
    """The window of `size` traces and samples where most was removed."""
    sums = np.square(np.where(section.live, section.before - section.after, 0))
    if not sums.any():
        sums = np.square(np.where(section.live, section.before, 0))
    if sums.any():  # a few spikes are not where most was removed
        sums = np.minimum(sums, np.percentile(sums[sums > 0], 99.5))
    for axis, count in enumerate(np.minimum(size, sums.shape)):
        running = np.insert(np.moveaxis(sums, axis, 0).cumsum(axis=0), 0, 0, axis=0)
        sums = np.moveaxis(running[count:] - running[:-count], 0, axis)
    corner = np.unravel_index(np.argmax(sums), sums.shape)
    return section.part(tuple(slice(start, start + count) for start, count in zip(corner, size, strict=True)))


def most_removed(sections: Sequence[Section], size: tuple[int, int] = ZOOM) -> tuple[Section, Section]:
    """The section whose `zoomed` window lost most, and that window."""
    pairs = [(section, zoomed(section, size)) for section in sections]
    return max(pairs, key=lambda pair: np.nansum((pair[1].before - pair[1].after) ** 2))


def widened(*layers: Any, pixels: int) -> list[Any]:
    """Widen the faults of a large slice to a pixel, so that they survive being drawn small.

    The first layer says where the faults are, and the others move with it.
    """
    stack = np.stack(layers)
    for axis in (1, 2):
        size, source = stack.shape[axis], stack
        reach = math.ceil(size / pixels) - 1
        for step in range(-(reach // 2), (reach + 1) // 2 + 1):
            moved = source.take((np.arange(size) + step).clip(0, size - 1), axis)
            stack = np.where(moved[0] > stack[0], moved, stack)
    return list(stack)


def deepest(filled: NDArray[np.bool_]) -> tuple[int, ...]:
    """The index of the filled trace that is farthest from any other kind; of several, the most central."""
    from scipy import ndimage

    depth = ndimage.distance_transform_cdt(filled, "taxicab")
    places = np.flatnonzero(depth == depth.max())
    indices = np.unravel_index(places, filled.shape)
    best = np.argmin(sum(np.abs(index - n // 2) for index, n in zip(indices, filled.shape, strict=True)))
    return tuple(int(index[best]) for index in indices)


def _in_memory(data: Any) -> bool:
    if hasattr(data, "inlines"):
        return not data.source.paths or math.prod(data.shape) <= _SMALL
    if hasattr(data, "dims"):
        return not data.chunks and data.size <= _SMALL
    return type(data) is np.ndarray


def _axes_of(data: Any) -> tuple[list[Any], list[str], str | None]:
    """The coordinates, the labels and the vertical unit of a volume or an xarray."""
    if not hasattr(data, "dims"):
        return [axis.values for axis in data.axes], [axis_label(axis) for axis in data.axes], data.unit or None
    coordinates, units = [], []
    for dim in data.dims:
        values, unit = data[dim].values, str(data[dim].attrs.get("units", ""))
        if values.dtype.kind == "m":
            values, unit = values / np.timedelta64(1, "ms"), "ms"
        coordinates.append(values if values.dtype.kind in "iuf" else None)
        units.append(unit)
    labels = [f"{dim} ({unit})" if unit else str(dim) for dim, unit in zip(data.dims, units, strict=True)]
    return coordinates, labels, units[vertical_last(data.dims)[-1]] or None


def _image(array: Any) -> Image:
    array = getattr(array, "data", array) if hasattr(array, "dims") else array
    array = array.compute() if hasattr(array, "compute") else array
    array = np.asanyarray(array.get() if hasattr(array, "get") else array)  # CuPy's way to the host
    if array.dtype.kind not in "biuf":
        raise ValueError(f"only real numbers can be drawn, not {array.dtype}")
    image = np.ma.filled(array.astype(np.float64), np.nan)  # doubles, so that amplitudes of 1e20 can be squared
    return np.where(np.isfinite(image), image, np.nan)


def _common_shape(before: Any, after: Any, ranks: tuple[int, ...]) -> tuple[int, ...]:
    shape = tuple(before.shape)
    if shape != tuple(after.shape):
        raise ValueError(f"before and after must have one shape, not {shape} and {tuple(after.shape)}")
    if len(shape) not in ranks or 0 in shape:
        raise ValueError(f"the data must be {' or '.join(f'{n}-D' for n in ranks)} and not empty; its shape is {shape}")
    return shape


def _coordinates(given: Sequence[Any], shape: tuple[int, ...]) -> list[Image]:
    if len(given) != len(shape):
        raise ValueError(f"coordinates needs one entry for each of the {len(shape)} axes, not {len(given)}")
    values = [np.asarray(np.arange(n) if axis is None else axis, float) for axis, n in zip(given, shape, strict=True)]
    if (found := [axis.shape for axis in values]) != [(n,) for n in shape]:
        raise ValueError(f"coordinates of shapes {found} do not fit data of shape {shape}")
    return values
