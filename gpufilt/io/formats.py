"""Choosing a file's format, and opening it."""

from __future__ import annotations

import errno
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.disk import UNFINISHED, PathLike, expanded, real
from gpufilt.io.axes import Axis
from gpufilt.io.grids import npy, raw, rsf, rsf_output, zarr_store
from gpufilt.io.history import with_record
from gpufilt.io.options import ReadOptions
from gpufilt.io.provenance import Provenance, checked, read_sidecar
from gpufilt.io.records import InputFile
from gpufilt.io.segy import file as segy
from gpufilt.io.segy import su
from gpufilt.io.segy.file_header import byte_order
from gpufilt.io.volume import Volume

OPENERS = {
    "segy": segy.open_volume,
    "su": su.open_volume,
    "rsf": rsf.open_volume,
    "sep": rsf.open_sep_volume,
    "npy": npy.open_volume,
    "raw": raw.open_volume,
    "zarr": zarr_store.open_volume,
}
OUTPUTS = {
    "segy": segy.output,
    "su": su.output,
    "rsf": rsf_output.output,
    "sep": rsf_output.sep_output,
    "npy": npy.output,
    "raw": raw.output,
    "zarr": zarr_store.output,
}
SUFFIXES = {
    ".sgy": "segy", ".segy": "segy", ".seg": "segy", ".su": "su", ".rsf": "rsf", ".h": "sep",
    ".npy": "npy", ".raw": "raw", ".bin": "raw", ".dat": "raw", ".f32": "raw", ".zarr": "zarr",
}  # fmt: skip


def read(
    path: PathLike,
    *,
    chunks: Any = None,
    null: float | None = None,
    salvage: bool = False,
    inline_byte: int | str | None = None,
    crossline_byte: int | str | None = None,
    gather_byte: int | str | None = None,
    geometry: str | None = None,
    shape: tuple[int, ...] | None = None,
    dtype: str | None = None,
    variable: str | None = None,
    unit: str | None = None,
    format: str | None = None,
    interval: float | None = None,
    start: float | None = None,
    samples: int | None = None,
    xy_byte: int | str | None = None,
) -> Volume:
    """Open a seismic file. Only its headers are read until samples are asked for.

    Parameters
    ----------
    path
        SEG-Y, Seismic Unix, Madagascar RSF, SEPlib or AASPI .H, .npy, raw samples, or Zarr.
    chunks
        Makes ``.data`` a Dask array with these chunks.
    null
        The value that marks missing samples in the file. They are read as NaN.
    salvage
        Read what is whole of a file that is cut off, instead of refusing it.
    inline_byte, crossline_byte
        Where the trace headers hold line numbers, if that is not found by itself. Bytes count
        from 1; write "189:2" for a two-byte number.
    gather_byte
        Where the trace headers hold the number that the traces of a gather share.
    geometry
        "cube", "line" or "gathers", to overrule what the headers suggest.
    xy_byte
        Where the trace headers hold x, with y after it; or "midpoint" for half way from source to
        receiver, or "none".
    shape
        For raw samples: the shape, time last.
    dtype
        How the samples are stored, whatever the header says: a NumPy type such as ">f4", or "ibm".
        Raw samples are "<f4" unless given.
    samples
        The number of samples in a SEG-Y trace, whatever the headers say.
    interval, start
        The sample axis, whatever the file says: in `unit` if that is given, or else in the file's,
        or else in milliseconds. With `start`, traces that differ in their delays are not lined up.
    variable
        Which array of a Zarr store to read, if it has several.
    unit
        The vertical unit, if the file does not give it or is wrong. SEG-Y seldom marks depth.
    format
        "segy", "su", "rsf", "sep", "npy", "raw" or "zarr", if name and content mislead.

    Returns
    -------
    Volume
        ``.data`` is float32, (inline, crossline, time) with line numbers rising, (trace, time) or
        (gather, trace, time), and zero where traces are missing. ``.live`` marks traces with data.

    Examples
    --------
    >>> gf.write("clean.sgy", gf.denoise(gf.read("survey.sgy")))  # doctest: +SKIP
    """
    path = expanded(path)
    options = ReadOptions(
        inline_byte, crossline_byte, gather_byte, geometry, shape, dtype, variable, salvage,
        unit, interval, start, samples, xy_byte,
    )  # fmt: skip
    null = check_null(null)
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file", str(path))
    try:
        found = format or ("raw" if shape is not None and _named(path) in (None, "raw") else detect_format(path))
        volume = _overrule(OPENERS[check_format(found)](path, options), options)
        if not format and _named(path) in ("segy", "su") and found != _named(path):
            note = f"the content is {found}, whatever the name; --format {_named(path)} (format=) overrules that"
            volume = replace(volume, notes=(note, *volume.notes))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    with suppress(ValueError, OSError):  # the samples can be read, whatever is wrong with the record
        volume = with_record(volume, read_provenance(path))
    return replace(volume, path=path, chunks=chunks, null=volume.null if null is None else null)


