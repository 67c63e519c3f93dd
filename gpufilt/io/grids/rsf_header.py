"""The text header of Madagascar and SEPlib files: key=value words, of which the last of each key counts."""

from __future__ import annotations

import math
import re

from gpufilt.io.axes import Axis, unit_symbol
from gpufilt.io.records import InputFile

MAX_HEADER = 1 << 24  # bytes
END = b"\x0c\x0c\x04"

Words = dict[str, str]

_VALUE = r"""("[^"\n]*"|'[^'\n]*'|\S*)"""
# A comment, a word, or a word on the axes with a slip of the keyboard in it: spaces around "=", or capitals.
_SLIP = r"((?i:[nod]|label|unit)[1-9])(?:[ \t]+=[ \t]*|=[ \t]+(?=[-+.\d]+(?!\S)))"
_WORD = re.compile(rf"(?<!\S)(?:#[^\r\n]*|{_SLIP}{_VALUE}|(\w{{1,64}})={_VALUE})")
_AXIS_KEY = re.compile(r"([nod]|label|unit)[1-9]", re.IGNORECASE)
_LABEL_WITH_UNIT = re.compile(r"(.{1,80}?) ?(?:\((\S+)\)|\[(\S+)\]|(?:,|[ _]in|[ _]) ?(\S+))")
_NAMES = {
    "time": "time|twt|twoway(travel)?time|traveltime",
    "depth": "depth|tvd(ss)?",
    "inline": "in?line(no|number)?",
    "crossline": "(cross|x)line(no|number)?",
    "trace": "trace",
}
_TYPES = {
    "float": "f4", "double": "f8", "int": "i4", "short": "i2", "long": "i8",
    "char": "i1", "uchar": "u1", "byte": "u1",
}  # fmt: skip


def read_header(file: InputFile) -> tuple[Words, int | None, list[str]]:
    """The header's words, where attached samples start, and notes."""
    for size in (1 << 16, MAX_HEADER):
        text, end, _ = file.read(0, size).partition(END)
        if end or file.size <= size:
            words, slips = parse_words(text)
            notes = [
                f"{', '.join(slips)} should be written as in n1=100, and {'is' if len(slips) == 1 else 'are'} read so"
            ]
            return words, len(text) + len(end) if end else None, notes if slips else []
    raise ValueError(f"not an RSF or SEPlib header: it does not end within {MAX_HEADER} bytes")


def parse_words(text: bytes) -> tuple[Words, list[str]]:
    """The last value of each key, in the order of their last appearance, and the mistyped words among them.

    Histories hold prose, so a mistyped word counts only if its key is given nowhere else.
    """
    words: Words = {}
    slips: dict[str, tuple[str, str]] = {}
    for match in _WORD.finditer(text.decode("utf-8-sig", "surrogateescape")):
        if key := match[1] or match[3]:
            value = match[2] if match[1] else match[4]
            value = value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "\"'" else value
            if match[1] or (_AXIS_KEY.fullmatch(key) and not key.islower()):
                slips[key.lower()] = value, repr(match[0][:40])
            else:
                words.pop(key, None)
                words[key] = value
    slips = {key: slip for key, slip in slips.items() if key not in words}
    return {key: value for key, (value, _) in slips.items()} | words, [typed for _, typed in slips.values()]


def stated_axis(words: Words, k: int) -> Axis:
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
    label, unit = (clean(words.get(f"{key}{k}", "")) for key in ("label", "unit"))
    unit = "" if unit.lower() == "undefined" else unit_symbol(unit) or unit
    match = _LABEL_WITH_UNIT.fullmatch(label)
    if match and (symbol := unit_symbol(match[2] or match[3] or match[4])) and unit in ("", symbol):
        label, unit = match[1], symbol
    letters = re.sub(r"[\s._#-]", "", label.lower())
    name = next((name for name, spellings in _NAMES.items() if re.fullmatch(spellings, letters)), label)
    return Axis(name, int(size), number(f"o{k}", 0), step or 1, unit, known=bool(step))


def stated_encoding(words: Words) -> tuple[str, str]:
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


def clean(text: str) -> str:
    """Text that cannot end its quotes, its line or the header, nor be taken for a key."""
    return "".join(c if c.isprintable() and c not in '"=' else " " for c in text).strip()
