"""Text tables of picks, as interpretation packages, spreadsheets and people save them."""

from __future__ import annotations

import codecs
import csv
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

NULL_NUMBERS = (-999.25, -999.0, -999.99, -9999.0, -9999.25, -9999.99, -99999.0, 99999.0)
NULL_BEYOND = 999_990.0  # -999999, 9999900, 1e30 and their kin
NULL_WORDS = {"", "-", "--", "*", "?", "na", "n/a", "#n/a", "nan", "null", "none", "undef", "undefined", "\\n"}
NAMES = {
    "inline": r"(in|i)lines?(3d)?|il|inl",
    "crossline": r"(cross|x)lines?(3d)?|xl|crl",
    "trace": r"traces?|trc|cdp|cmp",
    "z": r"z|t|twtt?|(twoway)?time|depth|tvd(ss)?|elevation(time|depth)?",
}
UNITS = {"ms": "ms", "msec": "ms", "s": "s", "sec": "s", "seconds": "s", "m": "m", "km": "km", "ft": "ft", "feet": "ft"}
COMMENT = ("#", "!", "%", "//", "@")
SEPARATORS = (";", "\t", "|", " ", ",")  # the first wins a tie
CHARISMA = re.compile(r"^\s*INLINE\s*[:-](.*?)XLINE\s*[:-]", re.IGNORECASE)
STATED_NULL = re.compile(r"(?:null|undef\w*|no.?data)(?:[ _]value)?\s*[:=]\s*([-+]?\d+(?:\.\d+)?)", re.IGNORECASE)
WORD = re.compile(r'"[^"]*"|[^ \t]+')
DECIMAL = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’\u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,](\d+))?")


class Picks(NamedTuple):
    """The rows of a table."""

    numbers: NDArray[np.float64]  # (row, lateral axis): inline and crossline, or the trace's number
    z: NDArray[np.float64]  # time or depth; NaN for a null
    lines: NDArray[np.int64]  # each row's line in the file, from 1
    unit: str | None  # of z, where the heading gives one


class _Row(NamedTuple):
    line: int
    values: list[float]  # the numbers, then z
    text: str  # of z
    unit: str | None


class _Columns(NamedTuple):
    lateral: tuple[int, ...]
    z: int
    width: int
    unit: str | None = None


def read_picks(path: str | os.PathLike[str], axes: int, null: float | None = None) -> Picks:
    """Read a table with `axes` columns of line numbers (2 for a cube, 1 for a line) and one of times or depths."""
    text = _decode(Path(path))
    nulls = [*NULL_NUMBERS, *(float(value) for value in STATED_NULL.findall(text[:10_000]))]
    lines = [CHARISMA.sub(r"\1 ", line) for line in re.split(r"\r\n|\r|\n", text)]
    try:
        rows = list(_rows(lines, axes))
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None
    if not rows:
        wanted = "inline, crossline" if axes == 2 else "trace number"
        raise ValueError(f"{path} holds no picks: each line should give {wanted} and time or depth")
    table = np.array([row.values for row in rows])
    z = table[:, -1]
    z[np.isin(z, nulls if null is None else [*nulls, null]) | (np.abs(z) > NULL_BEYOND)] = np.nan
    z[_in_thousands(z, [row.text for row in rows])] *= 1000
    return Picks(table[:, :-1], z, np.array([row.line for row in rows]), rows[0].unit)


def _in_thousands(z: NDArray[np.float64], texts: list[str]) -> list[int]:
    """The rows in which "1,234" means 1234: other picks are far above 1.234, and none has a decimal comma."""
    rows = []
    for mark, other in (".,", ",."):
        marked = np.array([text.rfind(mark) > text.rfind(other) for text in texts]) & np.isfinite(z)
        rest = np.abs(z[~marked & np.isfinite(z)])
        (found,) = np.nonzero(marked)
        if found.size and rest.size and all(GROUPED.fullmatch(texts[row]) and texts[row][-4] == mark for row in found):
            rows += found.tolist() if np.median(rest) > 30 * np.median(np.abs(z[found])) else []
    return rows


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    if b"\0" in raw:
        raise ValueError(f"{path} is not a text file: export the horizon as text (inline, crossline, time)")
    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.rstrip("\x1a")


def _rows(lines: list[str], axes: int) -> Iterator[_Row]:
    """The rows of picks, past titles, headings and comments."""
    separator = _separator(lines)
    columns: _Columns | None = None
    heading: list[str] = []
    started = False
    for count, line in enumerate(lines, 1):
        bare = line.strip()
        comment = bare.lstrip('"').startswith(COMMENT)
        if started and (comment or bare.upper() in ("EOD", "END")):
            continue
        fields = _split(line.lstrip("#!%/@ ") if comment else line.partition(" #")[0], separator)
        if not any(fields) or fields == heading:
            continue
        try:
            if not started:
                if comment or sum(_number(field) is not None for field in fields) < 2:
                    named = _named_columns(fields, axes, separator)
                    if named:
                        columns, heading = named, fields
                    if named or comment or not _is_null_row(fields, axes):
                        continue
                elif not columns and _is_title(fields):
                    continue
                columns = columns or _unnamed_columns(fields, axes)
                started = True
            assert columns is not None
            yield _Row(count, _values(fields, columns), fields[columns.z], columns.unit)
        except ValueError as error:
            raise ValueError(f"line {count} ({bare[:60]!r}): {error}") from None