def read_provenance(path: PathLike) -> Provenance | None:
    """What made a finished output: ``{"format", "version", "parameters"}``, or None.

    None also means that the file is missing, or has been replaced since. No traces are scanned.
    To see whether an output is up to date, compare with ``make_record(parameters)``.
    """
    path = real(path)
    if path.is_dir():
        return checked(zarr_store.recorded(path))
    if not path.is_file():
        return None
    return read_sidecar(path) or checked(rsf.recorded(path))


def check_format(format: str) -> str:
    if format not in OPENERS:
        raise ValueError(f"format is one of {', '.join(OPENERS)}, not {format!r}")
    return format


def check_null(null: float | None) -> float | None:
    if null is None or math.isnan(null):
        return None
    with np.errstate(over="ignore"):
        if np.isinf(np.float32(null)):
            raise ValueError(f"the null value must be a number that float32 holds, not {null}")
    return float(null)


def _named(path: Path) -> str | None:
    return SUFFIXES.get(path.suffix.lower())


def detect_format(path: Path) -> str:
    """The format by the name's ending or, where that says little, by content."""
    if path.suffix == UNFINISHED or path.resolve().parent.suffix == UNFINISHED:
        raise ValueError("this is an unfinished output; run the command that made it again")
    if path.is_dir():
        return "zarr"
    file = InputFile.at(path)
    if not file.size:
        raise ValueError("the file is empty")
    named = _named(path)
    if named not in (None, "raw", "segy", "su"):
        return str(named)
    start = file.read(0, 1 << 16)
    if named == "segy":  # these two are often named for each other
        return "su" if su.recognise(file) or (not byte_order(start) and su.follows_on(file)) else named
    if named == "su":
        return "segy" if byte_order(start) and not su.follows_on(file) else named
    if start.startswith(npy.MAGIC):
        return "npy"
    if named and not byte_order(start):
        return named
    if rsf.recognise(start):
        return "rsf"
    if su.recognise(file):
        return "su"
    if byte_order(start):
        return "segy"
    raise ValueError("not a SEG-Y, SU, RSF, SEPlib, .npy or Zarr file. For raw samples, give --shape (shape=)")


def _overrule(volume: Volume, options: ReadOptions) -> Volume:
    """Apply the options that hold for every format, and refuse those that do not fit this one."""
    applies = {
        "shape": ("raw",),
        "dtype": ("raw", "segy", "su", "rsf", "sep"),
        "samples": ("segy",),
        "xy_byte": ("segy", "su"),
        "variable": ("zarr",),
        "inline_byte": ("segy", "su"),
        "gather_byte": ("segy", "su"),
    }
    for name, formats in applies.items():
        if getattr(options, name) is not None and volume.format not in formats:
            raise ValueError(
                f"--{name.replace('_', '-')} ({name}=) is for {', '.join(formats)} files, "
                f"and this one is {volume.format}"
            )
    *lateral, vertical = volume.axes
    if options.geometry and volume.format not in ("segy", "su"):
        if options.geometry == ("line" if volume.ndim == 3 else "cube"):
            raise ValueError(f"an array of shape {volume.shape} is no {options.geometry}")
        volume = replace(volume, gathers=options.geometry == "gathers")
        if volume.prestack and lateral[0].name == "inline":
            lateral = [replace(lateral[0], name="gather"), replace(lateral[1], name="trace")]
    unit, given = options.unit, (options.interval, options.start) != (None, None)
    if given and volume.format not in ("segy", "su"):
        vertical = with_sampling(vertical, options.interval, options.start, unit)
    elif unit is not None:  # trace files have taken the interval and the start to SEG-Y's units already
        labelled = with_unit(vertical, unit)
        vertical = replace(labelled, unit=labelled.standard().unit) if given else labelled
    return replace(volume, axes=(*lateral, vertical))


def with_sampling(axis: Axis, interval: float | None, start: float | None, unit: str | None) -> Axis:
    """The axis with what the caller gives of it."""
    interval = axis.step if interval is None and axis.known else interval
    start = axis.start if start is None else start
    if interval is None or not (0 < interval < math.inf and math.isfinite(start)):
        raise ValueError(f"give a positive interval and a finite start, not {interval} and {start}")
    if not axis.known and axis.standard().unit == "ms" and not unit:  # a unit of time that nothing was given in
        axis = replace(axis, unit="ms")
    axis = replace(axis, start=start, step=interval, known=True)
    return axis if axis.unit and not unit else with_unit(axis, unit or ("m" if axis.name == "depth" else "ms"))


def with_unit(axis: Axis, unit: str) -> Axis:
    if unit not in ("s", "ms", "us", "m", "km", "ft"):
        raise ValueError(f"unit is one of s, ms, us, m, km and ft, not {unit!r}")
    return replace(axis, unit=unit, name="time" if unit.endswith("s") else "depth")
