"""Opening Madagascar .rsf and SEPlib or AASPI .H files: a text header, and a plain array."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any
from urllib.parse import unquote

import numpy as np

from gpufilt.io.axes import Axis, Placement, counting_axes
from gpufilt.io.encodings import checked_encoding, given_encoding
from gpufilt.io.grids.rsf_header import END, Words, parse_words, read_header, stated_axis, stated_encoding
from gpufilt.io.options import ReadOptions
from gpufilt.io.provenance import parse
from gpufilt.io.records import InputFile, Records
from gpufilt.io.samples import sample_size
from gpufilt.io.sources import ArraySource, DenseSource, Source, whole_rows
from gpufilt.io.volume import Volume

MAX_ASCII = 1 << 28  # bytes: samples written as text are loaded whole
PRESTACK = re.compile(r"offset|shot|source|receiver|channel|angle|gather", re.I)
LAYOUT, LAYOUT_FORMAT = "gpufilt_layout", 1  # the key that holds the grid's place on the map

_VERTICAL = ("time", "depth")


def recognise(start: bytes) -> bool:
    words, _ = parse_words(start.partition(END)[0])
    return "n1" in words and "in" in words


def open_volume(path: Path, options: ReadOptions, format: str = "rsf") -> Volume:
    header = InputFile.at(path)
    words, attached, notes = read_header(header)
    if "n1" not in words:
        raise ValueError("not an RSF or SEPlib header: it has no n1=")
    stored = {k: stated_axis(words, k) for k in range(1, 10)}
    places = _places(stored)
    *lateral, vertical = (stored[k] for k in places)
    gathers = len(lateral) > 2 or any(PRESTACK.search(axis.name) for axis in lateral)
    if len(lateral) > 2:
        count = math.prod(axis.size for axis in lateral[:-1])
        lateral = [Axis("gather", count, 1, known=False), lateral[-1]]
    shape = (*(axis.size for axis in lateral), vertical.size)
    if transposed := places[-1] != 1:
        notes.append(f"axis {places[-1]} is labelled {vertical.name}, and is taken for the vertical one")

    file, offset = _binary(header, path, words, attached, notes)
    source, kept = _samples(header, file, offset, words, shape, transposed, options, notes)
    lateral[0] = replace(lateral[0], size=kept[0])
    if not vertical.unit and vertical.known and vertical.name in ("", "time"):
        vertical = replace(vertical, unit="s" if abs(vertical.step) < 0.1 else "")
    if not vertical.name and vertical.standard().unit in ("m", "ft"):
        vertical = replace(vertical, name="depth")
    if (vertical.start, vertical.step, vertical.unit) == (0, 1, ""):  # the defaults say nothing
        vertical = replace(vertical, known=False)
    lateral = [
        replace(axis, known=False) if axis.step == 1 and axis.start in (0, 1) and not axis.unit else axis
        for axis in lateral
    ]
    plain = [axis.name for axis in counting_axes(kept, gathers)]
    if len(lateral) == 2 and not gathers and (lateral[0].name == "crossline" or lateral[1].name == "inline"):
        plain[:2] = "crossline", "inline"
    axes = tuple(replace(a, name=a.name or name) for a, name in zip((*lateral, vertical), plain, strict=True))
    placement = _placement(words, axes[:-1], notes)
    return Volume(
        source,
        axes,
        format=format,
        gathers=gathers,
        placement=placement,
        notes=tuple(notes),
        details={"keys": words, "stored_shape": list(shape), "stored_axes": places},
    )


def open_sep_volume(path: Path, options: ReadOptions) -> Volume:
    return open_volume(path, options, "sep")


def recorded(path: Path) -> Any:
    """The record in a header, unless another program has added to the header since."""
    file = InputFile.at(path)
    if not file.read(0, 8).startswith(b"gpufilt "):
        return None
    words, *_ = read_header(file)
    if list(words)[-1:] != ["gpufilt"]:
        return None
    return parse(unquote(words["gpufilt"]))


def _places(stored: dict[int, Axis]) -> list[int]:
    """The numbers of the header's axes that the volume has, the vertical last."""
    longer = [k for k in range(9, 1, -1) if stored[k].size > 1]
    labelled = [k for k in longer if stored[k].name in _VERTICAL]
    if labelled and stored[1].name not in _VERTICAL and (stored[1].name or stored[1].unit != "s"):
        if labelled == longer[:1] and len(longer) < 3:  # time slices, which are the array transposed
            return [1, *longer[::-1]]
        raise ValueError(f"axis {labelled[0]} is {stored[labelled[0]].name}; transpose the file to make it axis 1")
    if len(longer) < 2 and stored[3].size == 1 and stored[3].name == "gather" and longer in ([], [2]):
        return [3, 2, 1]
    return [*(longer or [2]), 1]


