"""Zarr stores, laid out as xarray expects.

Reading uses the zarr package. Writing makes plain, uncompressed version 2 stores directly: their
size is known beforehand, and a box can go into part of a chunk without reading the rest, so
neighbouring tiles and killed runs cannot spoil each other's samples.
"""

from __future__ import annotations

import itertools
import json
import math
import re
import struct
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.bound import claim
from gpufilt.io.axes import Axis, Box, Placement, check_dtype, check_shape, counting_axes
from gpufilt.io.grids.labelled import MAP_COORDINATES, Coordinate, Grid
from gpufilt.io.grids.zarr_source import Coding, ZarrSource, files_of
from gpufilt.io.options import ReadOptions
from gpufilt.io.outputs import DenseOutput, Output
from gpufilt.io.provenance import Provenance, parse
from gpufilt.io.volume import Volume

MAX_CHUNK = 1 << 32  # bytes
_CHUNK = 1 << 22  # samples in a chunk that is written
_LAYOUT_FORMAT = 1
_MASK = "trace_mask"  # MDIO's


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def recorded(path: Path) -> Any:
    attributes = parse((path / ".zattrs").read_bytes()) if (path / ".zattrs").is_file() else None
    text = attributes.get("gpufilt") if isinstance(attributes, dict) else None
    return parse(text) if isinstance(text, str) else None


def open_volume(path: Path, options: ReadOptions) -> Volume:
    if not is_store(path):
        raise ValueError("this is a folder, but not a Zarr store")
    try:
        import zarr
    except ImportError:
        raise ValueError("reading Zarr needs the zarr package: pip install zarr") from None
    # Given text, zarr would take a name with :: in it for a chain of addresses.
    store = getattr(zarr.storage, "DirectoryStore", Path)(path.resolve())
    try:
        root: Any = zarr.open(store, mode="r")
        arrays = dict(root.arrays()) if hasattr(root, "arrays") else {"": root}
        return _volume(path.resolve(), arrays, dict(root.attrs), options.variable)
    except (LookupError, TypeError, AttributeError, ArithmeticError, RuntimeError, struct.error) as error:
        raise ValueError(f"the Zarr store is damaged: {error!r}") from None


def _volume(path: Path, arrays: dict[str, Any], attributes: dict[str, Any], variable: str | None) -> Volume:
    array = _chosen(arrays, attributes, variable)
    shape = tuple(array.shape)
    check_dtype(array.dtype, "the array")
    check_shape(shape, "the array")
    _check_size(array)
    claim(32 * sum(shape), f"laying out the axes of {path}")
    dimensions = _dimensions(array)
    names = [name for name in (*dimensions, *MAP_COORDINATES, _MASK) if name and name in arrays]
    coordinates = {name: _coordinate(name, arrays[name]) for name in names if arrays[name].ndim < len(shape)}
    grid = Grid.of(shape, dimensions, coordinates, attributes)
    coding, mask = Coding.of(array), _mask(coordinates.get(_MASK), grid)
    source = ZarrSource(path, array, grid, coding, files_of(path / array.path), mask)
    claim(source.overhead, f"unpacking a chunk of {path}, of {' x '.join(map(str, array.chunks))} samples,")
    layout = parse(str(attributes.get("gpufilt_layout"))) or {}
    if layout.get("format", 1) > _LAYOUT_FORMAT:
        raise ValueError("the store is from a newer gpufilt; upgrade to read it")
    placement, notes = grid.placement, grid.notes
    if layout.get("placement") and not (placement := placement or _placement(layout, grid, array)):
        notes += ("the store was cut or renamed since gpufilt wrote it, so its place on the map is lost",)
    # Where zeros are missing to xarray, mutes are too, and other formats must get them back as zeros.
    zero = 0.0 if 0 in coding.missing and not coding.offset else None
    return Volume(
        source,
        grid.axes,
        format="zarr",
        gathers=bool(layout.get("gathers", grid.gathers)),
        placement=placement,
        null=zero if layout.get("null") is None else float(layout["null"]),
        notes=notes,
    )


def _chosen(arrays: dict[str, Any], attributes: dict[str, Any], variable: str | None) -> Any:
    rank = max((array.ndim for array in arrays.values()), default=0)
    names = [name for name in sorted(arrays) if arrays[name].ndim == rank]
    if variable is None:
        mdio = attributes.get("attributes")
        default = mdio.get("defaultVariableName") if isinstance(mdio, dict) else None
        variable = names[0] if len(names) == 1 else default
    if variable not in arrays:
        raise ValueError(f"choose one of its arrays with --variable (variable=): {', '.join(names) or 'none'}")
    return arrays[str(variable)]


def _check_size(array: Any) -> None:
    if max(array.shape, default=0) >= 2**31 or not 0 < math.prod(array.chunks) * array.dtype.itemsize <= MAX_CHUNK:
        raise ValueError(f"shape {array.shape} in chunks of {array.chunks} is beyond the limits")