def _separator(lines: list[str]) -> str:
    """The separator that finds the most numbers in lines from all through the file."""
    sample = [line for line in lines[:: len(lines) // 200 + 1] if not line.lstrip().startswith(COMMENT)]
    return max(SEPARATORS, key=lambda s: sum(_number(f) is not None for line in sample for f in _split(line, s)))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [field.strip("\"'") for field in WORD.findall(line)]
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        fields = [line]
    return [field.strip().strip("'") for field in fields]


def _number(field: str) -> float | None:
    """A finite number with a decimal point or comma and perhaps grouped digits. "1,234" is 1.234."""
    try:
        value = float(field)
    except ValueError:
        field = field.replace("−", "-")
        if DECIMAL.fullmatch(field) or re.fullmatch(r"-\d+\.?\d*", field):
            return float(field.replace(",", "."))
        grouped = GROUPED.fullmatch(field)
        return float(field.replace(grouped[1], "").replace(",", ".")) if grouped else None
    return value if math.isfinite(value) and "_" not in field else None


def _is_title(fields: list[str]) -> bool:
    """Whether a line with several numbers in it is still no row of picks, not even a mistyped one."""
    words = [field for field in fields if _number(field) is None and field.lower() not in NULL_WORDS]
    return len(words) > 1 or any(not re.search(r"\d", word) and word != fields[-1] for word in words)


def _is_null_row(fields: list[str], axes: int) -> bool:
    return axes == 1 and len(fields) == 2 and _number(fields[0]) is not None and fields[1].lower() in NULL_WORDS


def _named_columns(fields: list[str], axes: int, separator: str) -> _Columns | None:
    """The columns that a heading names, or None if these fields are no heading."""
    if separator == " ":  # "TWT (ms)" and "Inline no" are one column each
        fields = re.sub(r" (?=[(\[]|(?:no|nr|number)\b)", "", " ".join(fields), flags=re.IGNORECASE).split()
    found: dict[str, int] = {}
    unit = None
    for place, field in enumerate(fields):
        *words, last = re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=Ms$)", " ", field).lower()) or [""]
        has_unit = bool(words) and last in UNITS
        name = re.sub(r"(no|nr|number)$", "", "".join(words if has_unit else [*words, last]))
        for kind, pattern in NAMES.items():
            if kind not in found and re.fullmatch(pattern, name):
                found[kind] = place
                unit = UNITS[last] if kind == "z" and has_unit else unit
    width = max((place + 1 for place, field in enumerate(fields) if field), default=0)
    if axes == 2 and "crossline" not in found and "inline" in found and "trace" in found:
        found["crossline"] = found["trace"]
    kinds = ("inline", "crossline") if axes == 2 else ("trace",)
    if all(kind in found for kind in kinds):
        lateral = tuple(found[kind] for kind in kinds)
        others = [place for place in range(width) if fields[place] and place not in lateral]
        if "z" in found or len(others) == 1:  # the third column often bears the horizon's name
            return _Columns(lateral, found.get("z", others[0]), width, unit)
    if [field.lower() for field in fields[:2]] in (["x", "y"], ["easting", "northing"]) and width == 3:
        raise ValueError("the picks are given by map coordinates; export them with their line numbers")
    return None


def _unnamed_columns(fields: list[str], axes: int) -> _Columns:
    filled = [place for place, field in enumerate(fields) if field]
    first, width = filled[0], filled[-1] + 1
    lateral = tuple(range(first, first + axes))
    if width - first <= axes + 1:
        return _Columns(lateral, first + axes, first + axes + 1)
    between = [abs(_number(field) or 0) for field in fields[first + axes : width - 1]]
    if len(between) == 2 and max(between) > 50_000:  # numbers, map x and y, time
        return _Columns(lateral, width - 1, width)
    names = "inline, crossline and time" if axes == 2 else "trace and time"
    raise ValueError(f"cannot tell which of {width - first} columns are {names}; add a line that names the columns")


def _values(fields: list[str], columns: _Columns) -> list[float]:
    if len(fields) <= max(*columns.lateral, columns.z) or any(fields[columns.width :]):
        raise ValueError(f"expected {columns.width} columns and found {len(fields)}")
    values = []
    for place in columns.lateral:
        field = fields[place]
        # Line numbers are whole, so here, unlike in a time, "1,234" can only be 1234.
        grouped = GROUPED.fullmatch(field) if len(field) > 4 and not field.endswith("000") else None
        value = float(field.replace(grouped[1], "")) if grouped and not grouped[2] else _number(field)
        if value is None or value != round(value):
            raise ValueError(f"{field!r} is not a line or trace number")
        values.append(value)
    field = fields[columns.z]
    z = math.nan if field.lower() in NULL_WORDS else _number(field)
    if z is None:
        raise ValueError(f"{field!r} is not a time or a depth")
    return [*values, z]
