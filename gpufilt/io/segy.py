"""SEG-Y, revisions 0 to 2.1: the file headers. Byte positions count from 1, as in the standard."""

from __future__ import annotations

import re
import struct
import textwrap
from pathlib import Path
from typing import Any

from . import headers as h
from .options import ReadOptions
from .provenance import Provenance, as_text, version
from .records import InputFile, Records
from .samples import sample_size
from .stacked import StackedSource
from .trace_output import TraceOutput, interval_fits, plan_headers, short_interval, vertical_axis
from .traces import TraceSource, count_traces, open_traces
from .volume import Volume

TEXT, FILE_HEADER = 3200, 3600
MAX_SAMPLES = 1 << 24
MAX_TEXT_HEADERS = 10_000
MAX_EXTRA_HEADERS = 15

_FORMATS = {
    1: "ibm", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: "i3", 8: "i1",
    9: "i8", 10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1",
}  # fmt: skip
_FIELDS = {
    "ensemble_traces": (3213, "h"),
    "interval": (3217, "h"),
    "samples": (3221, "H"),
    "format": (3225, "h"),
    "fold": (3227, "h"),
    "sorting": (3229, "h"),
    "length_unit": (3255, "h"),
    "long_samples": (3269, "i"),
    "long_interval": (3273, "d"),
    "byte_order": (3297, "I"),
    "revision": (3501, "B"),
    "fixed_length": (3503, "h"),
    "text_headers": (3505, "h"),
    "extra_headers": (3507, "H"),
    "long_extra_headers": (3507, "I"),
    "traces": (3513, "Q"),
    "first_trace": (3521, "Q"),
    "trailers": (3529, "i"),
}
_DOMAIN = re.compile(r"\b(time|depth) +(min|domain)\b|\b(domain|vertical axis)\W{1,4}(time|depth)\b", re.I)


class _FileHeader:
    """The textual and binary headers, with the binary fields by name."""

    def __init__(self, content: bytes, order: str) -> None:
        self.content, self.order = bytearray(content), order

    def __getitem__(self, name: str) -> Any:
        byte, kind = _FIELDS[name]
        return struct.unpack_from(self.order + kind, self.content, byte - 1)[0]

    def __setitem__(self, name: str, value: float) -> None:
        byte, kind = _FIELDS[name]
        struct.pack_into(self.order + kind, self.content, byte - 1, value)

    @property
    def revision(self) -> int:
        major, minor = self.content[3500:3502]
        if self.order == "<" and major == 0:  # some writers swap the two as one number
            major = minor
        return major if major <= 2 else 0


def byte_order(start: bytes) -> str | None:
    """The byte order in which the start of a file has a SEG-Y format code, if either."""
    if len(start) >= FILE_HEADER:
        for order in "><":
            if _FileHeader(start, order)["format"] in (4, *_FORMATS):
                return order
    return None


def open_volume(path: Path, options: ReadOptions) -> Volume:
    file = InputFile.at(path)
    start = file.read(0, FILE_HEADER)
    if len(start) < FILE_HEADER:
        raise ValueError(f"the file is cut off: {len(start)} bytes, and SEG-Y's headers alone take {FILE_HEADER}")
    order = byte_order(start)
    if order is None:
        code = _FileHeader(start, ">")["format"]
        raise ValueError(f"not SEG-Y: bytes 3225-3226 hold {code}, which is no sample format")
    header = _FileHeader(start, order)
    if header["format"] == 4:
        raise ValueError(
            "sample format 4 (fixed point with gain) is obsolete and not supported; "
            "export the file as IBM or IEEE floating point"
        )
    modern = header.revision == 2
    if modern and header["byte_order"] in (0x02010403, 0x03040102):
        raise ValueError("the file's bytes are swapped in pairs, which is not supported")
    records, trailer, notes = _find_traces(file, header, options.salvage)
    interval = header["interval"]
    if modern and 1e-9 < header["long_interval"] < 1e12:
        interval = header["long_interval"]
    text = decode_text(start[:TEXT])
    domain = _DOMAIN.search(text)
    return open_traces(
        file,
        records,
        options,
        format="segy",
        notes=notes,
        details={
            "revision": header.revision,
            "format_code": header["format"],
            "extended_text_headers": (records.offset - FILE_HEADER) // TEXT,
            "text": "\n".join(text[k : k + 80].rstrip() for k in range(0, TEXT, 80)),
        },
        interval=interval,
        sorting=header["sorting"],
        depth=bool(domain and "depth" in domain[0].lower()),
        length_unit={1: "m", 2: "ft"}.get(header["length_unit"], ""),
        trailer=trailer,
    )