def _dimensions(array: Any) -> tuple[str, ...]:
    """Empty text for those without a name."""
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(getattr(array, "metadata", None), "dimension_names", None)
    if names and len(names) != array.ndim:
        raise ValueError(f"an array of shape {array.shape} has the dimensions {names}")
    return tuple(str(name or "") for name in names or [""] * array.ndim)


def _coordinate(name: str, array: Any) -> Coordinate:
    _check_size(array)
    if (size := 24 * max(math.prod(array.shape), math.prod(array.chunks))) > 3 * MAX_CHUNK:
        raise ValueError(f"{name}, of shape {array.shape}, is beyond the limits")
    claim(size, f"reading {name}")
    values = np.asarray(array[...])
    coding = Coding.of(array) if values.dtype.kind in "iuf" else None
    if coding:
        # A zero among positions is a position, whatever the array's fill value.
        stored, values = values, np.empty(values.shape, np.result_type(values.dtype, np.float32))
        replace(coding, missing=tuple(filter(None, coding.missing))).decode(stored, values)
    return Coordinate(_dimensions(array), values, dict(array.attrs))


def _mask(mask: Coordinate | None, grid: Grid) -> np.ndarray | None:
    if mask is None or sorted(mask.dimensions) != sorted(lateral := grid.dimensions[:-1]) or "" in lateral:
        return None
    values = mask.values.transpose([mask.dimensions.index(name) for name in lateral]) > 0
    return values if values.shape == tuple(row.max() + 1 for row in grid.rows[:-1]) else None


def _placement(layout: Mapping[str, Any], grid: Grid, array: Any) -> Placement | None:
    """The stored placement, moved to the part of the survey that the store holds now. None if that is unknown."""
    placement, lateral = Placement.from_dict(layout["placement"]), grid.axes[:-1]
    if len(placement.steps) != len(lateral):
        return None
    if "axes" in layout:
        written = [Axis(**axis) for axis in layout["axes"]]
        steps, starts, strides = [], [], []
        for name, now in zip(grid.dimensions, lateral, strict=False):
            k = next((k for k, axis in enumerate(written) if axis.name == name), None)
            if k is None or now.known != written[k].known or not (now.known or now.size == written[k].size):
                return None
            steps.append(placement.steps[k])
            starts.append((now.start - written[k].start) / written[k].step if now.known else 0)
            strides.append(now.step / written[k].step if now.known and now.size > 1 else 1)
        placement = replace(placement, steps=tuple(steps)).resampled(starts, strides)
    elif tuple(array.chunks) != _chunks(array.shape) or _compressed(array):
        return None  # the first releases did not record the axes, but xarray changes the chunks or compresses them
    return placement


def _compressed(array: Any) -> bool:
    return bool(array.compressors if hasattr(array, "compressors") else array.compressor)


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole traces, in chunks of one size that cover the shape evenly."""
    side = max(1, int((_CHUNK / shape[-1]) ** (1 / (len(shape) - 1))))
    return (*(-(-size // -(-size // side)) for size in shape[:-1]), shape[-1])


class ZarrOutput(Output):
    """A group with the array "data" and a coordinate for each axis that has positions."""

    holds_provenance = True

    def __init__(self, like: Volume, provenance: Provenance | None) -> None:
        self.shape, self.axes, self.null = like.shape, like.axes, like.null
        self.chunks = _chunks(like.shape)
        self.counts = tuple(-(-size // side) for size, side in zip(like.shape[:-1], self.chunks, strict=False))
        self.chunk = DenseOutput(self.chunks)
        self.size = math.prod(self.counts) * self.chunk.size
        # Labels come from other people's headers, and here they become the names of folders.
        self.names = [re.sub(r"\W+", "_", a.name, flags=re.ASCII).strip("_")[:64] for a in self.axes]
        if len({"", "data", *map(str.lower, self.names)}) < len(self.names) + 2:
            self.names = [axis.name for axis in counting_axes(self.shape)]
        placement = asdict(like.placement) if like.placement else None
        layout = {"format": _LAYOUT_FORMAT, "gathers": like.gathers, "placement": placement}
        # xarray keeps these attributes when it cuts the store, so they say which positions the placement is for.
        axes = [asdict(replace(axis, name=name)) for axis, name in zip(like.axes[:-1], self.names, strict=False)]
        self.attributes = {"gpufilt_layout": json.dumps({**layout, "null": like.null, "axes": axes}, default=float)}
        self.holds = {key: text for key, text in (("long_name", like.name), ("units", like.value_unit)) if text}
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
        files: dict[str, Any] = {
            ".zattrs": self.attributes,
            "data/.zarray": _array(self.shape, self.chunks, "<f4", self.null),
            "data/.zattrs": {"_ARRAY_DIMENSIONS": self.names, **self.holds},
        }
        for name, axis in zip(self.names, self.axes, strict=True):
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
