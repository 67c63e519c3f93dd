"""Madagascar .rsf and SEPlib or AASPI .H: a text header of key=value words, and a plain array."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from .axes import Axis, counting_axes
from .options import ReadOptions
from .outputs import DenseOutput
from .provenance import Provenance, as_text, parse
from .records import InputFile
from .sources import ArraySource, DenseSource, Source, whole_rows
from .volume import Volume

MAX_HEADER = 1 << 24  # bytes
MAX_ASCII = 1 << 28  # bytes: samples written as text are loaded whole

_END = b"\x0c\x0c\x04"
_WORD = re.compile(r"""(?<!\S)(\w{1,64})=("[^"\n]*"|'[^'\n]*'|\S*)""")
_TYPES = {
    "float": "f4", "double": "f8", "int": "i4", "short": "i2", "long": "i8",
    "char": "i1", "uchar": "u1", "byte": "u1",
}  # fmt: skip
_PRESTACK = re.compile(r"offset|shot|source|receiver|channel|angle|gather", re.I)
_REWRITTEN = re.compile(r"(n|o|d|label|unit)\d+|in|data_format|esize|gpufilt")
_GRID_KEYS = ("hff", "gff", "head")  # they name files of trace headers, which fit only this grid


def recognise(start: bytes) -> bool:
    words = _words(start.partition(_END)[0])
    return "n1" in words and "in" in words


def open_volume(path: Path, options: ReadOptions, format: str = "rsf") -> Volume:
    header = InputFile.at(path)
    words, attached = _header(header)
    if "n1" not in words:
        raise ValueError("not an RSF or SEPlib header: it has no n1=")
    axes = [_axis(words, k) for k in range(9, 0, -1)]
    *lateral, vertical = axes
    lateral = [axis for axis in lateral if axis.size > 1] or lateral[-1:]
    if len(lateral) == 1 and words.get("n3") == "1" and words.get("label3") == "gather":
        lateral = axes[-3:-1]
    gathers = len(lateral) > 2 or any(_PRESTACK.search(axis.name) for axis in lateral)
    if len(lateral) > 2:
        count = math.prod(axis.size for axis in lateral[:-1])
        lateral = [Axis("gather", count, 1, known=False), lateral[-1]]
    shape = (*(axis.size for axis in lateral), vertical.size)

    file, offset = _binary(header, path, words, attached)
    form, encoding = _encoding(words)
    source: Source
    if form == "ascii":
        source = ArraySource(_ascii(file, offset, shape, options.salvage), (header, file))
        kept = source.array.shape
    else:
        kept = whole_rows(shape, file.size - offset, np.dtype(encoding).itemsize, options.salvage)
        source = DenseSource(file, offset, kept, encoding, header_file=header)
    lateral[0] = replace(lateral[0], size=kept[0])
    if not vertical.unit and vertical.known and vertical.name.lower() in ("", "time"):
        vertical = replace(vertical, unit="s" if abs(vertical.step) < 0.1 else "")
    if (vertical.start, vertical.step, vertical.unit) == (0, 1, ""):  # the defaults say nothing
        vertical = replace(vertical, known=False)
    lateral = [
        replace(axis, known=False) if axis.step == 1 and axis.start in (0, 1) and not axis.unit else axis
        for axis in lateral
    ]
    named = (
        replace(axis, name=_name(axis.name) or plain.name)
        for axis, plain in zip((*lateral, vertical), counting_axes(kept, gathers), strict=True)
    )
    return Volume(
        source,
        tuple(named),
        format=format,
        gathers=gathers,
        notes=(f"cut off: shape {kept} read, of {shape}",) if kept != shape else (),
        details={"keys": words, "stored_shape": list(shape)},
    )


def open_sep_volume(path: Path, options: ReadOptions) -> Volume:
    return open_volume(path, options, "sep")


def recorded(path: Path) -> Any:
    """The record in a header, unless another program has added to the header since."""
    file = InputFile.at(path)
    if not file.read(0, 8).startswith(b"gpufilt "):
        return None
    words, _ = _header(file)
    if list(words)[-1:] != ["gpufilt"]:
        return None
    return parse(unquote(words["gpufilt"]))


def output(path: Path, like: Volume, provenance: Provenance | None) -> DenseOutput:
    """One file, with little-endian floats after the header."""
    text = _header_text(path, like, provenance, "native_float", "stdin")
    result = DenseOutput(like.shape, text + _END)
    result.holds_provenance = True
    return result


class _SepOutput(DenseOutput):
    holds_provenance = True

    def __init__(self, shape: tuple[int, ...], text: bytes, encoding: str) -> None:
        super().__init__(shape, encoding=encoding)
        self.text = text

    def seal(self, path: Path) -> None:
        path.with_suffix(".H").write_bytes(self.text)


def sep_output(path: Path, like: Volume, provenance: Provenance | None) -> DenseOutput:
    """A header and NAME.H@ beside it: big-endian, unless it is like a little-endian .H file."""
    if re.search(r'["\x00-\x1f]', path.name):
        raise ValueError(f"a SEPlib header cannot name the file {path.name!r}; choose another name")
    little = like.format == "sep" and like.source.encoding[0] == "<"
    form = "native_float" if little else "xdr_float"
    text = _header_text(path, like, provenance, form, f"./{path.name}@")
    return _SepOutput(like.shape, text, "<f4" if little else ">f4")


def _header(file: InputFile) -> tuple[dict[str, str], int | None]:
    """The header's words, and where attached samples start."""
    for size in (1 << 16, MAX_HEADER):
        text, end, _ = file.read(0, size).partition(_END)
        if end or file.size <= size:
            return _words(text), len(text) + len(end) if end else None
    raise ValueError(f"not an RSF or SEPlib header: it does not end within {MAX_HEADER} bytes")


