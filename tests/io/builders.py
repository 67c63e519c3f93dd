"""SEG-Y files made byte by byte from the standard, without the code under test."""

import struct

import numpy as np


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def segy(path, traces, fields=None, *, binary=None, order=">", text=b"", extended=b"", extra=0, trailer=b""):
    """IEEE traces, 4 ms apart. `fields` maps a byte, or (byte, size), to its values; `binary`, (byte, type)."""
    count, samples = traces.shape
    start = bytearray(text.ljust(3200) + bytes(400))
    for (byte, kind), value in {(3217, "h"): 4000, (3221, "H"): samples, (3225, "h"): 5, **(binary or {})}.items():
        struct.pack_into(order + kind, start, byte - 1, value)
    headers = np.zeros((count, 240 * (1 + extra)), np.uint8)
    for place, values in {(115, 2): samples, (117, 2): 4000, **(fields or {})}.items():
        byte, size = place if isinstance(place, tuple) else (place, 4)
        column = np.broadcast_to(values, count).astype(f"{order}i{size}", order="C")
        headers[:, byte - 1 : byte - 1 + size] = column.view(np.uint8).reshape(count, size)
    body = np.hstack([headers, traces.astype(order + "f4").view(np.uint8)])
    path.write_bytes(bytes(start) + extended + body.tobytes() + trailer)
    return path


def survey(path, data, *, pick=None, at=(189, 193), first=(100, 300), step=(2, 1), fields=None, **options):
    """A cube with 25 x 12.5 m bins turned 30 degrees; `pick` lists the traces in the file, in their order."""
    i, j = np.indices(data.shape[:2]).reshape(2, -1)
    east, north = position(i, j)
    columns = {
        (71, 2): -100,
        (29, 2): 1,
        181: np.rint(100 * east),
        185: np.rint(100 * north),
        at[0]: first[0] + step[0] * i,
        at[1]: first[1] + step[1] * j,
        **(fields or {}),
    }
    pick = slice(None) if pick is None else pick
    columns = {place: np.broadcast_to(values, i.size)[pick] for place, values in columns.items()}
    return segy(path, data.reshape(i.size, -1)[pick], columns, **options)


def su(path, traces, fields=None, **options):
    """The same without the file headers. A float in `fields` is stored as one."""
    fields = {k: np.float32(v).view(np.int32) if isinstance(v, float) else v for k, v in (fields or {}).items()}
    path.write_bytes(segy(path, traces, fields, **options).read_bytes()[3600:])
    return path


def position(i, j):
    sin, cos = 0.5, np.sqrt(0.75)
    return 500_000 + 25 * i * sin + 12.5 * j * cos, 6_000_000 + 25 * i * cos - 12.5 * j * sin


def trace_headers(path, samples, start=3600):
    return np.fromfile(path, np.uint8)[start:].reshape(-1, 240 + 4 * samples)[:, :240]


def column(headers, byte, size=4):
    return headers[:, byte - 1 : byte - 1 + size].copy().view(f">i{size}")[:, 0]
