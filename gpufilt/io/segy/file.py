"""Opening and writing SEG-Y, revisions 0 to 2.1."""

from __future__ import annotations

import textwrap
from pathlib import Path

from gpufilt.io.options import ReadOptions
from gpufilt.io.provenance import Provenance, as_text, version
from gpufilt.io.records import InputFile
from gpufilt.io.segy import headers as h
from gpufilt.io.segy.file_header import CODES, FILE_HEADER, TEXT, FileHeader, depth_unit
from gpufilt.io.segy.layout import MAX_SAMPLES, find_layout
from gpufilt.io.segy.sample_axis import Sampling
from gpufilt.io.segy.stacked import StackedSource
from gpufilt.io.segy.trace_output import TraceOutput, interval_fits, short_interval, vertical_axis
from gpufilt.io.segy.traces import TraceSource, open_traces
from gpufilt.io.volume import Volume


def open_volume(path: Path, options: ReadOptions) -> Volume:
    file = InputFile.at(path)
    header, records, trailer, corrections, notes = find_layout(file, options)
    text, modern = header.text, header.revision == 2
    length_unit = {1: "m", 2: "ft"}.get(header["length_unit"], "")
    depth, doubts = depth_unit(text, length_unit)
    extended = modern and 1e-9 < header["long_interval"] < 1e12
    interval = header["long_interval" if extended else "interval"]
    details = {
        "revision": header.revision,
        "format_code": CODES[records.encoding[1:]],
        "extended_text_headers": (records.offset - FILE_HEADER) // TEXT,
        "byte_order": header.order,
        "text": text,
    }
    return open_traces(
        file,
        records,
        options,
        Sampling(interval, final=extended, depth=depth, unsigned=modern, scaled=header.revision > 0),
        format="segy",
        notes=notes if options.unit else notes + doubts,
        details=details | ({"corrections": corrections} if corrections else {}),
        sorting=header["sorting"],
        length_unit=length_unit,
        trailer=trailer,
    )


def output(path: Path, like: Volume, provenance: Provenance | None) -> TraceOutput:
    """SEG-Y in gives the same headers out; anything else gives big-endian IEEE."""
    source = like.source
    if like.format != "segy" or not isinstance(source, TraceSource):
        header = _new_header(like, provenance)
        return TraceOutput(like, "segy", ">f4", prefix=header.content, revision=header.revision)
    order, kind = like.details["byte_order"], source.encoding[1:]
    kind = kind if kind in ("ibm", "f4", "f8") else "f4"
    header = FileHeader(source.file.read(0, source.records.offset), order)
    header = header.corrected({**like.details.get("corrections", {}), "format": CODES[kind]})
    result = TraceOutput(
        like,
        "segy",
        order + kind,
        header_size=source.records.header,
        prefix=header.content,
        trailer=source.file.read(source.records.end, source.trailer),
        revision=header.revision,
    )
    modern, samples = header.revision == 2, result.records.samples
    if samples >= 2**16 and not modern:
        raise ValueError(f"SEG-Y before revision 2 cannot hold {samples} samples a trace; choose a --time-range")
    if modern and (header["long_samples"] or samples >= 2**16):
        header["long_samples"] = samples
    if samples < 2**16 and not (modern and header["long_samples"] == source.records.samples == samples):
        header["samples"] = samples
    if result.new_interval:
        if not (modern or interval_fits(result.axis)):
            raise ValueError(f"SEG-Y before revision 2 cannot hold an interval of {result.axis.step:g}")
        header["interval"] = short_interval(result.axis)
        if modern:
            header["long_interval"] = result.axis.step * 1000
    if modern and header["traces"]:
        header["traces"] = result.records.count
    for before, after in zip(source.geometry.index.shape[::-1], like.shape[-2::-1], strict=True):
        if header["ensemble_traces"] == before > 1:
            header["ensemble_traces"] = after if after < 2**15 else 0
            break
    if isinstance(source, StackedSource):
        header["ensemble_traces"], header["fold"], header["sorting"] = 1, 1, 4
    if like.name and (replaced := header.say_what_it_holds(like.name, like.value_unit)):
        result.lost += (f"the textual header is full, so what the file holds replaces the line {replaced!r}",)
    result.prefix = bytes(header.content)
    return result


def _new_header(like: Volume, provenance: Provenance | None) -> FileHeader:
    axis = vertical_axis(like)
    if axis.size > MAX_SAMPLES:
        raise ValueError(f"{axis.size} samples a trace are too many; the limit is {MAX_SAMPLES}")
    modern = axis.size >= 2**16 or not interval_fits(axis) or short_interval(axis) >= 2**15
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
        lines += textwrap.wrap(as_text(provenance), 76, max_lines=33, placeholder=" ...")
    lines += [""] * (38 - len(lines)) + ["SEG-Y_REV2.0" if modern else "SEG Y REV1"]
    cards = (f"C{k:2} {line:76.76}" for k, line in enumerate([*lines, "END TEXTUAL HEADER"], 1))
    header = FileHeader("".join(cards).encode("cp037", "replace") + bytes(400), ">")
    if like.name:
        header.say_what_it_holds(like.name, like.value_unit)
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
    return header
