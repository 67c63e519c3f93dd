"""Text tables of picks, as interpretation packages, spreadsheets and people save them."""

from __future__ import annotations

import codecs
import csv
import itertools
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpufilt.io.axes import unit_symbol
from gpufilt.io.interpretation.pick_headings import (
    Columns,
    Vertical,
    joined,
    lateral_columns,
    listed_names,
    named_columns,
    vertical,
)

NULL_NUMBERS = (-999.25, -999.0, -999.99, -9999.0, -9999.25, -9999.99, -99999.0, 99999.0)
NULL_BEYOND = 999_990.0  # -999999, 9999900, 1e30 and their kin
FAR = 50_000  # map coordinates are larger than this, and times, depths and most line numbers are not
NULL_WORDS = {"", "-", "--", "*", "?", "na", "n/a", "#n/a", "nan", "null", "none", "undef", "undefined", "\\n"}
COMMENT = re.compile(r'\s*"*(?:[!%@]|//|#(?!N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|VALUE)!))')  # but no spreadsheet's error
SEPARATORS = (";", "\t", "|", " ", ",")  # the first wins a tie
CHARISMA = re.compile(r"^\s*INLINE\s*[:-](.*?)XLINE\s*[:-]", re.IGNORECASE)
STATED_NULL = re.compile(
    r"(?:null|undef\w*|no.?data)(?:[ _]value)?_* *(?:[:=]|->) *([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)", re.IGNORECASE
)
IESX = re.compile(r"PROFILE .*3d_ci7m\.ifdf(?: +\w+ +(\w+))?")
WORD = re.compile(r'"[^"]*"|[^ \t]+')
DECIMAL = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’\u00a0\u202f\ufffd])\d{3}(?:\1\d{3})*(?:(?!\1)[.,](\d+))?")


class Picks(NamedTuple):
    """The rows of a table."""

    places: NDArray[np.float64]  # (row, 1 or 2): inline and crossline, the trace's number, or map x and y
    z: NDArray[np.float64]  # time or depth; NaN for a null
    lines: NDArray[np.int64]  # each row's line in the file, from 1
    mapped: bool  # whether the places are map coordinates
    vertical: Vertical


class Survey(NamedTuple):
    """What helps to tell the columns of a table."""

    axes: int  # of line numbers: 2 for a cube, 1 for a line
    domain: str | None  # "time" or "depth", if it is known
    largest: float  # of its line numbers


class _Row(NamedTuple):
    line: int
    values: list[float]  # the places, then z
    text: str  # of z


def read_picks(path: str | os.PathLike[str], survey: Survey, null: float | None = None) -> Picks:
    """Read a table of line numbers or map coordinates, and times or depths."""
    text = _decode(Path(path))
    nulls = [*NULL_NUMBERS, *(float(value) for value in STATED_NULL.findall(text[:10_000]))]
    table = _Table(_as_plain_rows(re.split(r"\r\n|\r|\n", text)), survey)
    try:
        rows = list(table.rows())
    except ValueError as error:
        raise ValueError(f"{path}, line {table.at + 1} ({table.lines[table.at].strip()[:60]!r}): {error}") from None
    if not rows:
        wanted = "inline, crossline" if survey.axes == 2 else "trace number"
        raise ValueError(f"{path} holds no picks: each line should give {wanted} and time or depth")
    values = np.array([row.values for row in rows])
    z = values[:, -1]
    z[np.isin(z, nulls if null is None else [*nulls, null]) | (np.abs(z) > NULL_BEYOND)] = np.nan
    z[_in_thousands(z, [row.text for row in rows])] *= 1000
    return Picks(values[:, :-1], z, np.array([row.line for row in rows]), table.columns.mapped, table.vertical)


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
    text = raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig", "replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file: export the horizon as text (inline, crossline, time)")
    return text.rstrip("\x1a")


def _as_plain_rows(lines: list[str]) -> list[str]:
    """The lines, with Charisma's labels and IESX's fixed columns turned into rows like any others."""
    profile = next(filter(None, map(IESX.match, lines[:100])), None)
    if not profile:
        return [CHARISMA.sub(r"\1 ", line) for line in lines]

    def plain(line: str) -> str:
        if line.startswith("PROFILE"):
            return f"# inline crossline z ({profile[1]})"
        if line.startswith("SNAPPING") or line[38:47].isdigit():  # a null is too wide for its column
            return ""
        return f"{line[88:95]} {line[67:72]} {line[38:47]}" if line[87:88] == "I" else line

    return [plain(line) for line in lines]


