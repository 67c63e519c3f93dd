"""Writing any format in boxes, so that an output is either whole or absent."""

from __future__ import annotations

import errno
import json
import math
import os
import shutil
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.disk import commit, expanded, lock, real, sync, unlock, write_text
from gpufilt.io.axes import Box, bounded, check_dtype, extent
from gpufilt.io.comparison import describe_loss
from gpufilt.io.formats import OUTPUTS, SUFFIXES, UNFINISHED, PathLike, check_format, check_null, read, with_sampling
from gpufilt.io.grids.labelled import from_xarray
from gpufilt.io.grids.zarr_store import is_store
from gpufilt.io.history import described, with_null
from gpufilt.io.provenance import SIDECAR, make_record, parse, sidecar_text
from gpufilt.io.volume import Volume

_STATE_FORMAT = 1
_STREAMED = 1 << 24  # samples in a box of chunks: the thinner it is in time, the more writes each trace takes
_BARE = ("npy", "raw")
_LOCK, _STATE, _PAYLOAD, _REPLACED = "gpufilt.lock", "writer.json", "samples", "replaced"


class Writer:
    """An output of any format that takes boxes in any order, and appears only when it is whole.

    ::

        with Writer("out.sgy", volume, provenance={"filter": "eced", "time": 4}) as writer:
            for box in volume.slabs():
                writer.write(box, process(volume.read(box)))
            writer.publish()

    Making a writer checks everything and touches nothing. Entering it, or `open`, makes the
    folder ``out.sgy.unfinished``, where the output grows until `publish` renames it into place.
    Leaving without publishing removes the folder, unless `resume` is set.

    `write` may be called from several threads, and from processes that were sent a pickled copy
    of an open writer and see the same file system. The caller sees to it that every box is written.

    Parameters
    ----------
    path
        Its ending gives the format, unless `format` does.
    like
        The volume that gives the shape, the geometry and the headers.
    overwrite
        Allow `publish` to replace an existing output. An input is never replaced.
    provenance
        Parameters to record with gpufilt's version, for `read_provenance`.
    null
        The value stored for NaN; by default that of `like`.
    resume
        Keep unfinished work, and take up what an earlier writer left if its input, provenance
        and options were the same. `resumed` tells whether that happened.
    inputs
        Further volumes that are being read, and must not be replaced.

    Attributes
    ----------
    size
        The bytes that the output will take. `open` checks that the disk has them.
    folder
        The unfinished folder. A caller may keep its list of finished boxes there, after `flush`:
        the folder is emptied whenever the work is not resumed.
    """

    def __init__(
        self,
        path: PathLike,
        like: Volume,
        *,
        overwrite: bool = False,
        provenance: Mapping[str, Any] | None = None,
        null: float | None = None,
        resume: bool = False,
        format: str | None = None,
        inputs: Iterable[Volume] = (),
    ) -> None:
        given = expanded(path)
        self.format = check_format(format or _format_of(given, like))
        self.path = real(given)
        self.folder = self._beside(UNFINISHED)
        self.shape, self.overwrite, self.resume, self.resumed = like.shape, overwrite, resume, False
        self.null = with_null(like, self.format).null if null is None else check_null(null)
        made = None if provenance is None else make_record(provenance)
        self._record = None if made is None else made | make_record(described(like))["parameters"]
        self._inputs = [path for volume in (like, *inputs) for path in volume.source.paths]
        self._endings = ["", "@"] if self.format == "sep" else [""]
        self._check_target()
        self._output = OUTPUTS[self.format](self.path, replace(like, null=self.null), self._record)
        self.size = self._output.size
        identity = [like.fingerprint, self.format, self.size, self.null, made]
        self._state = json.dumps({"format": _STATE_FORMAT, "identity": identity}, sort_keys=True)
        self._payload = self.folder / _PAYLOAD
        self._lock: FileIO | None = None
        self._like = like

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_like": None}

    def __enter__(self) -> Writer:
        return self.open()

    def __exit__(self, *error: object) -> None:
        self.close()

    def open(self) -> Writer:
        """Start the unfinished output, or take it up again."""
        if self._lock:
            return self
        self._acquire()
        try:
            state = self.folder / _STATE
            found = state.read_text("latin-1") if state.is_file() else ""
            earlier = parse(found)
            if isinstance(earlier, dict) and earlier.get("format") != _STATE_FORMAT:
                self._release()
                raise ValueError(f"{self.folder} is from a newer gpufilt; upgrade, or remove it")
            self._restore()
            self.resumed = self.resume and found == self._state
            self.resumed = self.resumed and self._output.intact(self._payload)
            if not self.resumed:
                self._empty()
            self._check_space()
            if not self.resumed:
                self._output.create(self._payload)
                if self.resume:  # other work is never taken up again, and need not wait for the disk yet
                    self.flush()
                    write_text(state, self._state)
        except BaseException:
            self.close() if self.resumed else self.discard()
            raise
        return self

    def write(self, box: Box | None, data: Any) -> None:
        """Store `data` in `box`, a tuple of slices of indices. It may cut traces in time."""
        box = bounded(box, self.shape)
        values = np.asarray(data.get() if hasattr(data, "get") else data)  # CuPy
        check_dtype(values.dtype, "the data")
        if values.shape != extent(box):
            raise ValueError(f"data of shape {values.shape} do not fit a box of {extent(box)}")
        if not self._payload.exists():
            raise ValueError(f"the writer of {self.path} is not open")
        try:
            with np.errstate(over="raise"):
                values = values.astype(np.float32, copy=False)
        except FloatingPointError:
            raise ValueError("the data hold values too large for float32") from None
        if self.null is not None:
            values = np.where(np.isnan(values), np.float32(self.null), values)
        try:
            if values.size:
                self._output.write(self._payload, box, values)
        except OSError as error:
            if error.errno and not error.filename:
                error.filename = str(self.path)
            raise

    def flush(self) -> None:
        """Return when all that was written is on the disk, where it survives a power cut."""
        for path in (*self._payload.rglob("*"), self._payload):
            sync(path)

    def publish(self) -> None:
        """Finish the output and give it its name."""
        if not self._lock:
            raise ValueError(f"the writer of {self.path} is not open")
        self._output.seal(self._payload)
        self.flush()
        self._check_target()
        moves = [(self._payload, self.path)]
        if self.format == "sep":  # the samples go beside the header, which comes last
            moves = [(self._payload, self._beside("@")), (self._payload.with_suffix(".H"), self.path)]
        recorded = self._record is not None and not self._output.holds_provenance
        if self._record is not None and recorded:
            sidecar = self.folder / "record"
            sidecar.write_text(sidecar_text(self._record, self._payload))
            moves.insert(0, (sidecar, self._beside(SIDECAR)))
        try:
            for k, (source, target) in enumerate(moves):
                # One rename can neither replace a folder nor move two files. What it would
                # otherwise destroy is set aside, for `_restore` to put back.
                if target.is_dir() or (k < len(moves) - 1 and target.exists()):
                    (self.folder / _REPLACED).mkdir(exist_ok=True)
                    os.replace(target, self.folder / _REPLACED / target.name)
                commit(source, target)
        except BaseException:
            self._restore()
            raise
        if not recorded:
            self._beside(SIDECAR).unlink(missing_ok=True)
        self.discard()
        for loss in (*self._output.lost, *self._changes()):
            warnings.warn(f"{self.path.name}: {loss}", stacklevel=2)

    def close(self) -> None:
        """Stop without publishing. The work is kept if `resume` is set."""
        self._release() if self.resume else self.discard()

    def discard(self) -> None:
        """Stop, and remove the unfinished output."""
        if self._lock:
            self._restore()
            self._empty()
            with suppress(OSError):  # while it is held, or it might be the next writer's
                (self.folder / _LOCK).unlink()
            self._release()
            with suppress(OSError):
                if os.name == "nt":  # which removes no open file
                    (self.folder / _LOCK).unlink()
                self.folder.rmdir()

    def _changes(self) -> list[str]:
        """How the geometry of a published output differs from that of its volume, found by opening it."""
        if self.format in (self._like.format, "zarr", *_BARE):  # these hold all of it, or are known to hold none
            return []
        try:
            return describe_loss(self._like, read(self.path, format=self.format))
        except ValueError as error:
            return [f"it will need flags to be read again: {error}"]

    def _beside(self, ending: str) -> Path:
        return self.path.with_name(self.path.name + ending)

    def _check_target(self) -> None:
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {self.path}: there is no such folder")
        for target in map(self._beside, (*self._endings, SIDECAR, UNFINISHED)):
            for source in self._inputs:
                same = target.exists() and source.exists() and target.samefile(source)
                if same or target in source.parents or source in target.parents:
                    raise ValueError(f"writing {self.path} would harm the input {source}; choose another name")
        for target in filter(Path.exists, map(self._beside, self._endings)):
            if not (target.is_file() or (self.format == "zarr" and is_store(target))):
                raise FileExistsError(f"{target} exists and is no earlier output; it is left alone")
            interrupted = target != self.path and not self.path.exists() and self.folder.exists()
            if not self.overwrite and not interrupted:
                raise FileExistsError(f"{target} exists; to replace it, use --overwrite (overwrite=True)")

    def _check_space(self) -> None:
        held = (path.stat() for path in (*self._payload.rglob("*"), self._payload) if path.exists())
        needed = self.size - sum(512 * getattr(status, "st_blocks", 0) for status in held)
        free = shutil.disk_usage(self.folder).free
        if needed > free:
            raise OSError(
                errno.ENOSPC,
                f"not enough disk space for {self.path}: it needs {needed / 1e6:,.1f} MB, "
                f"and {free / 1e6:,.1f} MB are free",
            )

    def _acquire(self) -> None:
        foreign = self.folder.is_symlink() or self.folder.is_file()
        with suppress(FileNotFoundError):
            names = [] if foreign else os.listdir(self.folder)
            foreign = foreign or (bool(names) and _LOCK not in names)
        if foreign:
            raise FileExistsError(f"{self.folder} is in the way, and gpufilt did not make it")
        self._lock = lock(self.folder / _LOCK)
        if not self._lock:
            raise OSError(f"another process is writing {self.path}, or another thread of this one")

    def _release(self) -> None:
        if self._lock:
            unlock(self._lock)
            self._lock = None

    def _restore(self) -> None:
        """Put back what an interrupted `publish` set aside."""
        last = self._payload.with_suffix(".H") if self.format == "sep" else self._payload
        if last.exists() and (self.folder / _REPLACED).is_dir():
            for path in (self.folder / _REPLACED).iterdir():
                os.replace(path, self.path.with_name(path.name))

    def _empty(self) -> None:
        (self.folder / _STATE).unlink(missing_ok=True)
        for path in self.folder.iterdir():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            elif path.name != _LOCK:
                path.unlink()