def _words(text: bytes) -> dict[str, str]:
    """The last value of each key, in the order of their last appearance."""
    words: dict[str, str] = {}
    for key, value in _WORD.findall(text.decode("utf-8", "surrogateescape")):
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        words.pop(key, None)
        words[key] = value[1:-1] if quoted else value
    return words


def _axis(words: dict[str, str], k: int) -> Axis:
    def number(key: str, default: float) -> float:
        try:
            value = float(words.get(key) or default)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise ValueError(f"the header's {key}={words[key]!r} is not a usable number")
        return value

    size, step = number(f"n{k}", 1), number(f"d{k}", 0)
    if not (1 <= size < 2**31 and size.is_integer()):
        raise ValueError(f"the header's n{k}={words[f'n{k}']} is not a size from 1 to {2**31 - 1}")
    name, unit = (_clean(words.get(f"{key}{k}", "")) for key in ("label", "unit"))
    unit = "" if unit.lower() == "undefined" else unit
    return Axis(name, int(size), number(f"o{k}", 0), step or 1, unit, known=bool(step))


def _name(label: str) -> str:
    plain = label.lower()
    return plain if plain in ("time", "depth", "inline", "crossline", "trace") else label


def _encoding(words: dict[str, str]) -> tuple[str, str]:
    """The form (native, xdr or ascii) and the encoding. SEPlib's default is big-endian."""
    size = words.get("esize")
    stated = words.get("data_format") or {"0": "ascii_float", "1": "xdr_byte"}.get(size or "")
    form, _, kind = (stated or "xdr_float").partition("_")
    if kind == "complex" or (kind == "float" and size == "8"):
        raise ValueError("the file holds complex numbers; take the real part or the magnitude")
    if form not in ("native", "xdr", "ascii") or kind not in _TYPES:
        raise ValueError(f"data_format={stated!r} is not supported")
    encoding = (">" if form == "xdr" else "<") + _TYPES[kind]
    if form != "ascii" and size not in (None, encoding[-1]):
        raise ValueError(f"esize={size!r} does not fit data_format={form}_{kind}")
    return form, encoding


def _binary(header: InputFile, path: Path, words: dict[str, str], attached: int | None) -> tuple[InputFile, int]:
    name = words.get("in", "")
    if name == "stdin" or (not name and attached):
        if attached is None:
            raise ValueError("the file is cut off: no samples follow its header")
        return header, attached
    beside = (path.parent, header.path.parent)
    places = [folder / end for end in (name, Path(name).name) for folder in beside if name]
    for place in (*places, path.with_name(path.name + "@")):
        try:
            if place.is_file() and not place.samefile(header.path):
                return InputFile.at(place), 0
        except OSError:  # a stale path that cannot even be looked at
            continue
    raise ValueError(f"its samples are missing: in={name!r} is not there, nor beside the header")


def _ascii(file: InputFile, offset: int, shape: tuple[int, ...], salvage: bool) -> np.ndarray:
    if file.size > MAX_ASCII:
        raise ValueError(f"samples written as text are read up to {MAX_ASCII} bytes")
    numbers = re.finditer(rb"\S+", file.read(offset, file.size))
    values = np.fromiter((float(match[0]) for match in numbers), np.float64)
    kept = whole_rows(shape, values.size * 4, 4, salvage)
    with np.errstate(over="ignore"):
        return values[: math.prod(kept)].reshape(kept).astype(np.float32)


def _clean(text: str) -> str:
    """Text that cannot end its quotes, its line or the header, nor be taken for a key."""
    return "".join(c if c.isprintable() and c not in '"=' else " " for c in text).strip()


def _header_text(path: Path, like: Volume, provenance: Provenance | None, form: str, binary: str) -> bytes:
    lines = ["gpufilt wrote this file"]
    same_grid = list(like.shape) == like.details.get("stored_shape")
    keys = like.details.get("keys", {})
    for key, value in keys.items():
        if _REWRITTEN.fullmatch(key) or (key in _GRID_KEYS and not same_grid):
            continue
        if key in _GRID_KEYS and like.path and like.path.resolve().parent != path.parent:
            moved = like.path.resolve().parent / value
            value = str(moved) if value not in ("", "-1") else value
        lines.append(f'{key}="{_clean(value)}"' if re.search(r"[^\w.+-]|^$", value) else f"{key}={value}")
    axes = list(like.axes[::-1])
    if like.gathers and not any(_PRESTACK.search(axis.name) for axis in axes[1:]):
        axes[-1] = replace(axes[-1], name="gather" if like.prestack else "channel")
    if axes[0].unit == "ms" and not keys:  # these programs work in seconds
        axes[0] = replace(axes[0], start=axes[0].start / 1e3, step=axes[0].step / 1e3, unit="s")
    if same_grid and math.prod(int(float(keys.get(f"n{k}") or 1)) for k in range(4, 10)) > 1:
        axes[1:] = [_axis(keys, k) for k in range(2, 10)]  # gathers on several axes
    for k, axis in enumerate(axes, 1):
        lines.append(
            f"n{k}={axis.size} o{k}={axis.start:.15g} d{k}={axis.step:.15g} "
            f'label{k}="{_clean(axis.name)}" unit{k}="{_clean(axis.unit)}"'
        )
    lines.append(f'data_format="{form}" esize=4 in="{binary}"')
    if provenance:
        text = quote(as_text(provenance), safe=" {}[]:,/+")
        lines.append(f'gpufilt="{text}"')
    return ("\n\t".join(lines) + "\n\n").encode("utf-8", "surrogateescape")