def _binary(
    header: InputFile, path: Path, words: Words, attached: int | None, notes: list[str]
) -> tuple[InputFile, int]:
    name = words.get("in", "")
    if attached is not None and name in ("stdin", "") and attached < header.size:
        return header, attached
    last = PureWindowsPath(name).name  # which parts at either kind of slash
    places = [folder / end for end in (name, last) for folder in (path.parent, header.path.parent) if name]
    for place in (*places, own := path.with_name(path.name + "@")):
        try:
            if place.is_file() and not place.samefile(header.path):
                if place == own and own.name != last:
                    notes.append(f"in={name!r} leads to no samples, so those in {own.name} are read")
                return InputFile.at(place), 0
        except OSError:  # a stale path that cannot even be looked at
            continue
    if name == "stdin" or (attached is not None and not name):
        raise ValueError("the file is cut off: no samples follow its header")
    raise ValueError(f"its samples are missing: in={name!r} is not there. Put them beside the header, as {own.name}")


def _samples(
    header: InputFile,
    file: InputFile,
    offset: int,
    words: Words,
    shape: tuple[int, ...],
    transposed: bool,
    options: ReadOptions,
    notes: list[str],
) -> tuple[Source, tuple[int, ...]]:
    """The source, and the shape that it holds. It adds to `notes` where the header and the file disagree."""
    form, encoding = stated_encoding(words)
    salvage, source = options.salvage and not transposed, None
    if form == "ascii":
        values = _ascii(file, offset)
        count, kept = values.size, whole_rows(shape, 4 * values.size, 4, salvage)
        source = ArraySource(values[: math.prod(kept)].reshape(kept, order="F" if transposed else "C"), (header, file))
    else:
        encoding = encoding if options.dtype is None else given_encoding(options.dtype, encoding[0])
        count = (file.size - offset) // sample_size(encoding)
        kept = whole_rows(shape, file.size - offset, sample_size(encoding), salvage)
        if options.dtype is None:
            encoding, doubts = checked_encoding(file, Records(offset, math.prod(kept[:-1]), kept[-1], encoding))
            notes += doubts
    if kept != shape:
        notes.append(f"cut off: shape {kept} read, of {shape}")
    elif count >= math.prod(shape) + min(shape):
        notes.append(
            f"the header's shape {shape} accounts for only {math.prod(shape)} of the {count} samples in "
            f"{file.path.name}; check n1, n2, n3 and data_format"
        )
    return source or DenseSource(file, offset, kept, encoding, transposed, header), kept


def _placement(words: Words, lateral: tuple[Axis, ...], notes: list[str]) -> Placement | None:
    """The place on the map that an output of ours recorded, for the part of its grid that the file has now."""
    if LAYOUT not in words:
        return None
    layout = parse(unquote(words[LAYOUT]))
    try:
        if layout["format"] > LAYOUT_FORMAT:
            notes.append("the map coordinates are from a newer gpufilt, and are not read")
            return None
        placement, grid = Placement.from_dict(layout["placement"]), layout["axes"]
        if [name for name, *_ in grid] == [axis.name for axis in lateral]:
            starts = [(axis.start - start) / step for axis, (_, start, step) in zip(lateral, grid, strict=True)]
            strides = [axis.step / step for axis, (*_, step) in zip(lateral, grid, strict=True)]
            rows = (starts, strides, placement.origin, *placement.steps, *placement.path)
            if all(abs(value) < 1e15 for row in rows for value in row):
                return placement.resampled(starts, strides)
    except (TypeError, KeyError, ValueError, ArithmeticError):
        pass
    notes.append("the map coordinates in the header do not fit its axes, and are not read")
    return None


def _ascii(file: InputFile, offset: int) -> np.ndarray:
    if file.size > MAX_ASCII:
        raise ValueError(f"samples written as text are read up to {MAX_ASCII} bytes")
    numbers = re.finditer(rb"\S+", file.read(offset, file.size))
    try:
        values = np.fromiter((float(match[0]) for match in numbers), np.float64)
    except ValueError:
        raise ValueError("the header says that the samples are text, but they are not all numbers") from None
    with np.errstate(over="ignore"):
        return values.astype(np.float32)
