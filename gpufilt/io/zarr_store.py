"""Zarr stores, laid out as xarray expects.

Reading uses the zarr package. Writing makes plain, uncompressed version 2 stores directly: their
size is known beforehand, and a box can go into part of a chunk without reading the rest, so
neighbouring tiles and killed runs cannot spoil each other's samples.
"""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .axes import Axis, Box, Placement, check_dtype, check_shape, counting_axes, extent
from .options import ReadOptions
from .outputs import DenseOutput, Output
from .provenance import Provenance, parse
from .volume import Volume

MAX_CHUNK = 1 << 32  # bytes
_CHUNK = 1 << 22  # samples in a chunk that is written
_LAYOUT_FORMAT = 1


@dataclass(frozen=True, eq=False)
class ZarrSource:
    """One array of a store, with the scaling and fill value of the CF conventions."""

    path: Path
    array: Any
    flipped: tuple[bool, ...]
    scale: float = 1.0
    offset: float = 0.0
    fill: float | None = None

    @property
    def encoding(self) -> str:
        return str(self.array.dtype.str)

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.path,)

    def stamp(self) -> str:
        digest = hashlib.sha256(repr((self.path, self.array.path)).encode())
        for path in sorted(self.path.rglob("*")):
            status = path.stat()
            digest.update(repr((path.name, status.st_size, status.st_mtime_ns)).encode())
        return digest.hexdigest()

    def read(self, box: Box) -> np.ndarray:
        spans = zip(box, self.array.shape, self.flipped, strict=True)
        box = tuple(slice(n - s.stop, n - s.start) if flip else s for s, n, flip in spans)
        try:
            stored = np.asarray(self.array[box])
        except (ValueError, RuntimeError) as error:
            raise ValueError(f"{self.path} has a damaged or cut-off chunk: {error}") from None
        with np.errstate(over="ignore"):
            scaled = stored if (self.scale, self.offset) == (1, 0) else stored * self.scale + self.offset
            values = scaled.astype(np.float32, copy=False)
        if self.fill is not None:
            values[stored == self.fill] = np.nan
        return np.ascontiguousarray(np.flip(values, tuple(np.flatnonzero(self.flipped))))

    def present(self, box: Box) -> np.ndarray:
        return np.ones(extent(box), bool)


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def recorded(path: Path) -> Any:
    attributes = parse((path / ".zattrs").read_bytes()) if (path / ".zattrs").is_file() else None
    text = attributes.get("gpufilt") if isinstance(attributes, dict) else None
    return parse(text) if isinstance(text, str) else None


def axis_from(name: str, values: np.ndarray, attributes: Mapping[str, Any]) -> Axis | None:
    """The axis of a coordinate, if that is evenly stepped."""
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return None
    start = float(values[0])
    step = (float(values[-1]) - start) / (len(values) - 1) if len(values) > 1 else 1.0
    step = float(f"{step:.12g}" if values.dtype.itemsize > 4 else f"{step:.7g}")
    if not step or np.abs(start + step * np.arange(len(values)) - values).max() > 0.01 * abs(step):
        return None
    name = {"iline": "inline", "xline": "crossline", "twt": "time"}.get(name, name)
    return Axis(name, len(values), start, step, str(attributes.get("units", "")))


def open_volume(path: Path, options: ReadOptions) -> Volume:
    if not is_store(path):
        raise ValueError("this is a folder, but not a Zarr store")
    try:
        import zarr
    except ImportError:
        raise ValueError("reading Zarr needs the zarr package: pip install zarr") from None
    try:
        root: Any = zarr.open(str(path.resolve()), mode="r")
        arrays = dict(root.arrays()) if hasattr(root, "arrays") else {"": root}
        return _volume(path.resolve(), arrays, dict(root.attrs), options.variable)
    except (KeyError, TypeError, AttributeError, ArithmeticError, RuntimeError) as error:
        raise ValueError(f"the Zarr store is damaged: {error!r}") from None


