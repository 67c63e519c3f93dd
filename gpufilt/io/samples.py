"""Stored samples to float32 and back.

An encoding is a NumPy type string with its byte order, such as ">f4", or one of three that NumPy
lacks: "ibm" (hexadecimal floating point), "i3" and "u3" (24-bit integers), also after "<" or ">".
"""

from __future__ import annotations

import numpy as np

from gpufilt.io.ibm import from_ibm, to_ibm


def sample_size(encoding: str) -> int:
    return {"ibm": 4, "i3": 3, "u3": 3}.get(encoding[1:]) or np.dtype(encoding).itemsize


def describe(encoding: str) -> str:
    """An encoding in words."""
    order = {">": ", big-endian", "<": ", little-endian"}.get(encoding[0], "")
    special = {"ibm": "IBM float", "i3": "int24", "u3": "uint24"}
    return (special.get(encoding[1:]) or np.dtype(encoding).name) + order


def decode(raw: np.ndarray, encoding: str, out: np.ndarray, compiled: bool = False) -> None:
    """Decode rows of bytes into the rows of `out`. What float32 cannot hold becomes infinite.

    `compiled` says that there is enough to do to repay compiling a routine for it.
    """
    order, kind = encoding[0], encoding[1:]
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        if kind == "ibm":
            from_ibm(raw.view(order + "u4"), out, compiled)
        elif kind in ("i3", "u3"):
            wide = np.zeros((*out.shape, 4), np.uint8)
            high = slice(0, 3) if order == ">" else slice(1, 4)
            wide[..., high] = raw.reshape(*out.shape, 3)
            out[...] = wide.view(f"{order}{kind[0]}4")[..., 0] >> 8
        elif kind[0] == "f":
            out[...] = raw.view(encoding)
        else:  # swapping and converting in two steps is a third quicker than in one
            out[...] = raw.view(encoding).astype(kind, copy=False)


def encode(values: np.ndarray, encoding: str, header: int = 0, compiled: bool = False) -> np.ndarray:
    """Rows of float32 as rows of bytes in a floating-point encoding, each after `header` bytes that are not set."""
    if encoding[1:] != "ibm" and not header:
        return np.ascontiguousarray(values, encoding).view(np.uint8)
    raw = np.empty((*values.shape[:-1], header + values.shape[-1] * sample_size(encoding)), np.uint8)
    if encoding[1:] == "ibm":
        to_ibm(values, raw[..., header:].view(encoding[0] + "u4"), compiled)
    else:
        raw[..., header:].view(encoding)[...] = values
    return raw


def is_null(values: np.ndarray, null: float, encoding: str) -> np.ndarray:
    """Where decoded values equal `null`, as closely as the encoding could store it."""
    if encoding[1:] == "ibm":  # as few as 21 bits, rounded or cut off
        with np.errstate(over="ignore"):
            return np.abs(values - np.float32(null)) <= abs(null) * 2.0**-20
    return values == np.float32(null)
