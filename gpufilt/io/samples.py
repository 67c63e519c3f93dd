"""Stored samples to float32 and back.

An encoding is a NumPy type string with its byte order, such as ">f4", or one of three that NumPy
lacks: "ibm" (hexadecimal floating point), "i3" and "u3" (24-bit integers), also after "<" or ">".
"""

from __future__ import annotations

import numpy as np


def sample_size(encoding: str) -> int:
    return {"ibm": 4, "i3": 3, "u3": 3}.get(encoding[1:]) or np.dtype(encoding).itemsize


def describe(encoding: str) -> str:
    """An encoding in words."""
    order = {">": ", big-endian", "<": ", little-endian"}.get(encoding[0], "")
    special = {"ibm": "IBM float", "i3": "int24", "u3": "uint24"}
    return (special.get(encoding[1:]) or np.dtype(encoding).name) + order


def decode(raw: np.ndarray, encoding: str, out: np.ndarray) -> None:
    """Decode rows of bytes into the rows of `out`. What float32 cannot hold becomes infinite."""
    order, kind = encoding[0], encoding[1:]
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        if kind == "ibm":
            _from_ibm(raw.view(order + "u4").astype(np.uint32), out)
        elif kind in ("i3", "u3"):
            wide = np.zeros((*out.shape, 4), np.uint8)
            high = slice(0, 3) if order == ">" else slice(1, 4)
            wide[..., high] = raw.reshape(*out.shape, 3)
            out[...] = wide.view(f"{order}{kind[0]}4")[..., 0] >> 8
        elif kind[0] == "f":
            out[...] = raw.view(encoding)
        else:  # swapping and converting in two steps is a third quicker than in one
            out[...] = raw.view(encoding).astype(kind, copy=False)


def encode(values: np.ndarray, encoding: str) -> np.ndarray:
    """Rows of float32 as rows of bytes, in a floating-point encoding."""
    if encoding[1:] == "ibm":
        return _to_ibm(values).astype(encoding[0] + "u4").view(np.uint8)
    return np.ascontiguousarray(values, encoding).view(np.uint8)


def is_null(values: np.ndarray, null: float, encoding: str) -> np.ndarray:
    """Where decoded values equal `null`, as closely as the encoding could store it."""
    if encoding[1:] == "ibm":  # as few as 21 bits, rounded or cut off
        with np.errstate(over="ignore"):
            return np.abs(values - np.float32(null)) <= abs(null) * 2.0**-20
    return values == np.float32(null)


def _from_ibm(words: np.ndarray, out: np.ndarray) -> None:
    # The value is fraction * 2**(4e - 280). Read as an IEEE float, the top byte alone is
    # ±2**(2e - 127), so multiplying by it twice does the work of ldexp, exactly, and holds
    # for fractions that are not normalised.
    out[...] = (words & np.uint32(0x00FFFFFF)).view(np.int32)
    out *= np.float32(2.0**-26)
    words &= np.uint32(0xFF000000)
    out *= words.view(np.float32)
    words &= np.uint32(0x7F000000)
    out *= words.view(np.float32)


def _to_ibm(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        if np.isinf(values).any():
            raise ValueError("the data hold an infinity, which IBM floating point cannot store")
        values = np.nan_to_num(values)
    mantissa, exponent = np.frexp(values)
    power = (exponent + 3) >> 2
    # Rounding cannot carry out of 24 bits: it only happens where the top bit is clear.
    scale = ((exponent - 4 * power + (24 + 127)) << 23).astype(np.int32, copy=False)
    fraction = np.rint(np.abs(mantissa) * scale.view(np.float32)).astype(np.int32)
    words = (fraction | ((power + 64) << 24)).astype(np.uint32)
    words |= mantissa.view(np.uint32) & np.uint32(0x80000000)
    words *= fraction != 0
    return words
