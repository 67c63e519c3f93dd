"""How the samples are really stored: as the caller says, or else as the header says if their bits agree."""

from __future__ import annotations

import numpy as np

from gpufilt.io.axes import check_dtype
from gpufilt.io.records import InputFile, Records
from gpufilt.io.samples import describe
from gpufilt.io.segy.grid import distinct

_TRACES, _SAMPLES = 16, 512  # that are looked at
# Distinct words that it takes to tell byte orders apart, and IBM from IEEE. Chance errs less than once in 10**7.
_FEW, _MANY = 24, 200


def given_encoding(dtype: object, order: str) -> str:
    """The encoding that the caller names, in `order` unless it has its own: "ibm", "ieee" or a NumPy type."""
    try:
        text = dtype if isinstance(dtype, str) else np.dtype(dtype).str  # type: ignore[call-overload]
        order, kind = (text[0], text[1:]) if text.startswith(("<", ">")) else (order, text)
        if kind.lower() in ("ibm", "ieee", "i3", "u3"):
            return order + kind.lower().replace("ieee", "f4")
        found = np.dtype(kind)
    except (TypeError, SyntaxError):
        raise ValueError(f"{dtype!r} is no sample type; try '<f4', '>f4', 'i2' or 'ibm'") from None
    check_dtype(found, "the file")
    return order + found.str[1:]


def checked_encoding(file: InputFile, records: Records) -> tuple[str, tuple[str, ...]]:
    """The encoding that fits the bits of four-byte samples, and a note if that is not the stated one."""
    stated = records.encoding
    if stated[1:] not in ("ibm", "f4", "i4"):
        return stated, ()
    numbers = np.unique(np.linspace(0, records.count - 1, _TRACES).astype(np.int64))
    first = max(0, records.samples - _SAMPLES) // 2
    span = records.byte(first), records.byte(min(records.samples, first + _SAMPLES))
    pieces = [raw.tobytes() for _, raw in records.read(file, numbers, *span)]
    words = _distinct(np.frombuffer(b"".join(pieces), stated[0] + "u4").astype(np.uint32))  # nulls and zeros count once
    likely = _likely(words, stated) if len(words) >= _FEW else stated
    if likely == stated:
        return stated, ()
    doubt = f"the samples look like {_name(likely)}, not {_name(stated)}"
    if records.count == 1:  # one trace is too little to overrule a header
        return stated, (f"{doubt}; to read them so, use --dtype '{likely}' (dtype=)",)
    return likely, (f"{doubt}, and are read so; --dtype '{stated}' (dtype=) overrules that",)


def _likely(words: np.ndarray, stated: str) -> str:
    kind = stated[1:]
    for order, bits in (stated[0], words), ("<" if stated[0] == ">" else ">", words.byteswap()):
        top = bits >> 24
        # Floats share a few exponents. In the wrong byte order that byte is random, or always zero.
        exponents = (top & 127).astype(np.int16)
        middle = np.median(exponents)
        if 12 < middle < 115 and np.mean(np.abs(exponents - middle) <= 12) > 0.9:
            return order + _kind_of_float(bits, kind)
        if min(np.mean(top == 0), np.mean(top == 255)) > 0.2 and np.mean((top == 0) | (top == 255)) > 0.9:
            return order + "i4"
        if kind == "i4" and not top.any():  # small and positive, which no other order improves on
            break
    return stated


def _kind_of_float(bits: np.ndarray, stated: str) -> str:
    """An IBM fraction does not start with the hexadecimal digit 0. In IEEE those bits are 0 a twelfth of the time."""
    sizes = _distinct(bits & 0x7FFFFFFF)
    zeros, ones = np.bincount(sizes >> 20 & 15, minlength=2)[:2] / len(sizes)
    waves = len(sizes) >= _MANY and np.count_nonzero(np.bincount(sizes >> 24)) >= 3 and 0.2 < np.mean(bits >> 31) < 0.8
    if waves and zeros * len(sizes) <= 1:  # zero itself
        return "ibm"
    if waves and 0.03 < zeros < 0.2 and zeros < 2 * ones < 4 * zeros:
        return "f4"
    return "ibm" if stated == "ibm" else "f4"


def _distinct(words: np.ndarray) -> np.ndarray:
    return distinct(words).astype(np.uint32)


def _name(encoding: str) -> str:
    return describe(encoding).replace("float32", "IEEE float")