class _Table:
    """The lines of a file. Its columns are known once the first row has been read."""

    def __init__(self, lines: list[str], survey: Survey) -> None:
        self.lines, self.survey = lines, survey
        self.at = 0  # the line that is being read
        self.columns, self.vertical = Columns((), 0, 0), Vertical()
        sample = [line for line in lines[:: len(lines) // 200 + 1] if line.strip() and not COMMENT.match(line)]
        splits = {separator: [_split(line, separator) for line in sample] for separator in SEPARATORS}
        self.separator = max(SEPARATORS, key=lambda separator: self._merit(separator, splits[separator]))
        self._sample = [fields for fields in splits[self.separator] if _numbers(fields) > survey.axes]
        labelled = [fields for fields in self._sample if _label(fields) and not _is_title(fields[_label(fields) :])]
        self._labelled = len(labelled) > max(len(self._sample) / 2, 1)  # rows start with the horizon's name

    def _merit(self, separator: str, rows: list[list[str]]) -> tuple[bool, int]:
        """A separator is best if it suits a heading and the rows, and next if it finds long runs of numbers."""
        named = any(lateral_columns(_names(line, separator), self.survey.axes) for line in self.lines[:30])
        runs = (
            max((len(list(run)) for is_number, run in itertools.groupby(fields, _is_number) if is_number), default=0)
            for fields in rows
        )
        full = sum(_numbers(fields) > self.survey.axes for fields in rows)
        return named and full >= max(len(rows) // 2, 1), sum(runs)

    def rows(self) -> Iterator[_Row]:
        """The rows of picks, past titles, headings and comments."""
        names = self._pass_heading()
        if names is None:
            return
        above = self.lines[: self.at]
        self.columns = columns = self._columns(names)
        last = columns.z + 1 == columns.width  # then its name may have several words
        name = " ".join(names[columns.z : None if last else columns.z + 1])
        self.vertical = vertical(name, above, self.survey.domain)
        repeated = {line.strip() for line in above}
        for self.at in range(self.at, len(self.lines)):  # noqa: B020
            bare = self.lines[self.at].strip()
            if COMMENT.match(bare) or bare in repeated or bare.upper() in ("EOD", "END"):
                continue
            if any(fields := self._fields(max(*columns.lateral, columns.z) + 1)):
                fields = self._aligned(fields)
                yield _Row(self.at + 1, _values(fields, columns), fields[columns.z])

    def _fields(self, least: int) -> list[str]:
        """Those of the current line, less a closing comment. A # among the first `least` is part of a name."""
        line = self.lines[self.at]
        for mark in itertools.islice(re.finditer(" #", line), 4):
            if len(fields := _split(line[: mark.start()], self.separator)) >= least and _numbers(fields) > 1:
                return fields
        return _split(line, self.separator)

    def _pass_heading(self) -> list[str] | None:
        """Go to the first row, and give the names above it; None if there is no row."""
        axes, named = self.survey.axes, False
        names: list[str] = []
        for self.at, line in enumerate(self.lines):  # noqa: B020
            fields = self._fields(axes + 1)
            if not any(fields):
                continue
            if not COMMENT.match(line) and (_numbers(fields) >= 2 or _is_null_row(fields, axes)):
                listed = listed_names(self.lines[: self.at]) if self.at < 300 else []
                if not named and lateral_columns(listed, axes):
                    return listed
                if named or not _is_title(fields[_label(fields) * self._labelled :]):
                    return names
            elif named and _are_units(units := _names(line, self.separator, join=False), len(names)):
                names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
            else:
                ways = [_names(line, separator) for separator in (self.separator, *SEPARATORS)]
                if heading := next((way for way in ways if lateral_columns(way, axes)), None):
                    names, named = heading, True
                elif not named:  # names that are not known may still say "depth"
                    names = ways[0] if len(ways[0]) > axes and not COMMENT.match(line) else []
        return None

    def _columns(self, names: list[str]) -> Columns:
        axes, first = self.survey.axes, self._fields(self.survey.axes + 1)
        placed = lateral_columns(names, axes)
        columns = named_columns(names, axes, self.survey.domain) if placed else None
        if columns and columns.z < len(first):
            return columns
        # Where spaces divide the columns, the last name may have several words.
        if placed and self.separator == " " and len(first) == len(placed[0]) + 1 == max(placed[0]) + 2:
            return Columns(placed[0], len(first) - 1, len(first), placed[1])
        if columns:
            return columns
        if placed and placed[0] != tuple(range(len(placed[0]))):
            raise ValueError("cannot tell which column holds the picks; name it Time or Depth")
        rows = [fields[_label(fields) * self._labelled :] for fields in (first, *self._sample)]
        return _unnamed_columns(rows, self.survey)

    def _aligned(self, fields: list[str]) -> list[str]:
        """A row's fields without the surplus that a name before it, or a remark after it, makes."""
        columns = self.columns
        used = (*columns.lateral, columns.z)
        surplus = max(place + 1 for place, field in enumerate(fields) if field) - columns.width
        if 0 in used and _label(fields) and (self._labelled or surplus > 0):
            return fields[_label(fields) :]
        if surplus > 0 and self.separator == " " and _label(fields) and _is_number(fields[-1]):
            return fields[surplus:]
        if surplus > 0 and columns.width - 1 not in used and not _is_number(fields[columns.width - 1]):
            return fields[: columns.width]
        return fields


def _names(line: str, separator: str, join: bool = True) -> list[str]:
    fields = _split(line[:2000].lstrip("#!%/@ "), separator)
    return joined(fields) if join and separator == " " else fields


def _are_units(fields: Sequence[str], count: int) -> bool:
    return len(fields) == count and any(map(unit_symbol, fields)) and all(len(field) < 15 for field in fields)


def _is_number(field: str) -> bool:
    return _number(field) is not None


def _numbers(fields: Sequence[str]) -> int:
    return sum(map(_is_number, fields))


def _label(fields: Sequence[str]) -> int:
    """How many fields of text a row starts with."""
    return next((place for place, field in enumerate(fields) if not field or _is_number(field)), 0)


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


def _unnamed_columns(rows: list[list[str]], survey: Survey) -> Columns:
    """The columns of a table without a heading, by its first row. Map coordinates are known by their size."""
    axes, filled = survey.axes, [place for place, field in enumerate(rows[0]) if field]
    first, width = filled[0], filled[-1] + 1
    count, numbers = width - first, tuple(range(first, first + axes))
    far = [abs(_number(field) or 0) > max(FAR, 2 * survey.largest) for field in rows[0][first:width]]

    def whole(place: int) -> bool:
        return all((_number(row[place]) or 0) % 1 == 0 for row in rows if len(row) > place)

    if any(far[:2]) and count >= 2 and (axes == 2 or far[0]):  # x and y come first
        if count <= 3 or (count == axes + 3 and whole(width - 1) and not whole(first + 2)):
            return Columns((first, first + 1), first + 2, max(width, first + 3), mapped=True)
        if count == axes + 3 and whole(first + 2) and not whole(width - 1):
            return Columns(tuple(place + 2 for place in numbers), width - 1, width)
    elif count <= axes + 1:
        return Columns(numbers, first + axes, first + axes + 1)
    elif count == axes + 3 and any(far[axes:-1]):  # x and y come before the time, or after it
        return Columns(numbers, first + axes if far[-1] and not far[axes] else width - 1, width)
    names = "inline, crossline and time" if axes == 2 else "trace and time"
    raise ValueError(f"cannot tell which of {count} columns are {names}; add a line that names the columns")


def _values(fields: list[str], columns: Columns) -> list[float]:
    if len(fields) <= max(*columns.lateral, columns.z) or any(fields[columns.width :]):
        raise ValueError(f"expected {columns.width} columns and found {len(fields)}")
    values = []
    for place in columns.lateral:
        field = fields[place]
        # Line numbers are whole, so here, unlike in a time, "1,234" can only be 1234.
        grouped = (
            GROUPED.fullmatch(field) if len(field) > 4 and not field.endswith("000") and not columns.mapped else None
        )
        value = float(field.replace(grouped[1], "")) if grouped and not grouped[2] else _number(field)
        if value is None or abs(value) > 1e12 or (value % 1 and not columns.mapped):
            raise ValueError(f"{field!r} is not {'a map coordinate' if columns.mapped else 'a line or trace number'}")
        values.append(value)
    field = fields[columns.z]
    z = math.nan if field.lower() in NULL_WORDS else _number(field)
    if z is None:
        raise ValueError(f"{field!r} is not a time or a depth")
    return [*values, z]