def write(
    path: PathLike,
    data: Any,
    *,
    like: Volume | None = None,
    overwrite: bool = False,
    interval: float | None = None,
    start: float | None = None,
    unit: str | None = None,
    null: float | None = None,
    provenance: Mapping[str, Any] | None = None,
    format: str | None = None,
) -> None:
    """Write an array, or a volume, to a file. The file appears only once it is whole.

    Parameters
    ----------
    path
        The ending gives the format: .sgy or .segy, .su, .rsf, .H, .npy, .zarr, or for raw floats
        .raw, .bin, .dat or .f32.
    data
        A NumPy, CuPy, xarray or Dask array, or a `Volume`. The last two are streamed.
    like
        The volume whose geometry and headers the file gets. SEG-Y keeps its traces, their order
        and their headers. For a part use ``volume.part(...)``; for filled holes or a finer grid,
        ``volume.refined(factor)``.
    overwrite
        Replace an existing file. The file of `like` is never replaced.
    interval, start, unit
        The sample axis of data without one, in `unit` ("ms" unless given). Without an interval,
        SEG-Y and SU state 4 ms.
    null
        The value stored for NaN; by default that of `like`.
    provenance
        Parameters to record with gpufilt's version; `gpufilt info` shows them.
    format
        "segy", "su", "rsf", "sep", "npy", "raw" or "zarr", whatever the ending.
    """
    if isinstance(data, tuple) and data and all(isinstance(part, Volume) for part in data):
        if len(data) > 1:
            names = ", ".join(part.name or "filtered" for part in data)
            raise ValueError(f"the data are {len(data)} volumes ({names}); write each to a file of its own")
        data = data[0]
    inputs = [data] if isinstance(data, Volume) else []
    if like is not None and not isinstance(like, Volume):
        raise TypeError(f"like must be a volume from gf.read, not {type(like).__name__}")
    if hasattr(data, "dims") and hasattr(data, "coords"):
        data, like = from_xarray(data, like)
    if not hasattr(data, "shape") or not hasattr(data, "dtype"):
        data = np.asarray(data)
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
    check_dtype(np.dtype(data.dtype), "the data")
    like = like or (data if inputs else Volume.blank(tuple(data.shape)))
    content = data if inputs else Volume.blank(like.shape)  # `like` gives the grid, and does not say what is on it
    if like is not data:
        like = replace(like, name=content.name, value_unit=content.value_unit, history=content.history)
    if provenance is None and described(like):
        provenance = {}
    if tuple(data.shape) != like.shape:
        if inputs or [n for n in data.shape if n != 1] != [n for n in like.shape if n != 1]:
            raise ValueError(
                f"the data have shape {tuple(data.shape)}, but the volume to write them like has "
                f"{like.shape}; use volume.part(...) or volume.refined(factor) for another grid"
            )
        data = data.reshape(like.shape)
    if (interval, start, unit) != (None, None, None):
        like = _with_sample_axis(like, interval, start, unit)
    options: dict[str, Any] = {"overwrite": overwrite, "provenance": provenance, "null": null}
    with Writer(path, like, format=format, inputs=inputs, **options) as writer:
        whole, lost = isinstance(data, np.ndarray), 0
        for box, values in _pieces(data, like) if whole else ():  # first, since copying headers shows the dead traces
            writer.write(box, values)
        absent = ~like.present if writer.format in ("segy", "su") and data is not like else np.zeros(0, bool)
        for box, values in _pieces(data, like):
            if not whole:
                writer.write(box, values)
            if absent.any() and isinstance(values, np.ndarray):
                lost += int((np.abs(values[absent[box[:-1]]]) > 0).any(axis=-1).sum())
        if lost:
            warnings.warn(
                f"{path}: {lost} traces hold data where the volume's are missing or dead, and will "
                "not be read back. To keep interpolated traces, write like=volume.refined()",
                stacklevel=2,
            )
        writer.publish()
    if (
        inputs and not data.held and writer.format in _BARE and like.format not in _BARE
    ):  # a conversion, which promises a copy
        for loss in describe_loss(like, Volume.blank(like.shape)):
            warnings.warn(f"{writer.path.name}: {loss}", stacklevel=2)