def _volume(path: Path, arrays: dict[str, Any], attributes: dict[str, Any], variable: str | None) -> Volume:
    rank = max((array.ndim for array in arrays.values()), default=0)
    names = [name for name in sorted(arrays) if arrays[name].ndim == rank]
    if variable not in arrays and (variable is not None or len(names) != 1):
        raise ValueError(f"choose one of its arrays with --variable (variable=): {', '.join(names) or 'none'}")
    array = arrays[variable or names[0]]
    shape = tuple(array.shape)
    check_dtype(array.dtype, "the array")
    check_shape(shape, "the array")
    if max(shape) >= 2**31 or not 0 < math.prod(array.chunks) * array.dtype.itemsize <= MAX_CHUNK:
        raise ValueError(f"shape {shape} in chunks of {array.chunks} is beyond the limits")
    metadata = getattr(array, "metadata", None)
    dimensions = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(metadata, "dimension_names", None)
    if dimensions and re.fullmatch("time|twt|depth|samples?", str(dimensions[0]), re.I):
        raise ValueError(f"its dimensions are {tuple(dimensions)}; the vertical must come last")
    axes, flipped = list(counting_axes(shape)), [False] * len(shape)
    for k, name in enumerate(dimensions or ()):
        coordinate = arrays.get(name)
        if coordinate is not None and coordinate.shape == (shape[k],):
            axis = axis_from(name, np.asarray(coordinate[:]), coordinate.attrs) or axes[k]
            flipped[k] = axis.step < 0 and k < len(shape) - 1
            axes[k] = replace(axis, start=axis.last, step=-axis.step) if flipped[k] else axis
        elif name:
            axes[k] = replace(axes[k], name=name)
    # xarray takes the fill value of a version 2 array for "missing"; zarr's own default is 0.
    fill = array.attrs.get("_FillValue", array.fill_value if "_ARRAY_DIMENSIONS" in array.attrs else None)
    source = ZarrSource(
        path,
        array,
        tuple(flipped),
        float(array.attrs.get("scale_factor", 1)),
        float(array.attrs.get("add_offset", 0)),
        float(fill) if isinstance(fill, int | float | np.number) and fill else None,
    )
    layout = parse(str(attributes.get("gpufilt_layout"))) or {}
    if layout.get("format", 1) > _LAYOUT_FORMAT:
        raise ValueError("the store is from a newer gpufilt; upgrade to read it")
    placement = None
    if place := layout.get("placement"):
        steps = tuple((float(east), float(north)) for east, north in place["steps"])
        placement = Placement((place["origin"][0], place["origin"][1]), steps, place["unit"])
    gathers = any(re.search("offset|shot|gather|angle", axis.name, re.I) for axis in axes[:-1])
    return Volume(
        source,
        tuple(axes),
        format="zarr",
        gathers=bool(layout.get("gathers", gathers)),
        placement=placement,
        null=layout.get("null"),
    )


class ZarrOutput(Output):
    """A group with the array "data" and a coordinate for each axis that has positions."""

    holds_provenance = True

    def __init__(self, like: Volume, provenance: Provenance | None) -> None:
        self.shape, self.axes, self.null = like.shape, like.axes, like.null
        side = max(1, int((_CHUNK / like.shape[-1]) ** (1 / (like.ndim - 1))))
        self.counts = tuple(-(-size // side) for size in like.shape[:-1])
        even = (-(-size // n) for size, n in zip(like.shape, self.counts, strict=False))
        self.chunks = (*even, like.shape[-1])
        self.chunk = DenseOutput(self.chunks)
        self.size = math.prod(self.counts) * self.chunk.size
        placement = asdict(like.placement) if like.placement else None
        layout = {"format": _LAYOUT_FORMAT, "gathers": like.gathers, "placement": placement}
        self.attributes = {"gpufilt_layout": json.dumps({**layout, "null": like.null})}
        if provenance:
            self.attributes["gpufilt"] = json.dumps(provenance)

    def create(self, path: Path) -> None:
        (path / "data").mkdir(parents=True)
        for corner in np.ndindex(*self.counts):
            self.chunk.create(self._file(path, corner))

    def intact(self, path: Path) -> bool:
        return all(self.chunk.intact(self._file(path, k)) for k in np.ndindex(*self.counts))

    def write(self, path: Path, box: Box, values: np.ndarray) -> None:
        spans = zip(box[:-1], self.chunks, strict=False)
        for corner in itertools.product(*(range(s.start // n, -(-s.stop // n)) for s, n in spans)):
            inside, taken = [], []
            for k, part, size in zip(corner, box, self.chunks, strict=False):
                low, high = max(part.start, k * size), min(part.stop, (k + 1) * size)
                inside.append(slice(low - k * size, high - k * size))
                taken.append(slice(low - part.start, high - part.start))
            self.chunk.write(self._file(path, corner), (*inside, box[-1]), values[tuple(taken)])

    def seal(self, path: Path) -> None:
        # Labels come from other people's headers, and here they become the names of folders.
        names = [re.sub(r"\W+", "_", a.name, flags=re.ASCII).strip("_")[:64] for a in self.axes]
        if len({"", "data", *map(str.lower, names)}) < len(names) + 2:
            names = [axis.name for axis in counting_axes(self.shape)]
        files: dict[str, Any] = {
            ".zattrs": self.attributes,
            "data/.zarray": _array(self.shape, self.chunks, "<f4", self.null),
            "data/.zattrs": {"_ARRAY_DIMENSIONS": names},
        }
        for name, axis in zip(names, self.axes, strict=True):
            if axis.known:
                values = axis.values
                (path / name).mkdir(exist_ok=True)
                (path / name / "0").write_bytes(values.tobytes())
                files[f"{name}/.zarray"] = _array(values.shape, values.shape, values.dtype.str)
                unit = {"units": axis.unit} if axis.unit else {}
                files[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": [name], **unit}
        files[".zgroup"] = {"zarr_format": 2}
        files[".zmetadata"] = {"zarr_consolidated_format": 1, "metadata": dict(files)}
        for name, content in files.items():
            (path / name).write_text(json.dumps(content, indent=2))

    def _file(self, path: Path, corner: tuple[int, ...]) -> Path:
        return path / "data" / ".".join(map(str, (*corner, 0)))


def output(path: Path, like: Volume, provenance: Provenance | None) -> ZarrOutput:
    return ZarrOutput(like, provenance)


def _array(shape: tuple[int, ...], chunks: tuple[int, ...], dtype: str, fill: float | None = None) -> dict[str, Any]:
    layout = {"zarr_format": 2, "shape": shape, "chunks": chunks, "dtype": dtype, "order": "C"}
    return {**layout, "compressor": None, "filters": None, "fill_value": fill}