def decode_text(block: bytes) -> str:
    """A textual header, EBCDIC or ASCII, with spaces for what cannot be printed."""
    readings = (block.decode("latin-1"), block.decode("cp037"))
    text = max(readings, key=lambda text: -len(re.sub(r"[A-Za-z0-9 ]+", "", text)))
    return re.sub(r"[^ -~]", " ", text)


def _find_traces(file: InputFile, header: _FileHeader, salvage: bool) -> tuple[Records, int, tuple[str, ...]]:
    """Where the traces are, the size of the trailer, and notes."""
    modern = header.revision == 2
    encoding = header.order + _FORMATS[header["format"]]
    extra = 0
    if modern:  # two bytes in revision 2.1 and in many files that say 2.0; four in the rest
        extra = header["extra_headers"]
        extra = extra or (header["long_extra_headers"] if header.content[3501] == 0 else 0)
    if extra > MAX_EXTRA_HEADERS:
        raise ValueError(f"the header claims {extra} extra headers a trace; the limit is {MAX_EXTRA_HEADERS}")
    size = h.HEADER * (1 + extra)
    samples = (header["long_samples"] if modern else 0) or header["samples"]
    if not 0 <= samples <= MAX_SAMPLES:
        raise ValueError(f"the header claims {samples} samples a trace; the limit is {MAX_SAMPLES}")
    offset = _first_trace(file, header, size + samples * sample_size(encoding))
    if offset > file.size:
        raise ValueError(
            f"the file is cut off, or its header is wrong: the traces should start at byte "
            f"{offset}, and it has {file.size}; 0 traces are whole"
        )
    trailer = TEXT * max(0, header["trailers"]) if modern else 0
    if trailer > min(file.size - offset, TEXT * MAX_TEXT_HEADERS):
        raise ValueError(f"the header claims {header['trailers']} trailers, which cannot be")

    def stated(position: int) -> int:
        field = file.read(position + h.SAMPLES.byte - 1, 2)
        return struct.unpack(header.order + "H", field)[0] if len(field) == 2 else 0

    # Either header may have the wrong count. The binary one stands unless only the other fits.
    available = file.size - offset - trailer
    stride, other = (size + n * sample_size(encoding) for n in (samples, stated(offset)))
    theirs = stated(offset)
    repeated = (
        available > 0
        and available % other == 0
        and {stated(offset + k) for k in (min(other, available - other), available - other)} == {theirs}
    )
    if not samples or (theirs and repeated and (available % stride or other % stride)):
        samples, stride = theirs, other
    if not samples and available > 0:
        raise ValueError("neither the binary header nor the first trace gives a sample count")

    promised = header["traces"] if modern else 0
    if promised and header["trailers"] < 0 and promised * stride <= available:
        trailer, available = available - promised * stride, promised * stride
        if trailer > TEXT * MAX_TEXT_HEADERS:
            raise ValueError(f"the trailer would take {trailer} bytes, which cannot be")
    if trailer and (available % stride or promised * stride > available):  # cut off with the end
        trailer, available = 0, min(available + trailer, promised * stride or file.size)
    last = offset + max(0, available // stride - 1) * stride
    if available % stride and theirs == samples != stated(last):
        raise ValueError("the traces differ in length, which is not supported; pad them to one length first")
    count, notes = count_traces(available, stride, salvage)
    if count < promised and not notes:
        notes = (f"cut off: {count} of {promised} traces are whole",)
        if not salvage:
            raise ValueError(f"the file is {notes[0]}. To read them, use --salvage (salvage=True)")
    return Records(offset, count, samples, encoding, size), trailer, notes


def _first_trace(file: InputFile, header: _FileHeader, stride: int) -> int:
    if header.revision == 2 and header["first_trace"]:
        if not FILE_HEADER <= header["first_trace"] <= FILE_HEADER + TEXT * MAX_TEXT_HEADERS:
            raise ValueError(f"the header puts the first trace at byte {header['first_trace']}")
        return header["first_trace"]
    count = header["text_headers"]
    if count and header.revision == 0:  # the field was free then, and may hold anything
        block = file.read(FILE_HEADER, TEXT)
        is_text = len(block) == TEXT and b"\0" not in block[:80]
        fits = 0 < count * TEXT < file.size and (file.size - FILE_HEADER - count * TEXT) % stride == 0
        if not is_text and ((file.size - FILE_HEADER) % stride == 0 or not fits):
            return FILE_HEADER
    if count == -1:
        for count in range(1, min(MAX_TEXT_HEADERS, file.size // TEXT) + 1):
            block = file.read(FILE_HEADER + (count - 1) * TEXT, TEXT)
            for codec in ("latin-1", "cp037"):
                if "((seg:endtext))" in block.decode(codec).replace(" ", "").lower():
                    return FILE_HEADER + count * TEXT
        raise ValueError("the extended textual headers never end: there is no EndText stanza")
    if not 0 <= count <= MAX_TEXT_HEADERS:
        raise ValueError(f"the header claims {count} extended textual headers; the limit is {MAX_TEXT_HEADERS}")
    return FILE_HEADER + count * TEXT


def output(path: Path, like: Volume, provenance: Provenance | None) -> TraceOutput:
    """SEG-Y in gives the same headers out; anything else gives big-endian IEEE."""
    plan, source, samples = plan_headers(like), like.source, like.shape[-1]
    if like.format != "segy" or not isinstance(source, TraceSource):
        return TraceOutput(like, plan, ">f4", prefix=_new_header(like, provenance), restate=True)
    order, kind = source.encoding[0], source.encoding[1:]
    header = _FileHeader(source.file.read(0, source.records.offset), order)
    if kind not in ("ibm", "f4", "f8"):
        kind, header["format"] = "f4", 5
    modern = header.revision == 2
    if modern and header["long_samples"]:
        header["long_samples"] = samples
    if samples < 2**16 and not (modern and header["long_samples"] == source.records.samples == samples):
        header["samples"] = samples
    if modern and header["traces"]:
        header["traces"] = plan.count
    for before, after in zip(source.geometry.index.shape[::-1], like.shape[-2::-1], strict=True):
        if header["ensemble_traces"] == before > 1:
            header["ensemble_traces"] = after if after < 2**15 else 0
            break
    if isinstance(source, StackedSource):
        header["ensemble_traces"], header["fold"], header["sorting"] = 1, 1, 4
    return TraceOutput(
        like,
        plan,
        order + kind,
        header_size=source.records.header,
        prefix=bytes(header.content),
        trailer=source.file.read(source.records.end, source.trailer),
        restate=False,
    )


def _new_header(like: Volume, provenance: Provenance | None) -> bytes:
    axis = vertical_axis(like)
    if axis.size > MAX_SAMPLES:
        raise ValueError(f"{axis.size} samples a trace are too many; the limit is {MAX_SAMPLES}")
    modern = axis.size >= 2**16 or not interval_fits(axis)
    depth = axis.unit in ("m", "ft")
    keys: tuple[h.Field, ...] = (h.RECORD,) if like.gathers else (h.INLINE, h.CROSSLINE)
    if isinstance(like.source, TraceSource):
        keys = like.source.geometry.numbered_by
    lines = [
        f"Written by gpufilt {version()}",
        f"Shape: {' x '.join(map(str, like.shape))}; 4-byte IEEE floating point, big-endian",
        f"Vertical axis: {'depth' if depth else 'time'}, {axis}",
    ]
    if keys:
        what = "Gather" if like.gathers else "Inline and crossline"
        lines.append(f"{what} numbers start at trace header bytes {', '.join(map(str, keys))}")
    if provenance:
        lines += textwrap.wrap(as_text(provenance), 76, max_lines=34, placeholder=" ...")
    lines += [""] * (38 - len(lines)) + ["SEG-Y_REV2.0" if modern else "SEG Y REV1"]
    cards = (f"C{k:2} {line:76.76}" for k, line in enumerate([*lines, "END TEXTUAL HEADER"], 1))
    header = _FileHeader("".join(cards).encode("cp037", "replace") + bytes(400), ">")
    fold = like.shape[-2] if like.gathers else 1
    header["ensemble_traces"] = header["fold"] = fold if fold < 2**15 else 0
    header["interval"] = short_interval(axis)
    header["samples"] = axis.size if axis.size < 2**16 else 0
    header["format"], header["sorting"] = 5, 1 if like.gathers else 4
    lengths = axis.unit if depth else like.placement.unit if like.placement else ""
    header["length_unit"] = {"m": 1, "ft": 2}.get(lengths, 0)
    header["revision"], header["fixed_length"] = 2 if modern else 1, 1
    if modern:
        header["long_samples"], header["long_interval"] = axis.size, axis.step * 1000
        header["byte_order"] = 0x01020304
    return bytes(header.content)