def _pieces(data: Any, like: Volume) -> Iterable[tuple[Box, Any]]:
    """Boxes and their values. A Dask array is computed once, a few of its own chunks at a time."""
    if isinstance(data, Volume) and data.held and hasattr(data.held.samples, "dask"):
        data = data._at_hand()
    if not hasattr(data, "dask"):
        yield from ((box, data[box]) for box in (data._boxes(_STREAMED) if isinstance(data, Volume) else like.slabs()))
        return
    import dask
    from dask.array.core import slices_from_chunks

    boxes = slices_from_chunks(data.chunks)
    blocks = data.to_delayed().ravel() if hasattr(data, "to_delayed") else [data[box] for box in boxes]  # expressions
    step = max(os.cpu_count() or 1, (1 << 26) // math.prod(map(max, data.chunks)))
    for k in range(0, len(boxes), step):
        yield from zip(boxes[k : k + step], dask.compute(*blocks[k : k + step]), strict=True)


def _with_sample_axis(like: Volume, interval: float | None, start: float | None, unit: str | None) -> Volume:
    if like.format in ("segy", "su") and (like.interval is not None or unit is not None):
        raise ValueError(
            "interval, start and unit come from the headers of `like`; to overrule those, give them to `read`"
        )
    return replace(like, axes=(*like.axes[:-1], with_sampling(like.axes[-1], interval, start, unit)))


def _format_of(path: Path, like: Volume) -> str:
    if path.suffix.lower() in SUFFIXES:
        return SUFFIXES[path.suffix.lower()]
    if like.path and like.path.suffix == path.suffix:
        return like.format
    raise ValueError(
        f"cannot tell a format from the name {path}; end it with .sgy, .segy, .su, .rsf, .H, .npy, .zarr or .raw"
    )
